//! When a recorded move's turn has come.

use std::time::Duration;

use jiff::Timestamp;

use super::{context::Timing, replacement::has_settled, windows};
use crate::{
    api::{
        pod_migration::{Phase, PodMigration},
        status::TRAFFIC_FRESH,
    },
    cluster::{
        cache::state::ClusterState,
        hold::{Hold, Reason},
    },
};

/// How much longer a move waits while the pod that is making room for it has yet to end.
const LONGEST_DRAIN: Duration = Duration::from_secs(3600);

pub enum Turn {
    /// `patient` says that it follows another move, which may not have cleared the way yet.
    Now {
        patient: bool,
    },
    Later,
    /// An earlier move of its group has replaced its pod with the one of this name and UID.
    HandOn(String, String),
    Never(Hold),
}

pub fn turn(cluster: &ClusterState, migration: &PodMigration, timing: Timing, now: Timestamp) -> Turn {
    let (spec, never) = (&migration.spec, |why: &str| Turn::Never(Reason::Outdated.because(why)));
    let Some(graph) = cluster.graph_of(migration).filter(|graph| graph.spec.migrates()) else {
        return never("its CommGraph no longer moves pods");
    };
    let stopover =
        cluster.migrations.within(&spec.workload.namespace).filter(|earlier| migration.follows_on_from(earlier));
    let arrived =
        stopover.filter_map(|earlier| earlier.status.as_ref()).find(|status| status.phase == Phase::Succeeded);
    if let Some((name, uid)) = arrived.and_then(|status| status.replacement.clone().zip(status.replacement_uid.clone()))
    {
        return Turn::HandOn(name, uid);
    }
    let before = cluster
        .migrations
        .iter()
        .find(|other| other.spec.group == spec.group && other.spec.step + 1 == spec.step && other.status.is_some());
    let since = match before.and_then(|before| before.status.as_ref()) {
        Some(before) if !before.phase.is_finished() => return Turn::Later,
        Some(before) if before.phase != Phase::Succeeded => {
            return never("the move before it in its group did not succeed");
        }
        Some(before) => before.finished_at.as_ref(),
        None => migration.metadata.creation_timestamp.as_ref(),
    };
    let mut earlier =
        cluster.migrations.iter().filter(|other| other.spec.group == spec.group && other.spec.step < spec.step);
    let draining = earlier.any(|earlier| cluster.old_pod(earlier).is_some());
    let patience = timing.move_timeout + if draining { LONGEST_DRAIN } else { Duration::ZERO };
    if since.is_none_or(|since| now >= since.0 + patience) {
        return never("its turn did not come in time");
    }
    let mut conditions = graph.status.iter().flat_map(|status| &status.conditions);
    let stale =
        conditions.any(|c| c.type_ == TRAFFIC_FRESH && c.status == "False" && Some(&c.last_transition_time) > since);
    if stale && spec.step == 0 {
        return Turn::Never(Reason::TrafficUnknown.because("the traffic has gone stale"));
    }
    if spec.step == 0 && !windows::is_open(&graph.spec.safety.windows, now).unwrap_or(false) {
        return Turn::Never(Reason::OutsideWindow.because("its window closed before it began"));
    }
    let owner = migration.status.as_ref().and_then(|status| status.owner_uid.as_deref());
    let mut siblings = cluster.pods.within(&spec.workload.namespace).filter(|pod| Some(pod.owner_uid()) == owner);
    // A replica that has only just turned Ready is not yet one that the mesh sends traffic to.
    let warming = siblings.any(|pod| pod.is_serving() && !has_settled(cluster, pod, timing, now));
    if warming || (spec.step > 0 && before.is_none()) { Turn::Later } else { Turn::Now { patient: spec.step > 0 } }
}

/// Whether an obstacle may be no more than an earlier move's old pod, which has yet to end.
pub fn may_pass(reason: Reason) -> bool {
    use Reason::{DisruptionBudget, HostPort, PodAntiAffinity, Resources, Unsettled};
    matches!(reason, Resources | HostPort | PodAntiAffinity | Unsettled | DisruptionBudget)
}
