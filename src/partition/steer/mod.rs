//! Chooses nodes for pods that are being created anyway, so that placing them costs no move.
//!
//! `choice` places them one at a time, `rollout` accounts for the old pods that they replace, and `refinement` then lets
//! the planner's search place them together.

mod choice;
mod refinement;
mod rollout;

pub use self::rollout::Rollout;
use self::{choice::NodeChoice, refinement::{hottest, refine, with_old_pods}};
use super::graph::Graph;
use super::model::{NodeId, Problem, ShapeId, WorkloadId};
use super::partitioned_graph::PartitionedGraph;
use super::plan::Forecast;

/// A node for each of `new_pods`, which are not among the problem's pods.
///
/// `None` leaves a pod to the scheduler: no node that may take it is better than any other.
pub fn place(
    problem: &Problem,
    placement: &[NodeId],
    forecast: &Forecast,
    new_pods: &[(WorkloadId, ShapeId)],
    mut rollouts: Vec<Rollout>,
) -> Vec<Option<NodeId>> {
    let present = hottest(problem, placement, &forecast.per_round, &rollouts);
    let mut workloads: Vec<_> = new_pods.iter().map(|&(workload, _)| workload).collect();
    for rollout in &rollouts {
        let now = workloads.iter().filter(|&&workload| workload == rollout.workload).count();
        workloads.extend(std::iter::repeat_n(rollout.workload, rollout.standing(now)));
    }
    let graph = Graph::with_new_pods(problem, &workloads, &forecast.per_round);
    let mut partition = PartitionedGraph::new(problem, placement, graph);
    rollouts.iter_mut().for_each(|rollout| rollout.enter(&mut partition));
    let mut chosen: Vec<Option<NodeId>> = Vec::with_capacity(new_pods.len());
    for (index, &(workload, shape)) in new_pods.iter().enumerate() {
        let mut siblings = vec![0; problem.nodes.len()];
        let placed = problem.pods.iter().map(|pod| pod.workload).zip(placement.iter().copied().map(Some));
        let steered = new_pods.iter().map(|&(workload, _)| workload).zip(chosen.iter().copied());
        let nodes = placed.chain(steered).filter_map(|(other, node)| node.filter(|_| other == workload));
        nodes.for_each(|node| siblings[node.index()] += 1);

        let later = &new_pods[index + 1..];
        let choose =
            |partition: &PartitionedGraph<'_>| NodeChoice { partition, workload, shape }.choose(&siblings, later);
        let node = match rollouts.iter_mut().find(|rollout| rollout.workload == workload) {
            Some(rollout) => rollout.next(&mut partition, shape, choose),
            None => choose(&partition),
        };
        node.into_iter().for_each(|node| partition.apply_new(workload, shape, node));
        chosen.push(node);
    }
    drop(partition);
    let (problem, placement) = with_old_pods(problem, placement, &rollouts);
    refine(problem, placement, &forecast.per_round, &present, new_pods, chosen)
}
