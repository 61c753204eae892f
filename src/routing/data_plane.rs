//! Which data plane routes a pod's calls, and which settings the cluster's releases of them know.

use crate::{
    cluster::{
        cache::state::ClusterState,
        objects::{pod::Pod, version},
    },
    partition::model::{DataPlane, Locality},
};

/// The first minor versions that know `PreferSameNode` and the name `PreferSameZone`.
const KUBERNETES_SAME_NODE: u32 = 34;
const ISTIO_SAME_NODE: u32 = 27;
/// The first in which Istio's sidecars read `trafficDistribution` at all.
const ISTIO_SAME_ZONE: u32 = 25;

pub fn data_plane(cluster: &ClusterState, pod: &Pod) -> DataPlane {
    let has = |name: &str| pod.containers.iter().any(|container| container.name == name);
    let namespace = || cluster.namespaces.named(&pod.namespace)?.labels.get("istio.io/dataplane-mode");
    match pod.labels.get("istio.io/dataplane-mode").or_else(namespace) {
        _ if has("istio-proxy") => DataPlane::Istio,
        _ if has("linkerd-proxy") => DataPlane::Linkerd,
        Some(mode) if mode == "ambient" && !pod.host_network => DataPlane::Ztunnel,
        _ => DataPlane::KubeProxy,
    }
}

/// The oldest minor versions that run. One that cannot be read is taken to be new.
#[derive(Clone, Copy, Debug)]
pub struct Versions {
    kubernetes: u32,
    istio: u32,
    has_cilium: bool,
}

impl Versions {
    pub fn new<'a>(cluster: &ClusterState, pods: impl Iterator<Item = &'a Pod> + Clone) -> Self {
        let named = |name| pods.clone().flat_map(|pod| &*pod.containers).filter(move |it| it.name == name);
        let istio = named("istio-proxy").filter_map(|proxy| version::minor_of_image(&proxy.image));
        Self {
            kubernetes: cluster.nodes.iter().filter_map(|node| node.minor_version).min().unwrap_or(u32::MAX),
            istio: istio.min().unwrap_or(u32::MAX),
            has_cilium: named("cilium-agent").next().is_some(),
        }
    }

    /// For each [`DataPlane`], how far it follows `written`, or else the values that [`Versions::value`] gives.
    pub fn followed(&self, written: Option<&str>) -> [Locality; 4] {
        let narrowest = if written.is_some() || self.are_new() { Locality::SameNode } else { Locality::SameZone };
        let istio = match self.istio {
            ISTIO_SAME_NODE.. => narrowest,
            ISTIO_SAME_ZONE.. if written.is_none_or(|value| value == "PreferClose") => Locality::SameZone,
            _ => Locality::Any,
        };
        // Linkerd reads only the hints for zones.
        [narrowest, istio, narrowest, Locality::SameZone]
    }

    /// The `trafficDistribution` that asks for a setting.
    pub fn value(&self, setting: Locality) -> Option<&'static str> {
        match setting {
            Locality::Any => None,
            Locality::SameZone if self.are_new() => Some("PreferSameZone"),
            Locality::SameZone => Some("PreferClose"),
            Locality::SameNode => Some("PreferSameNode"),
        }
    }

    /// What a setting depends on for callers with these data planes, as a clause.
    pub fn requirements(&self, setting: Locality, callers: &[DataPlane]) -> String {
        let (is_new, has) = (self.value(setting) != Some("PreferClose"), |plane| callers.contains(&plane));
        let mut needs = vec![format!("Kubernetes 1.{}", if is_new { KUBERNETES_SAME_NODE } else { 31 })];
        if has(DataPlane::Istio) || has(DataPlane::Ztunnel) {
            needs.push(format!("Istio 1.{}", if is_new { ISTIO_SAME_NODE } else { ISTIO_SAME_ZONE }));
        }
        if self.has_cilium && has(DataPlane::KubeProxy) {
            let release = if setting == Locality::SameNode { " 1.20" } else { "" };
            needs.push(format!("Cilium{release} with loadBalancer.serviceTopology, if it replaces kube-proxy"));
        }
        format!("this needs {}", needs.join(" and "))
    }

    fn are_new(&self) -> bool {
        self.kubernetes >= KUBERNETES_SAME_NODE && !(ISTIO_SAME_ZONE..ISTIO_SAME_NODE).contains(&self.istio)
    }
}
