//! What we keep of NodeMetrics and PodMetrics: the CPU and memory that are really in use.

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::{api::resource::Quantity, apis::meta::v1::Time};
use kube::core::ObjectMeta;
use serde::Deserialize;

use super::{
    Served, Trim,
    interner::Interner,
    resource,
    resources::{CPU, MEMORY, Resources},
};
use crate::api::quantity::QuantityError;

/// The resources whose use is measured.
pub const MEASURED: [&str; 2] = [CPU, MEMORY];

#[derive(Debug)]
pub struct Usage {
    /// An amount for each of [`MEASURED`].
    pub amounts: [i64; 2],
    /// For a pod, the CPU that each container uses.
    pub cpu_by_container: Box<[(Box<str>, i64)]>,
    /// When it was measured, if that is known.
    pub time: Option<Timestamp>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct NodeMetrics {
    metadata: ObjectMeta,
    timestamp: Option<Time>,
    usage: Option<BTreeMap<String, Quantity>>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct PodMetrics {
    metadata: ObjectMeta,
    containers: Option<Vec<ContainerMetrics>>,
}

#[derive(Clone, Debug, Deserialize)]
struct ContainerMetrics {
    #[serde(default)]
    name: String,
    usage: Option<BTreeMap<String, Quantity>>,
}

resource!(NodeMetrics, "metrics.k8s.io", "v1beta1", "nodes", ClusterResourceScope);
resource!(PodMetrics, "metrics.k8s.io", "v1beta1", "pods", NamespaceResourceScope);

impl Trim for NodeMetrics {
    type Trimmed = Usage;

    const SERVED: Served = Served::ByMetricsServer;

    fn trim(self, _: &mut Interner) -> Result<Option<Usage>, QuantityError> {
        let used = Resources::read(self.usage.as_ref())?;
        Ok(Some(Usage {
            amounts: MEASURED.map(|name| used.get(name)),
            cpu_by_container: Box::default(),
            time: self.timestamp.map(|time| time.0),
        }))
    }
}

impl Trim for PodMetrics {
    type Trimmed = Usage;

    const SERVED: Served = Served::ByMetricsServer;

    fn trim(self, _: &mut Interner) -> Result<Option<Usage>, QuantityError> {
        let (containers, mut used) = (self.containers.unwrap_or_default(), Resources::default());
        let mut cpu = Vec::new();
        for container in containers {
            let own = Resources::read(container.usage.as_ref())?;
            used.add(&own);
            cpu.push((container.name.into(), own.get(CPU)));
        }
        let amounts = MEASURED.map(|name| used.get(name));
        Ok((!cpu.is_empty()).then(|| Usage { amounts, cpu_by_container: cpu.into(), time: None }))
    }
}
