//! Step 2 of a move: checks it again on fresh reads, and proves by dry runs that the replacement can be steered.

use std::{sync::Arc, time::Instant};

use jiff::Timestamp;
use k8s_openapi::api::{
    apps::v1::{Deployment, ReplicaSet, StatefulSet},
    core::v1 as k8s,
};
use kube::{Api, ResourceExt};

use super::{evict::evict, rehearsal};
use crate::{
    api::{
        comm_graph::CommGraph,
        kind::Kind,
        pod_migration::{PodMigration, Strategy},
    },
    cluster::{
        api_call::call,
        cache::state::{Cached, ClusterState},
        objects::{interner::Interner, pod::Pod, rollout::Rollout},
    },
    controller::{
        context::{Context, LearntTraffic, compute},
        error::ReconcileError,
    },
    partition::occupancy::Occupancy,
    snapshot::{
        eligibility::judgeable,
        hold::{Hold, Reason},
        obstacles,
        replacement::Replacements,
    },
};

/// Returns the API server's time, by which the replacement will be told from older pods.
pub async fn check(
    context: &Context,
    migration: &Arc<PodMigration>,
    live: &k8s::Pod,
) -> Result<Timestamp, ReconcileError> {
    let spec = &migration.spec;
    Reason::Outdated.fail_if_some(context.cache.staleness())?;
    refresh(context, migration, live).await?;
    // The cluster as the planner saw it for this move: without it, and without the later moves of its group.
    let whole = context.cache.cluster();
    let cluster = whole.without_moves(|other| other.spec.group == spec.group);
    let rival = cluster.moves_under_way().any(|other| other.spec.workload == spec.workload);
    Reason::MoveUnderWay.fail_if(rival, "another pod of its workload is moving")?;
    let graph = cluster.graph_of(migration).ok_or_else(|| outdated("its CommGraph has been deleted"))?.clone();
    let pod = cluster.old_pod(migration).ok_or_else(|| outdated("the pod has gone"))?.clone();
    others_serve(&cluster, migration)?;
    let learnt = context.learnt(&graph);
    fits(cluster.clone(), &graph, &learnt, migration).await?;

    // A surge evicts only once an extra pod is Ready, so the budget's answer now would mean nothing.
    if spec.strategy == Strategy::Evict {
        evict(context, &pod.namespace, &spec.pod, &spec.pod_uid, true).await?;
    }
    let trial = rehearse(context, &cluster, &pod, live).await?;
    if trial.requirements != pod.requirements || trial.labels != pod.labels {
        let mut cluster = cluster;
        let replaced =
            Pod { requirements: trial.requirements.clone(), labels: trial.labels.clone(), ..Pod::clone(&pod) };
        cluster.pods.assume(&pod.namespace, &pod.name, Some(replaced));
        let of_replacement = |hold: Hold| Hold { message: format!("as its replacement would be made, {hold}"), ..hold };
        fits(cluster, &graph, &learnt, migration).await.map_err(of_replacement)?;
    }
    if spec.step == 0 {
        dry_run_rest_of_group(context, &whole, migration).await?;
    }
    Ok(trial.created)
}

/// A group's first move may only make room for the others, so it does not start unless they could be steered too.
async fn dry_run_rest_of_group(
    context: &Context,
    cluster: &ClusterState,
    first: &PodMigration,
) -> Result<(), ReconcileError> {
    for later in cluster
        .moves_under_way()
        .filter(|other| other.spec.group == first.spec.group && other.spec.pod_uid != first.spec.pod_uid)
    {
        let gone = || outdated("another pod of its group has gone");
        let pod = cluster.old_pod(later).ok_or_else(gone)?;
        let live =
            call("read a pod", context.api::<k8s::Pod>(&pod.namespace).get_opt(&pod.name)).await?.ok_or_else(gone)?;
        rehearse(context, cluster, pod, &live).await.map_err(|stop| match stop {
            ReconcileError::Held(hold) => {
                ReconcileError::Held(Hold { message: format!("it moves with {}, and {hold}", pod.name), ..hold })
            }
            other => other,
        })?;
    }
    Ok(())
}

/// Fails unless the rest of the moving pod's workload serves.
pub fn others_serve(cluster: &ClusterState, migration: &PodMigration) -> Result<(), Hold> {
    let is_short = cluster.old_pod(migration).is_some_and(|pod| lacks_a_replica(cluster, pod));
    Reason::Unsettled.fail_if(is_short, "another pod of its workload is not serving")
}

/// By the pods themselves, since a workload's status stands still while its controller is down.
fn lacks_a_replica(cluster: &ClusterState, pod: &Pod) -> bool {
    let others = cluster
        .pods
        .within(&pod.namespace)
        .filter(|other| other.owner_uid() == pod.owner_uid() && other.uid != pod.uid);
    let serving = others.filter(|other| other.is_serving()).count();
    cluster.controller_of(pod).is_some_and(|controller| serving + 1 < controller.replicas.unsigned_abs() as usize)
}

fn outdated(why: &str) -> Hold {
    Reason::Outdated.because(why)
}

