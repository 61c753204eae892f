//! The best node for one new pod, with every other pod taken as fixed.

use std::cmp::Reverse;

use crate::partition::{
    model::{NodeId, RuleKind, ShapeId, WorkloadId},
    partitioned_graph::PartitionedGraph,
    plan::Obstacle,
};

/// Gains that differ by less than this share are the same but for rounding.
const TOLERANCE: f64 = 1e-9;

pub(super) struct NodeChoice<'b, 'a> {
    pub partition: &'b PartitionedGraph<'a>,
    pub workload: WorkloadId,
    pub shape: ShapeId,
}

impl NodeChoice<'_, '_> {
    /// `siblings` counts the workload's pods on each node, and `later` has the new pods still to be placed.
    pub fn choose(&self, siblings: &[u32], later: &[(WorkloadId, ShapeId)]) -> Option<NodeId> {
        let (problem, occupancy) = (self.partition.problem, self.partition.occupancy());
        let edges = self.partition.graph.edges(self.workload);
        if edges.is_empty() {
            return None;
        }
        let all = || (0..problem.nodes.len()).map(NodeId::at);
        let gains: Vec<f64> = all().map(|node| self.partition.saving_of_new(self.workload, node)).collect();
        let gain = |node: NodeId| gains[node.index()];

        let nodes: Vec<_> = all().filter(|&node| self.fits(node)).collect();
        let least = nodes.iter().map(|&node| gain(node)).reduce(f64::min)?;
        // Among equals, do as the scheduler would: away from the other replicas, and on to the emptiest node.
        let tie_break = |node: NodeId| {
            (
                Reverse(siblings[node.index()]),
                occupancy.spare(problem.part_of(node)),
                occupancy.free(node),
                Reverse(node),
            )
        };
        let by_gain =
            |&a: &NodeId, &b: &NodeId| gain(a).total_cmp(&gain(b)).then_with(|| tie_break(a).cmp(&tie_break(b)));
        let best = nodes.into_iter().max_by(by_gain)?;

        let beats_others = |gain: f64| gain - least > least.abs() * TOLERANCE;
        // A pod that is left to the scheduler could not be joined by the partners that follow it.
        let is_awaited = || later.iter().any(|&(other, _)| edges.iter().any(|edge| edge.other == other));
        // Its siblings have been gathered as far as a floor allows, and the scheduler might add it to them.
        let is_kept_out = |node: NodeId| {
            matches!(
                occupancy.check_new(self.shape, node),
                Err(Obstacle::Rule(RuleKind::MinNodes | RuleKind::MinZones))
            ) && beats_others(gain(node))
        };
        (beats_others(gain(best)) || all().any(is_kept_out) || is_awaited()).then_some(best)
    }

    pub fn fits(&self, node: NodeId) -> bool {
        let occupancy = self.partition.occupancy();
        occupancy.spare(self.partition.problem.part_of(node)) > 0 && occupancy.check_new(self.shape, node).is_ok()
    }
}
