//! Everything in a pod's spec that decides where it can run, and whether it may be moved at all.

use k8s_openapi::api::core::v1::{PodSpec, PodStatus, Volume};

use super::node_affinity::NodeRules;
use super::pod_affinity::PodRules;
use super::resources::Resources;
use super::selector::Labels;
use crate::api::keys;
use crate::api::quantity::QuantityError;

/// The priority of `system-cluster-critical`; `system-node-critical` is above it.
const SYSTEM_PRIORITY: i32 = 2_000_000_000;

/// The `emptyDir` volumes that Istio, Linkerd, Consul and Kuma inject. They hold nothing of the application's.
const MESH_VOLUMES: [&str; 11] = [
    "istio-envoy",
    "istio-data",
    "workload-socket",
    "credential-socket",
    "workload-certs",
    "gke-workload-certificate",
    "linkerd-identity-end-entity",
    "linkerd-proxy-init-xtables-lock",
    "consul-connect-inject-data",
    "kuma-init-tmp",
    "kuma-sidecar-tmp",
];

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Requirements {
    pub requests: Resources,
    pub node_rules: NodeRules,
    pub pod_rules: PodRules,
    /// The PersistentVolumeClaims that it mounts.
    pub claims: Vec<String>,
    /// A volume whose contents stay behind when the pod moves.
    pub local_data: Option<String>,
    /// Why we cannot tell where the scheduler would put it.
    pub unsupported: Option<String>,
    pub system_critical: bool,
}

impl Requirements {
    pub fn read(
        spec: &PodSpec,
        status: Option<&PodStatus>,
        namespace: &str,
        labels: &Labels,
        steered_to: Option<&str>,
    ) -> Result<Self, QuantityError> {
        let volumes = || spec.volumes.iter().flatten();
        Ok(Self {
            requests: Resources::requested_by(spec, status)?,
            node_rules: NodeRules::read(spec, steered_to),
            pod_rules: PodRules::read(spec, namespace, labels),
            claims: volumes().filter_map(|v| Some(v.persistent_volume_claim.as_ref()?.claim_name.clone())).collect(),
            local_data: volumes().find_map(local_data),
            unsupported: unsupported(spec),
            system_critical: spec.priority.is_some_and(|priority| priority >= SYSTEM_PRIORITY)
                || spec.priority_class_name.as_ref().is_some_and(|class| class.starts_with("system-")),
        })
    }
}

fn local_data(volume: &Volume) -> Option<String> {
    let name = &volume.name;
    if volume.empty_dir.is_some() && !MESH_VOLUMES.contains(&name.as_str()) {
        Some(format!("the emptyDir volume {name}"))
    } else {
        volume.host_path.as_ref().map(|_| format!("the hostPath volume {name}"))
    }
}

fn unsupported(spec: &PodSpec) -> Option<String> {
    let scheduler = spec.scheduler_name.as_deref().filter(|name| !["", "default-scheduler"].contains(name));
    if let Some(scheduler) = scheduler {
        Some(format!("it uses the scheduler {scheduler}"))
    } else if spec.resource_claims.as_ref().is_some_and(|claims| !claims.is_empty()) {
        Some("it has resource claims".to_owned())
    } else if let Some(gate) = spec.scheduling_gates.iter().flatten().find(|gate| gate.name != keys::GATE) {
        Some(format!("it waits behind the scheduling gate {}", gate.name))
    } else {
        let volume = spec.volumes.iter().flatten().find(|volume| !is_understood(volume))?;
        Some(format!("its volume {} is of a type that limits scheduling in ways that we do not model", volume.name))
    }
}

/// In-tree disks and generic ephemeral volumes are not: they bring attach limits, conflicts and storage capacity.
fn is_understood(volume: &Volume) -> bool {
    volume.config_map.is_some()
        || volume.secret.is_some()
        || volume.projected.is_some()
        || volume.downward_api.is_some()
        || volume.empty_dir.is_some()
        || volume.host_path.is_some()
        || volume.persistent_volume_claim.is_some()
        || volume.csi.is_some()
        || volume.nfs.is_some()
        || volume.image.is_some()
}
