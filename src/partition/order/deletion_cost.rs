//! Gives each move to the replica that is cheapest to lose, among those that would do as well.

use super::Accept;
use crate::partition::{
    lists::Lists,
    model::{NodeId, PodId},
    partitioned_graph::PartitionedGraph,
};

/// How many replicas are tried for each move.
const CANDIDATES: usize = 32;

/// A_G wants its very counts in each part, so under [`Accept::Everything`] only a replica on the same node stands in.
pub(super) fn prefer_cheapest(partition: &mut PartitionedGraph<'_>, moves: &mut [(PodId, NodeId)], accept: Accept) {
    let problem = partition.problem;
    if problem.pods.iter().all(|pod| pod.deletion_cost == 0) {
        return;
    }
    let cost = |pod: PodId| problem.pods[pod.index()].deletion_cost;
    let movable = problem.pod_ids().filter(|&pod| problem.is_movable(pod));
    let replicas = Lists::new(problem.workloads.len(), movable.map(|pod| (partition.workload(pod).index(), pod)));
    let replicas = replicas.sorted_by_key(|&pod| cost(pod));
    let home = partition.occupancy().placement().to_vec();
    moves.iter().for_each(|&(pod, to)| partition.apply(pod, to));
    for (pod, to) in moves {
        let from = home[pod.index()];
        let cheaper =
            replicas[partition.workload(*pod).index()].iter().copied().take_while(|&it| cost(it) < cost(*pod));
        let unmoved: Vec<_> = cheaper.filter(|&it| partition.node(it) == home[it.index()]).collect();
        let (beside, elsewhere): (Vec<_>, Vec<_>) = unmoved.into_iter().partition(|it| home[it.index()] == from);
        let elsewhere = elsewhere.into_iter().filter(|_| accept == Accept::NetGain);
        let mut candidates: Vec<_> = beside.into_iter().take(CANDIDATES).chain(elsewhere.take(CANDIDATES)).collect();
        candidates.sort_by_key(|&it| cost(it));
        if let Some(other) = candidates.into_iter().find(|&other| stands_in(partition, other, *pod, from, *to)) {
            *pod = other;
        }
    }
    partition.undo(0);
}

/// Sends `pod` back to `from` and `other` to `to`, if that is allowed and saves no less.
fn stands_in(partition: &mut PartitionedGraph<'_>, other: PodId, pod: PodId, from: NodeId, to: NodeId) -> bool {
    let (problem, length) = (partition.problem, partition.trail().len());
    let shape = |pod: PodId| problem.pods[pod.index()].shape;
    let is_twin = partition.node(other) == from && shape(other) == shape(pod);
    let has_room =
        partition.occupancy().spare(problem.part_of(from)) > 0 && partition.occupancy().check(pod, from).is_ok();
    let lost = -partition.saving(pod, from);
    partition.apply(pod, from);
    let does_as_well = is_twin
        || (has_room
            && partition.part(other) != problem.part_of(to)
            && partition.check(other, to).is_ok()
            && partition.saving(other, to) >= lost - 1e-9 * lost.abs());
    if does_as_well {
        partition.apply(other, to)
    } else {
        partition.undo(length)
    }
    does_as_well
}
