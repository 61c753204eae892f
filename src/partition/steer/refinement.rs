//! Searches for better nodes for new pods together, as the planner would if their moves were free.

use super::Rollout;
use crate::partition::{
    graph::Graph,
    model::{Link, NodeId, Pod, PodId, Problem, Role, Shape, ShapeId, WorkloadId},
    partitioned_graph::PartitionedGraph,
    routing::{Callers, Routes},
    search::Search,
};

/// Each new pod gets this many perturbations, up to a limit in all, since it waits behind its gate meanwhile.
const SWEEPS: usize = 100;
const ITERATIONS: usize = 20_000;
/// A pod leaves the node first chosen for it only to save this share of the traffic of a mean new pod.
const LEAST_GAIN: f64 = 0.04;

/// The load on each Service's hottest replica before the new pods, and while the old ones still serve.
pub(super) fn hottest(problem: &Problem, placement: &[NodeId], links: &[Link], rollouts: &[Rollout]) -> Vec<f64> {
    let (problem, placement) = with_old_pods(problem, placement, rollouts);
    Routes::new(&problem, &placement, Callers::new(&problem, links, &[], false)).hottest()
}

/// Improves on the nodes that have been `chosen` for `new_pods`. None of the problem's own pods may be movable.
///
/// No saving is worth taking a Service past both `max_load` and its load in `hottest`. A new pod must run somewhere, so
/// where that cannot be helped it goes where it overloads least.
pub(super) fn refine(
    mut problem: Problem,
    mut start: Vec<NodeId>,
    links: &[Link],
    hottest: &[f64],
    new_pods: &[(WorkloadId, ShapeId)],
    chosen: Vec<Option<NodeId>>,
) -> Vec<Option<NodeId>> {
    let add = |(&(workload, shape), node): (&(WorkloadId, ShapeId), &Option<NodeId>)| {
        start.push((*node)?);
        problem.pods.push(Pod::new("".into(), workload, shape));
        Some(PodId::at(start.len() - 1))
    };
    let ids: Vec<Option<PodId>> = new_pods.iter().zip(&chosen).map(add).collect();
    let mut partition = PartitionedGraph::new(&problem, &start, Graph::new(&problem, links));
    let strengths = partition.graph.running_weights();
    let strength = |&pod: &PodId| strengths[partition.workload(pod).index()].last().copied().unwrap_or(0.0);
    let alpha = LEAST_GAIN * ids.iter().flatten().map(strength).sum::<f64>() / ids.iter().flatten().count() as f64;
    if !alpha.is_normal() {
        return chosen;
    }
    let all: f64 = links.iter().map(|link| link.count).sum();
    partition.routes.cap_loads(hottest, all * (1.0 + problem.surcharge));
    let mut search = Search::new(&mut partition, &start, alpha, usize::MAX, 0);
    search.refine();
    search.anneal_all((SWEEPS * search.size()).min(ITERATIONS));
    search.refine();
    ids.iter().flatten().for_each(|&pod| move_to_best(&mut partition, pod, alpha));
    ids.into_iter().map(|id| id.map(|pod| partition.node(pod))).collect()
}

/// Tries every node. The search mostly draws those of partners, and may miss the only one that overloads nothing.
fn move_to_best(partition: &mut PartitionedGraph<'_>, pod: PodId, least: f64) {
    let (problem, occupancy) = (partition.problem, partition.occupancy());
    let fits = |&node: &NodeId| occupancy.spare(problem.part_of(node)) > 0 && occupancy.check(pod, node).is_ok();
    let savings = (0..problem.nodes.len()).map(NodeId::at).filter(fits).map(|node| (partition.saving(pod, node), node));
    let best = savings.filter(|&(saving, _)| saving > least).max_by(|a, b| a.0.total_cmp(&b.0));
    best.into_iter().for_each(|(_, node)| partition.apply(pod, node));
}

/// The problem with the rollouts' old pods in it, and no pod that may move. What the old pods hold is counted already.
pub(super) fn with_old_pods(problem: &Problem, placement: &[NodeId], rollouts: &[Rollout]) -> (Problem, Vec<NodeId>) {
    let (mut problem, mut placement) = (problem.clone(), placement.to_vec());
    let shape = ShapeId::at(problem.shapes.len());
    problem.shapes.push(Shape::default());
    for rollout in rollouts {
        problem.pods.extend(rollout.old.iter().map(|_| Pod::new("".into(), rollout.workload, shape)));
        placement.extend(&rollout.old);
    }
    problem.pods.iter_mut().filter(|pod| pod.role == Role::Movable).for_each(|pod| pod.role = Role::Pinned);
    (problem, placement)
}
