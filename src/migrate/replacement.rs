//! Which pod replaces a moved one, whether it has landed on its target, and when it counts as serving.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::context::Timing;
use crate::{
    api::pod_migration::{Phase, PodMigration},
    cluster::{objects::pod::Pod, snapshot::cluster_name, world::World},
};

/// A ReplicaSet's pods are interchangeable, so its first new one will do. A StatefulSet's must have the old one's name.
pub fn is_replacement(migration: &PodMigration, pod: &Pod) -> bool {
    migration.status.as_ref().is_some_and(|status| status.owner_uid.as_deref() == Some(pod.owner_uid()))
        && *pod.uid != *migration.spec.pod_uid
        && (&*migration.spec.workload.kind != "statefulset" || *pod.name == *migration.spec.pod)
}

/// The replacement that was steered, or else one that got past the gate or was let go with no course.
pub fn find<'a>(world: &'a World, migration: &PodMigration) -> Option<&'a Arc<Pod>> {
    world.replacement(migration).or_else(|| {
        let status = migration.status.as_ref().filter(|status| status.phase == Phase::Steering)?;
        let started = status.started_at.as_ref()?.0;
        let mut pods = world.pods.within(&migration.spec.workload.namespace);
        pods.find(|pod| {
            is_replacement(migration, pod) && pod.created >= started && !pod.gated && pod.migration.is_none()
        })
    })
}

/// Why a replacement is not in its target's node or zone, once it is bound elsewhere.
pub fn miss(world: &World, migration: &PodMigration, pod: &Pod) -> Option<&'static str> {
    let (target, landed) = (&migration.spec.to, pod.node.as_deref()?);
    let topology = world.graph_of(migration).map(|graph| graph.spec.topology).unwrap_or_default();
    let cluster = |name: &str| world.nodes.named(name).map(|node| cluster_name(node, topology));
    let hit = landed == target || cluster(landed).is_some_and(|landed| cluster(target) == Some(landed));
    (!hit).then_some(if pod.migration.is_some() { "ScheduledElsewhere" } else { "NotSteered" })
}

/// How long the pod must have been Ready to count as serving.
pub fn settling_time(world: &World, pod: &Pod, timing: Timing) -> Duration {
    let min_ready = world.maker_of(pod).map_or(0, |maker| maker.min_ready_seconds);
    timing.settle.max(Duration::from_secs(min_ready.unsigned_abs().into()))
}

pub fn has_settled(world: &World, pod: &Pod, timing: Timing, now: Timestamp) -> bool {
    // Kubernetes cuts times to whole seconds, so the pod may have turned Ready up to one later than it says.
    let ready = pod.ready_since.filter(|_| pod.is_serving()).map(|since| since + Duration::from_secs(1));
    ready.is_some_and(|ready| now >= ready + settling_time(world, pod, timing))
}
