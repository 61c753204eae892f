//! Clears up after moves: released pods that no move owns, strangers' PodMigrations, and old records.

use std::{collections::HashSet, time::Duration};

use jiff::Timestamp;
use k8s_openapi::api::core::v1 as k8s;
use kube::{ResourceExt, api::DeleteParams};

use super::{
    context::Context,
    evict::evict,
    pacing::{HOUR, NOT_PLANNED},
    record::Change,
    surge,
};
use crate::{
    api::{
        keys,
        pod_migration::{Phase, PodMigration},
    },
    cluster::{
        cache::state::ClusterState,
        call::{CallError, call, unless_gone},
        objects::pod::Pod,
    },
};

const TICK: Duration = Duration::from_secs(1);
/// Long enough for a run of failures to reach the longest back-off, and stay there.
const FAILURES_REMEMBERED: Duration = Duration::from_secs(4 * 24 * 3600);

pub async fn run(context: &Context) {
    loop {
        tokio::time::sleep(TICK).await;
        for result in [restore_orphans(context).await, cancel_strangers(context).await, expire(context).await] {
            if let Err(error) = unless_gone(result) {
                tracing::warn!(%error, "clearing up will be retried");
            }
        }
    }
}

/// A PodMigration can be deleted in mid-surge, by hand or with its CommGraph.
async fn restore_orphans(context: &Context) -> Result<(), CallError> {
    let cluster = context.cache.cluster();
    let moving: HashSet<&str> = cluster.moves_under_way().map(|migration| migration.spec.pod_uid.as_str()).collect();
    let mut result = Ok(());
    for pod in cluster.pods.iter().filter(|pod| pod.is_released() && !pod.terminating && !moving.contains(&*pod.uid)) {
        result = result.and(restore_orphan(context, &cluster, pod).await);
    }
    result
}

async fn restore_orphan(context: &Context, cluster: &ClusterState, pod: &Pod) -> Result<(), CallError> {
    let (pods, workload) = (context.api::<k8s::Pod>(&pod.namespace), cluster.workload_of(pod));
    let live = call("read a pod", pods.get(&pod.name)).await?;
    if live.metadata.deletion_timestamp.is_some() || !live.labels().contains_key(keys::RELEASED) {
        return Ok(());
    }
    if !surge::has_home(cluster, &workload, &live) {
        // A rollout has passed the pod by, so nothing else will ever remove it. It serves until its successors do.
        let owner = cluster.controller(&workload).filter(|deployment| deployment.uid == pod.owner_uid());
        if owner.is_some_and(|deployment| deployment.unsettled.is_none()) {
            context.confirm_lease().await?;
            drop(evict(context, &pod.namespace, &pod.name, &pod.uid, false).await?);
        }
        return Ok(());
    }
    context.confirm_lease().await?;
    let steered =
        cluster.pods.within(&pod.namespace).filter(|other| other.migration.is_some() && other.created >= pod.created);
    for replacement in steered.filter(|other| other.uid != pod.uid && cluster.workload_of(other) == workload) {
        surge::mark_surplus(&pods, &replacement.name, &replacement.uid).await?;
    }
    context.cache.refresh(surge::restore(&pods, &live).await?);
    tracing::info!(pod = pod.full_name(), "restored a released pod that no move owns");
    Ok(())
}

/// Creating a PodMigration gives no status, and only one with a status is acted on.
async fn cancel_strangers(context: &Context) -> Result<(), CallError> {
    // Our own have none only while a round is recording them.
    let _not_recording = context.admitting.lock().await;
    let cluster = context.cache.cluster();
    for migration in cluster.migrations.iter().filter(|migration| migration.status.is_none()).take(10) {
        let message = "Not moved: the operator carries out only the moves that it has planned itself";
        Change::new(migration, Phase::Cancelled, message).because(NOT_PLANNED).write(context).await?;
    }
    Ok(())
}

async fn expire(context: &Context) -> Result<(), CallError> {
    let (cluster, now) = (context.cache.cluster(), Timestamp::now());
    let expired = |migration: &&std::sync::Arc<PodMigration>| {
        expiry(context, &cluster, migration).is_some_and(|expiry| now >= expiry)
    };
    for migration in cluster.migrations.iter().filter(expired).take(20) {
        let api = context.api::<PodMigration>(&migration.namespace().unwrap_or_default());
        call("delete a PodMigration", api.delete(&migration.name_any(), &DeleteParams::default())).await?;
    }
    Ok(())
}

/// A move that cost something is kept while the costs, the hourly budget, the cooldown or the back-off still need it.
fn expiry(context: &Context, cluster: &ClusterState, migration: &PodMigration) -> Option<Timestamp> {
    let (status, keep) = (migration.status.as_ref()?, context.timing.keep_finished);
    let ended = status.finished_at.as_ref()?.0;
    let Some((ordinal, graph)) = status.ordinal.zip(cluster.graph_of(migration)) else { return Some(ended + keep) };
    let counted = ordinal <= graph.status.as_ref()?.costs.as_ref()?.last_ordinal;
    let needed = if status.phase == Phase::Succeeded { HOUR } else { FAILURES_REMEMBERED };
    counted.then(|| ended + keep.max(needed).max(graph.spec.safety.cooldown.0))
}