/// Reads afresh every object whose word could stop the move, since a watch can lag without a sign.
async fn refresh(context: &Context, migration: &PodMigration, live: &k8s::Pod) -> Result<(), ReconcileError> {
    async fn read<K: Cached>(context: &Context, api: Api<K>, name: Option<&str>) -> Result<(), ReconcileError> {
        let Some(name) = name else { return Ok(()) };
        let object = call("read an object again", api.get_opt(name)).await?;
        context.cache.refresh(object.ok_or_else(|| outdated(&format!("the {} {name} has gone", K::kind(&()))))?);
        Ok(())
    }
    let (spec, namespace, client) = (&migration.spec, &*migration.spec.workload.namespace, || context.client.clone());
    let owner =
        |kind: Kind| live.owner_references().iter().find(|owner| kind.matches(owner)).map(|owner| owner.name.as_str());
    let workload = |kind: Kind| (spec.workload.kind == kind).then_some(&*spec.workload.name);
    tokio::try_join!(
        read::<CommGraph>(context, Api::all(client()), Some(&spec.graph)),
        read::<k8s::Node>(context, Api::all(client()), Some(&spec.from)),
        read::<k8s::Node>(context, Api::all(client()), Some(&spec.to)),
        read::<k8s::Namespace>(context, Api::all(client()), Some(namespace)),
        read::<ReplicaSet>(context, context.api(namespace), owner(Kind::ReplicaSet)),
        read::<StatefulSet>(context, context.api(namespace), owner(Kind::StatefulSet)),
        read::<Deployment>(context, context.api(namespace), workload(Kind::Deployment)),
        read::<Rollout>(context, context.api(namespace), workload(Kind::Rollout)),
    )
    .map(drop)
}

/// Asks again whether the pod may move and fits its target. Room and load were judged when its group was started.
async fn fits(
    cluster: ClusterState,
    graph: &Arc<CommGraph>,
    learnt: &Arc<LearntTraffic>,
    migration: &Arc<PodMigration>,
) -> Result<(), Hold> {
    let (graph, learnt, migration) = (graph.clone(), learnt.clone(), migration.clone());
    compute(move || {
        let (spec, graph) = (&migration.spec, graph_for(&migration, graph));
        let snapshot = learnt.snapshot(&Arc::new(cluster), &graph, &[], Timestamp::now());
        if !graph.spec.migrates() {
            return Err(outdated("its CommGraph no longer moves pods"));
        }
        let pod = snapshot
            .pod_named(&spec.workload.namespace, &spec.pod)
            .ok_or_else(|| outdated("the pod is no longer selected"))?;
        let target = snapshot.node_named(&spec.to).ok_or_else(|| outdated("the target node has gone"))?;
        if snapshot.candidate(pod).strategy.clone()? != spec.strategy {
            return Err(outdated("its workload's number of replicas has changed"));
        }
        if spec.step == 0 && snapshot.price(pod) > spec.price {
            return Err(outdated("the price of the move has been raised"));
        }
        let occupancy = Occupancy::new(&snapshot.problem, &snapshot.placement);
        occupancy.check(pod, target).map_err(|obstacle| obstacles::explain(&snapshot, pod, target, obstacle))
    })
    .await
}

/// A later move of a group may be of a pod that an earlier one has just made, so `minAge` binds only the first.
fn graph_for(migration: &PodMigration, mut graph: Arc<CommGraph>) -> Arc<CommGraph> {
    if migration.spec.step > 0 {
        Arc::make_mut(&mut graph).spec.safety.min_age = Default::default();
    }
    graph
}

/// Rehearses the creation of the pod's replacement, and the updates that would steer it. Returns the replacement.
async fn rehearse(
    context: &Context,
    cluster: &ClusterState,
    pod: &Pod,
    live: &k8s::Pod,
) -> Result<Pod, ReconcileError> {
    context.refusals.withdraw(cluster);
    Reason::AdmissionRefused.fail_if_some(context.refusals.of(&cluster.workload_of(pod), Instant::now()))?;
    let manifest = rehearsal::replacement(&context.client, live).await?;
    let created = rehearsal::create(&context.client, &pod.namespace, manifest).await?;
    let trial = Pod::read(&created, &mut Interner::default()).map_err(rehearsal::unreadable)?;
    compare(cluster, pod, &trial)?;
    rehearsal::update(&context.client, live, None).await?;
    Ok(trial)
}

fn compare(cluster: &ClusterState, pod: &Pod, trial: &Pod) -> Result<(), Hold> {
    Replacements::new(cluster).compare(pod, Some(trial))?;
    judgeable(cluster, trial)?;
    let ungated = "its replacement would not be gated, so it could not be steered: the API server cannot reach our webhook, or the replica that answered is not gating; run `commgraph check`";
    Reason::WebhookDown.fail_if(!trial.gated, ungated)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::testing::cluster;

    #[tokio::test]
    async fn a_later_move_of_a_group_is_excused_from_min_age_and_from_nothing_else() {
        let now = Timestamp::now();
        let young = format!("old: {{status: {{startTime: {now}}}}}");
        let restarting = format!(
            "sibling: {{status: {{containerStatuses: [{{restartCount: 4, state: {{running: {{startedAt: {now}}}}}}}]}}}}"
        );
        for (step, patch, expected) in
            [(0, &young, Some(Reason::MinAge)), (1, &young, None), (1, &restarting, Some(Reason::Restarting))]
        {
            let whole =
                cluster(&[&format!("move: {{kind: PodMigration, spec: {{step: {step}, strategy: Evict}}}}"), patch]);
            let (graph, migration) =
                (whole.graphs.named("shop").unwrap(), whole.migrations.get("shop", "move").unwrap());
            let result = fits(whole.without_moves(|_| true), graph, &Arc::default(), migration).await;
            assert_eq!(result.err().map(|hold| hold.reason), expected, "step {step}: {patch}");
        }
    }
}
