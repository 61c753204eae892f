//! Everything in a pod's spec that decides where it can run, and whether it may be moved at all.

use k8s_openapi::api::core::v1::{PodSpec, PodStatus, Volume};
use kube::core::ObjectMeta;

use super::datastore::is_datastore;
use super::empty_dir::is_scratch;
use super::node_affinity::NodeRules;
use super::pod_affinity::PodRules;
use super::resources::{Resources, Size, memory_limit, running_containers};
use super::selector::Labels;
use crate::api::keys;
use crate::api::quantity::QuantityError;

/// The priority of `system-cluster-critical`; `system-node-critical` is above it.
const SYSTEM_PRIORITY: i32 = 2_000_000_000;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Requirements {
    pub requests: Resources,
    /// What it asks for as a whole, apart from its containers'.
    pub size: Size,
    /// The sum of its memory limits.
    pub memory_limit: i64,
    pub node_rules: NodeRules,
    pub pod_rules: PodRules,
    /// The PersistentVolumeClaims that it mounts.
    pub claims: Vec<String>,
    /// The CSI drivers of its inline volumes.
    pub drivers: Vec<String>,
    /// What a node must list in `status.declaredFeatures`.
    pub features: Vec<&'static str>,
    pub scheduler: String,
    /// A container that is a cache, a queue or a database.
    pub datastore: Option<String>,
    /// The volumes whose contents stay behind when the pod moves.
    pub local_volumes: Vec<LocalVolume>,
    /// Why we cannot tell where the scheduler would put it.
    pub unsupported: Option<String>,
    pub system_critical: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LocalVolume {
    /// Such as `the emptyDir volume data`.
    pub name: String,
    /// Whether there is evidence that the replacement does as well without its contents.
    pub is_scratch: bool,
}

impl Requirements {
    pub fn read(
        meta: &ObjectMeta,
        spec: &PodSpec,
        status: Option<&PodStatus>,
        labels: &Labels,
    ) -> Result<Self, QuantityError> {
        let volumes = || spec.volumes.iter().flatten();
        let steered_to = meta.annotations.as_ref().and_then(|annotations| annotations.get(keys::STEERED_TO));
        Ok(Self {
            requests: Resources::requested_by(spec, status)?,
            size: pod_size(spec)?,
            memory_limit: memory_limit(spec)?,
            node_rules: NodeRules::read(spec, steered_to.map(String::as_str)),
            pod_rules: PodRules::read(spec, meta.namespace.as_deref().unwrap_or_default(), labels),
            claims: volumes().filter_map(|v| Some(v.persistent_volume_claim.as_ref()?.claim_name.clone())).collect(),
            drivers: volumes().filter_map(|volume| Some(volume.csi.as_ref()?.driver.clone())).collect(),
            features: features(spec),
            scheduler: spec.scheduler_name.clone().unwrap_or_default(),
            datastore: running_containers(spec).find(|it| is_datastore(it)).map(|it| it.name.clone()),
            local_volumes: volumes().filter_map(|volume| local_volume(volume, spec, meta)).collect(),
            unsupported: unsupported(spec),
            system_critical: spec.priority.is_some_and(|priority| priority >= SYSTEM_PRIORITY)
                || spec.priority_class_name.as_ref().is_some_and(|class| class.starts_with("system-")),
        })
    }
}

/// The API server works a missing pod-level request out from the containers, so no limit stands in for it.
fn pod_size(spec: &PodSpec) -> Result<Size, QuantityError> {
    let requests = Resources::read(spec.resources.as_ref().and_then(|asked| asked.requests.as_ref()))?;
    Ok(Size { requests, ..Size::read(spec.resources.as_ref())? })
}

fn local_volume(volume: &Volume, spec: &PodSpec, meta: &ObjectMeta) -> Option<LocalVolume> {
    let kind = volume.empty_dir.as_ref().map(|_| "emptyDir").or(volume.host_path.as_ref().map(|_| "hostPath"))?;
    Some(LocalVolume {
        name: format!("the {kind} volume {}", volume.name),
        is_scratch: volume.empty_dir.is_some() && is_scratch(volume, spec, meta),
    })
}

/// The features that the scheduler's NodeDeclaredFeatures filter infers from a pod.
fn features(spec: &PodSpec) -> Vec<&'static str> {
    let containers = || spec.containers.iter().chain(spec.init_containers.iter().flatten());
    let mut rules = containers().flat_map(|container| container.restart_policy_rules.iter().flatten());
    let mut mounts = containers().flat_map(|container| container.volume_mounts.iter().flatten());
    let needs = [
        ("RestartAllContainersOnContainerExits", rules.any(|rule| rule.action == "RestartAllContainers")),
        ("UserNamespacesHostNetworkSupport", spec.host_network == Some(true) && spec.host_users == Some(false)),
        ("VolumeBindMountOptions", mounts.any(|mount| mount.bind_mount_options.iter().flatten().next().is_some())),
    ];
    needs.into_iter().filter_map(|(feature, is_needed)| is_needed.then_some(feature)).collect()
}

fn unsupported(spec: &PodSpec) -> Option<String> {
    if spec.scheduling_group.is_some() {
        Some("it is scheduled together with a group of pods".to_owned())
    } else if spec.eviction_responders.as_ref().is_some_and(|responders| !responders.is_empty()) {
        Some("it has eviction responders, which the Eviction API would pass over".to_owned())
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
