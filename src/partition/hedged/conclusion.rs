//! What follows a search: its moves in groups, what they gain, and the moves that something stops.

use crate::partition::{
    gains::Gains,
    grouping::{Criteria, group_moves},
    model::{Locality, NodeId, PodId, Role},
    partitioned_graph::PartitionedGraph,
    plan::{Blocked, Group, Obstacle},
    remap::moves_between,
    search::{MANY, Search},
};

/// What the partition's placement saves against `home`, less the price of the moves as a search counts it.
pub(super) fn net_gain(partition: &mut PartitionedGraph<'_>, home: &[NodeId], alpha: f64) -> f64 {
    let (problem, mut gain) = (partition.problem, 0.0);
    for (pod, node) in moves_between(problem, partition.occupancy().placement(), home) {
        gain -= partition.saving(pod, node) + problem.search_price(pod, alpha);
        partition.apply(pod, node);
    }
    partition.undo(0);
    gain
}

/// Groups the moves that took `partition` away from `home`, and leaves it where the groups end.
pub(super) fn conclude(partition: &mut PartitionedGraph<'_>, home: &[NodeId], criteria: Criteria) -> Vec<Group> {
    keep_safe_settings(partition, home, criteria.alpha);
    let wanted = partition.occupancy().placement().to_vec();
    partition.reset(home);
    group_moves(partition, &wanted, criteria).groups
}

/// Takes back the moves that only paid under a setting which they have not made safe.
pub(super) fn keep_safe_settings(partition: &mut PartitionedGraph<'_>, home: &[NodeId], alpha: f64) {
    for seed in 0..Locality::ALL.len() as u64 {
        if !partition.routes.drop_unsafe_settings() {
            break;
        }
        Search::new(partition, home, alpha, MANY, seed).refine();
    }
}

/// The pods that are still at `home` although a move would pay, with what stops each.
pub(super) fn blocked(partition: &PartitionedGraph<'_>, home: &[NodeId], alpha: f64) -> Vec<Blocked> {
    let problem = partition.problem;
    let mut gains = Gains::new(problem);
    let is_left =
        |&pod: &PodId| partition.node(pod) == home[pod.index()] && problem.pods[pod.index()].role != Role::Outside;
    let blocked = |pod| {
        let (part, _) = gains.best(partition, pod, problem.price(pod, alpha))?;
        let (to, obstacle) = match partition.node_in(pod, part) {
            Ok(node) => (node, (partition.occupancy().spare(part) <= 0).then_some(Obstacle::Room)?),
            Err(obstacle) => (partition.nodes_from(part, 0).next()?, obstacle),
        };
        Some(Blocked { pod, to, obstacle })
    };
    problem.pod_ids().filter(is_left).filter_map(blocked).collect()
}
