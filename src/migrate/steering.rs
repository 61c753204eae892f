//! Step 5 of a move: gives each gated pod its course, and lifts its gate.
//!
//! Every replica runs this. The leader acts at once, and the others on any gate that has stood for a few seconds, so
//! a pod never waits for an election.

use std::{
    collections::{BTreeMap, HashMap},
    hash::BuildHasher,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::StreamExt;
use jiff::Timestamp;
use kube::ResourceExt;
use tokio::sync::watch;

use super::{
    context::{Context, Learnt},
    gate::{self, Course},
    replacement::is_replacement,
};
use crate::{
    api::{
        comm_graph::{CommGraph, Topology},
        pod_migration::{Phase, PodMigration},
    },
    cluster::{
        cache::state::ClusterState,
        eligibility,
        objects::pod::Pod,
        scope,
        snapshot::{NewPod, Snapshot},
    },
    partition::{
        model::{NodeId, ShapeId},
        occupancy::Occupancy,
        steer,
    },
};

/// How long the other replicas leave a gate to the leader.
const LEADERS_TURN: Duration = Duration::from_secs(3);
/// How long choosing a course may take before the pods are let go without one.
const PATIENCE: Duration = Duration::from_secs(5);
/// The pause between passes, in which the pods of a rollout gather into one batch.
const PAUSE: Duration = Duration::from_millis(20);
const CONCURRENT_PATCHES: usize = 32;

/// Steers gated pods for as long as it is polled.
pub async fn run(context: &Context, leading: watch::Receiver<bool>) {
    let mut changes = context.cache.changes();
    let mut first_seen: HashMap<Arc<str>, Instant> = HashMap::new();
    loop {
        changes.mark_unchanged();
        let mut gated = gated_pods(&context.cache.cluster());
        context.meter.gated_pods(gated.len());
        first_seen = gated
            .iter()
            .map(|pod| (pod.uid.clone(), first_seen.get(&pod.uid).copied().unwrap_or_else(Instant::now)))
            .collect();
        gated.retain(|pod| *leading.borrow() || first_seen[&pod.uid].elapsed() >= LEADERS_TURN);
        let (due, steered) = (gated.len(), pass(context, gated).await);
        steered.iter().for_each(|pod| context.meter.gate_lifted(first_seen[&pod.uid].elapsed()));
        tokio::time::sleep(if steered.len() < due { 25 * PAUSE } else { PAUSE }).await;
        // The time-out is for gates whose turn comes with no change in the cluster.
        let _ = tokio::time::timeout(LEADERS_TURN / 6, changes.changed()).await;
    }
}

/// Steers whatever is gated now: the last thing that a replica does before it stops.
pub async fn flush(context: &Context) {
    pass(context, gated_pods(&context.cache.cluster())).await;
}

fn gated_pods(cluster: &ClusterState) -> Vec<Arc<Pod>> {
    cluster.pods.iter().filter(|pod| pod.gated && !pod.terminating).cloned().collect()
}

/// Returns the pods whose gates were lifted.
async fn pass(context: &Context, gated: Vec<Arc<Pod>>) -> Vec<Arc<Pod>> {
    let cluster = context.cache.cluster();
    let mut batches: BTreeMap<(bool, String), (Arc<CommGraph>, Vec<NewPod>)> = BTreeMap::new();
    let (mut unsteered, mut awaiting) = (Vec::new(), awaiting_replacement(&cluster, gated.is_empty()));
    for pod in gated {
        let replaces =
            awaiting.iter().position(|migration| is_replacement(migration, &pod)).map(|at| awaiting.swap_remove(at));
        let graph = match &replaces {
            Some(migration) => cluster.graph_of(migration),
            None => scope::owning_graph(&cluster, &pod)
                .filter(|graph| graph.spec.steers() && eligibility::steerable(&cluster, &pod).is_ok()),
        };
        match graph {
            Some(graph) => {
                let batch = batches
                    .entry((replaces.is_none(), graph.name_any()))
                    .or_insert_with(|| (graph.clone(), Vec::new()));
                batch.1.push(NewPod { pod, replaces });
            }
            None => unsteered.push((pod, None)),
        }
    }
    drop(cluster);
    let mut lifted = set_off(context, unsteered).await;
    // Replacements go first. Each batch sees the nominations of those before it.
    for ((is_new, _), (graph, new_pods)) in batches {
        let pods: Vec<Arc<Pod>> = new_pods.iter().map(|new| new.pod.clone()).collect();
        // A pod has been evicted for a replacement, so it does not yield to the room held by moves that have not begun.
        let not_begun =
            |migration: &PodMigration| migration.active().is_some_and(|status| status.phase == Phase::Pending);
        let cluster = Arc::new(context.cache.cluster().without_moves(|migration| !is_new && not_begun(migration)));
        let learnt = context.learnt(&graph);
        // Should choosing panic, every replica would on the same pods, so they are let go with no course.
        let choosing = tokio::task::spawn_blocking(move || {
            courses(&learnt.snapshot(&cluster, &graph, &new_pods), &learnt, &new_pods)
        });
        let courses = tokio::time::timeout(PATIENCE, choosing).await.ok().and_then(Result::ok);
        let mut courses = courses.unwrap_or_default().into_iter();
        lifted.extend(set_off(context, pods.into_iter().map(|pod| (pod, courses.next().flatten())).collect()).await);
    }
    lifted
}

fn awaiting_replacement(cluster: &ClusterState, none_wanted: bool) -> Vec<Arc<PodMigration>> {
    let now = Timestamp::now();
    let awaits = |migration: &&Arc<PodMigration>| {
        !none_wanted
            && migration
                .active()
                .is_some_and(|s| s.phase.awaits_replacement() && s.deadline.as_ref().is_some_and(|d| now < d.0))
            && cluster.replacement(migration).is_none()
    };
    cluster.moves_under_way().filter(awaits).cloned().collect()
}

/// The course of each new pod. They are all replacements, or none is.
fn courses(snapshot: &Snapshot, learnt: &Learnt, new_pods: &[NewPod]) -> Vec<Option<Course>> {
    let mut occupancy = Occupancy::new(&snapshot.problem, &snapshot.placement);
    let placed = match new_pods.iter().all(|new| new.replaces.is_none()) {
        true => steer::place(
            &snapshot.problem,
            &snapshot.placement,
            &learnt.forecast.forecast(snapshot),
            &snapshot.new_pods,
        ),
        false => Vec::new(),
    };
    let course = |(at, (new, (_, shape))): (usize, (&NewPod, &(_, ShapeId)))| {
        let (node, unmoved_node) = match &new.replaces {
            Some(migration) => (
                snapshot.node_named(&migration.spec.to).filter(|node| occupancy.check_new(*shape, *node).is_ok())?,
                migration.status.as_ref()?.unmoved_node.clone(),
            ),
            None => (
                placed[at]?,
                any_node(snapshot, &occupancy, *shape, &new.pod.uid).map(|node| snapshot.node(node).name.to_string()),
            ),
        };
        occupancy.apply_new(*shape, node);
        let node = snapshot.node(node);
        let zone = node.zone().filter(|_| snapshot.graph.spec.topology == Topology::Zone).map(str::to_owned);
        Some(Course {
            node: node.name.to_string(),
            zone,
            migration: new.replaces.as_ref().map(|m| m.name_any()),
            unmoved_node,
        })
    };
    new_pods.iter().zip(&snapshot.new_pods).enumerate().map(course).collect()
}

/// Stands for the scheduler's own choice, which knows nothing of traffic: a node that fits, drawn by the pod's UID.
fn any_node(snapshot: &Snapshot, occupancy: &Occupancy<'_>, shape: ShapeId, uid: &str) -> Option<NodeId> {
    let nodes = snapshot.problem.nodes.len();
    let first = (rustc_hash::FxBuildHasher.hash_one(uid) >> 8) as usize % nodes.max(1);
    (first..nodes).chain(0..first).map(NodeId::at).find(|node| occupancy.check_new(shape, *node).is_ok())
}

async fn set_off(context: &Context, pods: Vec<(Arc<Pod>, Option<Course>)>) -> Vec<Arc<Pod>> {
    let released = futures::stream::iter(pods).map(|(pod, course)| set_off_one(context, pod, course));
    released.buffer_unordered(CONCURRENT_PATCHES).filter_map(std::future::ready).collect().await
}

async fn set_off_one(context: &Context, pod: Arc<Pod>, course: Option<Course>) -> Option<Arc<Pod>> {
    let api = context.api(&pod.namespace);
    let result = match &course {
        None => gate::lift(&api, &pod.name, &pod.uid).await,
        Some(course) => match gate::steer(&api, &pod.name, &pod.uid, course).await {
            Err(error) if error.refusal().is_some() => {
                tracing::warn!(pod = pod.full_name(), %error, "leaving a pod to the scheduler");
                gate::lift(&api, &pod.name, &pod.uid).await
            }
            result => result,
        },
    };
    match result {
        Ok(written) => context.cache.refresh(written),
        Err(error) => {
            // The pod has gone, or another replica has got to it first.
            if !error.has_code(404) && !error.has_code(409) {
                tracing::warn!(pod = pod.full_name(), %error, "a gate stays for now");
            }
            return None;
        }
    }
    tracing::debug!(pod = pod.full_name(), node = course.map(|course| course.node), "lifted a gate");
    Some(pod)
}
