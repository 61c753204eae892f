//! Envoy's `/clusters?format=json`, which has the per-address counters with no configuration.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, de::Error};

use super::{
    exposition::{NO_COUNT, Sample, SeriesLabels, is_count},
    presets::{ENVOY_ADDRESS, ENVOY_CLUSTER, ENVOY_COUNTER},
};

// Envoy leaves out every field that has its default value, a count of zero included.
#[derive(Default, Deserialize)]
#[serde(default)]
struct ClusterList {
    cluster_statuses: Vec<EnvoyCluster>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct EnvoyCluster {
    name: String,
    host_statuses: Vec<Host>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Host {
    address: Address,
    stats: Vec<Stat>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Address {
    socket_address: Socket,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Socket {
    address: String,
    port_value: u16,
}

#[derive(Deserialize)]
struct Stat {
    #[serde(default)]
    name: String,
    value: Option<String>,
}

/// Calls `visit` with each host's requests, as the series that `/stats/prometheus` would have.
pub fn parse(json: &[u8], mut visit: impl FnMut(Sample<'_>)) -> Result<(), serde_json::Error> {
    for cluster in serde_json::from_slice::<ClusterList>(json)?.cluster_statuses {
        for Host { address: Address { socket_address: socket }, stats } in cluster.host_statuses {
            // A pipe or an internal listener has no IP address.
            let Ok(ip) = socket.address.parse::<IpAddr>() else { continue };
            let requests = stats.iter().find(|stat| stat.name == "rq_total").and_then(|stat| stat.value.as_deref());
            let value = requests.unwrap_or("0").parse().ok().filter(|value| is_count(*value));
            let value = value.ok_or_else(|| serde_json::Error::custom(NO_COUNT))?;
            let labels = SeriesLabels(vec![
                (ENVOY_CLUSTER.into(), cluster.name.as_str().into()),
                (ENVOY_ADDRESS.into(), SocketAddr::new(ip, socket.port_value).to_string().into()),
            ]);
            visit(Sample { name: ENVOY_COUNTER, labels, value });
        }
    }
    Ok(())
}
