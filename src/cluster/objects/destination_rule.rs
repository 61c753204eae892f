//! What we keep of an Istio DestinationRule: whom it is for, and how it balances among localities.

use jiff::Timestamp;
use kube::core::ObjectMeta;
use serde::Deserialize;
use serde_json::Value;

use super::{Served, Trim, interner::Interner, resource, selector::Selector};
use crate::{
    api::{keys, quantity::QuantityError},
    partition::model::Locality,
};

/// `distribute` counts as a preference for the zone if every locality keeps at least this percentage.
const MOSTLY: u64 = 70;

#[derive(Clone, Debug, Deserialize)]
pub struct DestinationRule {
    metadata: ObjectMeta,
    #[serde(default)]
    spec: Value,
}

resource!(DestinationRule, "networking.istio.io", "v1beta1", "destinationrules", NamespaceResourceScope);

#[derive(Debug)]
pub struct LocalityRule {
    /// `namespace/name`.
    pub name: String,
    pub created: Option<Timestamp>,
    /// `service.namespace`, or a suffix of it that follows a `*`.
    host: String,
    /// The namespaces whose callers see it. With none, all do.
    export_to: Vec<String>,
    /// The callers of its own namespace that it is for, if it is not for all.
    pub callers: Option<Selector>,
    pub policy: Option<TrafficPolicy>,
    pub subsets: Vec<(Selector, TrafficPolicy)>,
}

#[derive(Debug, Default)]
pub struct TrafficPolicy {
    all: Policy,
    by_port: Vec<(i64, Policy)>,
}

/// The policy for one port.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Policy {
    balancer: Option<LoadBalancer>,
    /// Outlier detection turns the mesh's default locality balancing on.
    pub detects_outliers: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct LoadBalancer {
    /// What its own setting of locality comes to, without outlier detection and with it.
    locality: Option<[Locality; 2]>,
    hashes: bool,
}

impl LocalityRule {
    /// How exactly it names the Service `service.namespace`, if it does.
    pub fn specificity(&self, service: &str) -> Option<usize> {
        match self.host.strip_prefix('*') {
            Some(suffix) => service.ends_with(suffix).then_some(suffix.len()),
            None => (service == self.host).then_some(usize::MAX),
        }
    }

    pub fn is_exported_to(&self, namespace: &str) -> bool {
        self.export_to.is_empty() || self.export_to.iter().any(|it| it == "*" || it == namespace)
    }

    /// Whether only callers in `namespace` see it.
    pub fn is_private_to(&self, namespace: &str) -> bool {
        self.export_to == [namespace]
    }
}

impl TrafficPolicy {
    fn read(policy: &Value) -> Self {
        let by_port = |it: &Value| Some((it["port"]["number"].as_i64()?, Policy::read(it)));
        Self { all: Policy::read(policy), by_port: items(&policy["portLevelSettings"]).filter_map(by_port).collect() }
    }

    /// A port's own policy inherits nothing. Otherwise each part that is not set comes from `inherited`.
    pub fn on(&self, port: i32, inherited: Policy) -> Policy {
        let own = self.by_port.iter().find(|(number, _)| *number == i64::from(port));
        own.map(|(_, policy)| *policy).unwrap_or(Policy {
            balancer: self.all.balancer.or(inherited.balancer),
            detects_outliers: self.all.detects_outliers || inherited.detects_outliers,
        })
    }
}

impl Policy {
    fn read(policy: &Value) -> Self {
        let balancer = Some(&policy["loadBalancer"]).filter(|it| it.is_object());
        Self {
            balancer: balancer
                .map(|it| LoadBalancer { locality: locality(it), hashes: it["consistentHash"].is_object() }),
            detects_outliers: policy["outlierDetection"].is_object(),
        }
    }

    /// Whether it has `consistentHash`.
    pub fn hashes(&self) -> bool {
        self.balancer.is_some_and(|balancer| balancer.hashes)
    }

    /// What its own setting of locality comes to, which overrides the Service's wish.
    pub fn locality(&self) -> Option<Locality> {
        Some(self.balancer?.locality?[usize::from(self.detects_outliers)])
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// A short name is in the rule's own namespace. The cluster's domain is left out, since it is not known.
fn host(written: &str, namespace: &str) -> String {
    let within_cluster = written.split_once(".svc.").map(|(name, _)| name).or_else(|| written.strip_suffix(".svc"));
    match written {
        "*" | "*.local" | "*.cluster.local" => "*".to_owned(),
        _ if !written.contains('.') => format!("{written}.{namespace}"),
        _ => within_cluster.unwrap_or_default().to_owned(),
    }
}

fn locality(balancer: &Value) -> Option<[Locality; 2]> {
    let (setting, zone_aware) = (&balancer["localityLbSetting"], &balancer["zoneAwareLbSetting"]);
    let keeps_most = |entry: &Value| {
        entry["from"].as_str().and_then(|from| entry["to"][from].as_u64()).is_some_and(|percent| percent >= MOSTLY)
    };
    let ranks_by = |labels: &[Value], label: &str| labels.iter().any(|it| it == label);
    // Istio fails over between localities only if it can tell that one is unhealthy.
    let failover = |locality| [Locality::Any, locality];
    Some(match (setting["distribute"].as_array(), setting["failoverPriority"].as_array()) {
        _ if zone_aware.is_object() && zone_aware["enabled"] != false => [Locality::SameZone; 2],
        _ if !setting.is_object() => return zone_aware.is_object().then_some([Locality::Any; 2]),
        _ if setting["enabled"] == false => [Locality::Any; 2],
        (Some(entries), _) if entries.iter().all(keeps_most) => [Locality::SameZone; 2],
        (Some(_), _) => [Locality::Any; 2],
        (_, Some(labels)) if ranks_by(labels, "kubernetes.io/hostname") => failover(Locality::SameNode),
        (_, Some(labels)) if !ranks_by(labels, keys::ZONE) => [Locality::Any; 2],
        _ => failover(Locality::SameZone),
    })
}

impl Trim for DestinationRule {
    type Trimmed = LocalityRule;

    const SERVED: Served = Served::Optionally;

    fn trim(self, _: &mut Interner) -> Result<Option<LocalityRule>, QuantityError> {
        let (namespace, spec) = (self.metadata.namespace.unwrap_or_default(), &self.spec);
        let selector = |labels: &Value| Selector::equal_to(Deserialize::deserialize(labels).ok().as_ref());
        let callers = spec["workloadSelector"].is_object().then(|| selector(&spec["workloadSelector"]["matchLabels"]));
        let exported = items(&spec["exportTo"]).filter_map(Value::as_str);
        let exported = exported.map(|it| if it == "." { namespace.clone() } else { it.to_owned() });
        Ok(Some(LocalityRule {
            name: format!("{namespace}/{}", self.metadata.name.unwrap_or_default()),
            created: self.metadata.creation_timestamp.map(|time| time.0),
            host: host(spec["host"].as_str().unwrap_or_default(), &namespace),
            export_to: if callers.is_some() { vec![namespace.clone()] } else { exported.collect() },
            callers,
            policy: spec["trafficPolicy"].is_object().then(|| TrafficPolicy::read(&spec["trafficPolicy"])),
            subsets: items(&spec["subsets"])
                .map(|it| (selector(&it["labels"]), TrafficPolicy::read(&it["trafficPolicy"])))
                .collect(),
        }))
    }
}
