//! Which pod replaces a moved one, whether it has landed on its target, and when it counts as serving.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::cause::Cause;
use crate::{
    api::{
        kind::Kind,
        pod_migration::{Phase, PodMigration},
    },
    cluster::{cache::state::ClusterState, objects::pod::Pod},
    controller::context::Timing,
};

/// A ReplicaSet's pods are interchangeable, so its first new one will do. A StatefulSet's must have the old one's name.
pub fn is_replacement(migration: &PodMigration, pod: &Pod) -> bool {
    migration.status.as_ref().is_some_and(|status| status.owner_uid.as_deref() == Some(pod.owner_uid()))
        && *pod.uid != *migration.spec.pod_uid
        && (migration.spec.workload.kind != Kind::StatefulSet || *pod.name == *migration.spec.pod)
}

/// The replacement that was steered, or else one that got past the gate or was let go with no target.
pub fn find<'a>(cluster: &'a ClusterState, migration: &PodMigration) -> Option<&'a Arc<Pod>> {
    cluster.replacement(migration).or_else(|| {
        let status = migration.status.as_ref().filter(|status| status.phase == Phase::Steering)?;
        let started = status.started_at.as_ref()?.0;
        let mut pods = cluster.pods.within(&migration.spec.workload.namespace);
        pods.find(|pod| {
            is_replacement(migration, pod) && pod.created >= started && !pod.gated && pod.migration.is_none()
        })
    })
}

/// Why a replacement is not in its target's node or zone, once it is bound elsewhere.
pub fn miss(cluster: &ClusterState, migration: &PodMigration, pod: &Pod) -> Option<Cause> {
    let (target, landed) = (&migration.spec.to, pod.node.as_deref()?);
    let topology = cluster.graph_of(migration).map(|graph| graph.spec.topology).unwrap_or_default();
    let hit = cluster.part_of(landed, topology) == cluster.part_of(target, topology);
    (!hit).then_some(if pod.migration.is_some() { Cause::ScheduledElsewhere } else { Cause::NotSteered })
}

/// How long the pod must have been Ready to count as serving.
pub fn settling_time(cluster: &ClusterState, pod: &Pod, timing: Timing) -> Duration {
    let min_ready = cluster.controller_of(pod).map_or(0, |controller| controller.min_ready_seconds);
    timing.settle.max(Duration::from_secs(min_ready.unsigned_abs().into()))
}

/// When the pod counts as serving, if it is Ready and stays so.
pub fn settles_at(cluster: &ClusterState, pod: &Pod, timing: Timing) -> Option<Timestamp> {
    // Kubernetes cuts times to whole seconds, so the pod may have turned Ready up to one later than it says.
    let ready = pod.ready_since.filter(|_| pod.is_serving())? + Duration::from_secs(1);
    Some(ready + settling_time(cluster, pod, timing))
}
