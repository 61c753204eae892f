//! The reconciler of PodMigrations that are under way. It takes the steps that [`super::step`] decides on.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use k8s_openapi::api::core::v1 as k8s;
use kube::{Api, runtime::controller::Action};

use super::{
    evict::evict,
    preflight, record,
    step::{MoveState, Step},
    surge,
};
use crate::{
    api::pod_migration::{PodMigration, PodMigrationStatus, Strategy},
    cluster::{
        api_call::call,
        cache::state::ClusterState,
        objects::{Trim, interner::Interner, pod::is_live},
    },
    controller::{
        context::{Context, requeue_at},
        error::ReconcileError,
    },
    snapshot::hold::Reason,
};

/// A read that takes longer than this shows an API server so slow that its answer may be untrue when an eviction lands.
const SLOW_READ: Duration = Duration::from_secs(1);

pub async fn reconcile(migration: Arc<PodMigration>, context: Arc<Context>) -> Result<Action, ReconcileError> {
    let Some(status) = migration.active() else { return Ok(Action::await_change()) };
    let (cached, timing) = (context.cache.cluster(), context.timing);
    let state = MoveState { cluster: &cached, migration: &migration, status, timing, now: Timestamp::now() };
    if let Step::Wait(until) = state.next_step() {
        return Ok(wait(until));
    }
    // A watch can lag without a sign, so any other step is decided again on fresh reads of the move's pods.
    let (cluster, old) = read_pods(&context, &migration, status).await?;
    let state = MoveState { cluster: &cluster, now: Timestamp::now(), ..state };
    match take(&context, &migration, &state, state.next_step(), old.as_ref()).await {
        Err(ReconcileError::Held(hold)) => {
            take(&context, &migration, &state, state.after_refusal(hold), old.as_ref()).await
        }
        result => result,
    }
}

fn wait(until: Option<Timestamp>) -> Action {
    until.map_or_else(Action::await_change, requeue_at)
}

/// The cluster with the move's two pods as they are now, and the whole of the old one unless it has gone or is going.
async fn read_pods(
    context: &Context,
    migration: &PodMigration,
    status: &PodMigrationStatus,
) -> Result<(ClusterState, Option<k8s::Pod>), ReconcileError> {
    let (spec, mut cluster, mut old) = (&migration.spec, ClusterState::clone(&context.cache.cluster()), None);
    for name in status.replacement.iter().chain([&spec.pod]) {
        old = call("read a pod", pods(context, migration).get_opt(name)).await?;
        if let Some(pod) = &old {
            context.cache.refresh(pod.clone());
        }
        let trimmed = old.clone().and_then(|pod| pod.trim(&mut Interner::default()).ok()?);
        cluster.pods.assume(&spec.workload.namespace, name, trimmed);
    }
    Ok((cluster, old.filter(|pod| is_live(pod, &spec.pod_uid))))
}

async fn take(
    context: &Context,
    migration: &Arc<PodMigration>,
    state: &MoveState<'_>,
    step: Step,
    old: Option<&k8s::Pod>,
) -> Result<Action, ReconcileError> {
    let spec = &migration.spec;
    let old = || old.ok_or_else(|| Reason::Outdated.because("the pod has gone"));
    match step {
        Step::Wait(until) => return Ok(wait(until)),
        Step::Retry(hold) => {
            let waiting = state.enter(state.status.phase, format!("Waiting: {hold}"));
            if waiting != *state.status {
                record::update(context, migration, waiting).await?;
            }
            return Err(ReconcileError::Waiting(hold));
        }
        Step::Reassign { pod, uid } => record::reassign(context, migration, &pod, &uid).await?,
        Step::Begin => return begin(context, migration, state, old()?).await,
        Step::Update(status) => drop(record::update(context, migration, status).await?),
        Step::EvictOldPod(status) => {
            context.confirm_lease().await?;
            confirm_replacement(context, state).await?;
            evict(context, &spec.workload.namespace, &spec.pod, &spec.pod_uid, false).await?;
            record::update(context, migration, status).await?;
        }
        Step::RollBack(status) => {
            context.confirm_lease().await?;
            if let Some(replacement) = state.replacement() {
                surge::mark_surplus(&pods(context, migration), &replacement.name, &replacement.uid).await?;
            }
            if let Ok(old) = old() {
                context.cache.refresh(surge::restore(&pods(context, migration), old).await?);
            }
            record::update(context, migration, status).await?;
        }
    }
    Ok(Action::await_change())
}

/// The last call before the old pod of a surge is evicted, as no budget need protect a workload's only replica.
async fn confirm_replacement(context: &Context, state: &MoveState<'_>) -> Result<(), ReconcileError> {
    let stopped = || Reason::NotReady.because("the replacement has stopped serving");
    let (known, asked) = (state.replacement().ok_or_else(stopped)?, Instant::now());
    let live = call("read a pod", pods(context, state.migration).get_opt(&known.name)).await?;
    Reason::Outdated
        .fail_if(asked.elapsed() > SLOW_READ, "the API server is too slow to show that the replacement still serves")?;
    let live = live.and_then(|pod| pod.trim(&mut Interner::default()).ok()?);
    live.filter(|pod| pod.uid == known.uid && pod.is_serving()).ok_or_else(stopped)?;
    Ok(())
}

/// Checks the move, records that it has begun, and makes the pod's owner create a replacement.
async fn begin(
    context: &Context,
    migration: &Arc<PodMigration>,
    state: &MoveState<'_>,
    old: &k8s::Pod,
) -> Result<Action, ReconcileError> {
    let started = preflight::check(context, migration, old).await?;
    let grace = old.spec.as_ref().and_then(|spec| spec.termination_grace_period_seconds).unwrap_or(0);
    let status = MoveState { now: Timestamp::now(), ..*state }
        .checked(started, Duration::from_secs(grace.clamp(0, 86_400).unsigned_abs()));
    let migration = &record::update(context, migration, status.clone()).await?;
    let displaced = displace(context, migration, old).await;
    let state = MoveState { migration, status: &status, now: Timestamp::now(), ..*state };
    let next = match displaced {
        Ok(()) => state.displaced(),
        Err(ReconcileError::Held(hold)) => state.cancelled(&hold),
        Err(error) => return Err(error),
    };
    record::update(context, migration, next).await?;
    Ok(Action::await_change())
}

async fn displace(context: &Context, migration: &PodMigration, old: &k8s::Pod) -> Result<(), ReconcileError> {
    let (spec, workload) = (&migration.spec, &migration.spec.workload);
    if spec.strategy == Strategy::Evict {
        // On a slow API server, the checks began many seconds ago.
        preflight::others_serve(&context.cache.cluster(), migration)?;
        return evict(context, &workload.namespace, &spec.pod, &spec.pod_uid, false).await;
    }
    let deployment = context.cache.cluster().controller(workload).cloned();
    let deployment = deployment.ok_or_else(|| Reason::Outdated.because("its Deployment has gone"))?;
    let released = surge::release(&pods(context, migration), old, &workload.name, &deployment.uid).await;
    let refusal = released.as_ref().err().and_then(|error| error.refusal());
    Reason::AdmissionRefused.fail_if_some(refusal.map(|why| format!("the pod cannot be released: {why}")))?;
    context.cache.refresh(released?);
    Ok(())
}

fn pods(context: &Context, migration: &PodMigration) -> Api<k8s::Pod> {
    context.api(&migration.spec.workload.namespace)
}
