//! Garbage collection: of PodMigrations that are not under way, and of released pods that no move owns.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use k8s_openapi::api::core::v1 as k8s;
use kube::{ResourceExt, api::DeleteParams, runtime::controller::Action};

use super::{cause::Cause, evict::evict, rate_limits::HOUR, record, surge};
use crate::{
    api::{
        keys,
        pod_migration::{Phase, PodMigration},
    },
    cluster::{
        api_call::{call, unless_gone},
        cache::state::ClusterState,
        objects::pod::{Pod, is_live},
    },
    controller::{
        context::{Context, requeue_at},
        error::ReconcileError,
    },
};

/// Long enough for a run of failures to reach the longest back-off, and stay there.
const FAILURES_REMEMBERED: Duration = Duration::from_secs(4 * 24 * 3600);

/// Deletes a finished PodMigration once it has expired, and cancels one that the operator did not write.
pub async fn reconcile_migration(
    migration: Arc<PodMigration>,
    context: Arc<Context>,
) -> Result<Action, ReconcileError> {
    let (namespace, name, now) = (migration.namespace().unwrap_or_default(), migration.name_any(), Timestamp::now());
    if migration.status.is_none() {
        // Creating a PodMigration gives it no status. Our own have none only while a round is recording them.
        drop(context.starting.lock().await);
        if context.cache.cluster().migrations.get(&namespace, &name).is_some_and(|now| now.status.is_none()) {
            let message = "Not moved: the operator carries out only the moves that it has planned itself";
            let status = record::ended(&Default::default(), Phase::Cancelled, Cause::NotPlanned, message, now);
            unless_gone(record::update(&context, &migration, status).await)?;
        }
    } else if let Some(expiry) = expiry(&context.cache.cluster(), &migration, context.timing.keep_finished, now) {
        if now < expiry {
            return Ok(requeue_at(expiry));
        }
        let api = context.api::<PodMigration>(&namespace);
        unless_gone(call("delete a PodMigration", api.delete(&name, &DeleteParams::default())).await)?;
    }
    Ok(Action::await_change())
}

/// A move that cost something is kept while the costs, the hourly budget, the cooldown, the back-off or the later
/// moves of its group still need it.
fn expiry(cluster: &ClusterState, migration: &PodMigration, keep: Duration, now: Timestamp) -> Option<Timestamp> {
    let status = migration.status.as_ref()?;
    let ended = status.finished_at.as_ref()?.0;
    let Some((ordinal, graph)) = status.ordinal.zip(cluster.graph_of(migration)) else { return Some(ended + keep) };
    let costs = graph.status.as_ref().and_then(|status| status.costs.as_ref());
    let needed = if status.phase == Phase::Succeeded { HOUR } else { FAILURES_REMEMBERED };
    let expiry = ended + keep.max(needed).max(graph.spec.safety.cooldown.0);
    let is_followed = cluster.moves_under_way().any(|other| other.spec.group == migration.spec.group);
    Some(if costs.is_some_and(|costs| ordinal <= costs.last_ordinal) && !is_followed {
        expiry
    } else {
        expiry.max(now + HOUR)
    })
}

/// What to do with a pod that a surge has released from its ReplicaSet.
#[derive(Debug, PartialEq)]
enum Disposal {
    Keep,
    /// Its PodMigration was deleted in mid-surge, by hand or with its CommGraph.
    Restore,
    /// A rollout has passed it by, or its Deployment has gone, so nothing else may ever remove it.
    Evict,
}

fn disposal(cluster: &ClusterState, pod: &Pod) -> Disposal {
    let workload = cluster.workload_of(pod);
    let deployment = cluster.controller(&workload).filter(|deployment| deployment.uid == pod.owner_uid());
    if !pod.is_released() || pod.terminating || cluster.moves_under_way().any(|it| *it.spec.pod_uid == *pod.uid) {
        Disposal::Keep
    } else if surge::can_be_restored(cluster, &workload, pod) {
        Disposal::Restore
    } else if deployment.is_none_or(|deployment| deployment.unsettled.is_none()) {
        Disposal::Evict
    } else {
        Disposal::Keep
    }
}

pub async fn reconcile_released_pod(pod: Arc<Pod>, context: Arc<Context>) -> Result<Action, ReconcileError> {
    let (cluster, pods) = (context.cache.cluster(), context.api::<k8s::Pod>(&pod.namespace));
    let (disposal, workload) = (disposal(&cluster, &pod), cluster.workload_of(&pod));
    let live = if disposal == Disposal::Keep { None } else { call("read a pod", pods.get_opt(&pod.name)).await? };
    let Some(live) = live.filter(|live| is_live(live, &pod.uid) && live.labels().contains_key(keys::RELEASED)) else {
        return Ok(Action::await_change());
    };
    context.confirm_lease().await?;
    if disposal == Disposal::Evict {
        let evicted = evict(&context, &pod.namespace, &pod.name, &pod.uid, false).await;
        if let Err(ReconcileError::Held(hold)) = &evicted {
            let note = format!("{} is left from an earlier revision, and cannot be removed: {hold}", pod.name);
            context.events.eviction_refused(&cluster, &workload, &note);
        }
        return evicted.map(|()| Action::await_change());
    }
    let steered =
        cluster.pods.within(&pod.namespace).filter(|other| other.migration.is_some() && other.created >= pod.created);
    for replacement in steered.filter(|other| other.uid != pod.uid && cluster.workload_of(other) == workload) {
        surge::mark_surplus(&pods, &replacement.name, &replacement.uid).await?;
    }
    context.cache.refresh(surge::restore(&pods, &live).await?);
    tracing::info!(pod = pod.full_name(), "restored a released pod that no move owns");
    Ok(Action::await_change())
}

#[cfg(test)]
mod tests;
