//! The old pods of a rollout, each of which stands for a new one that is still to come.
//!
//! A new pod fills the gap that an old one has left or, if it is a surge, takes over from one. So a placement that has
//! been paid for is kept as far as room allows.

use super::choice::NodeChoice;
use crate::partition::{
    model::{NodeId, ShapeId, WorkloadId},
    partitioned_graph::PartitionedGraph,
};

/// The chance that an old pod's place is lost unless a surge takes it now: by the time that it ends, the last new pod may
/// have been placed, or another pod may take its room.
const RISK: f64 = 0.5;

/// A workload whose old pods, which are not among the problem's, are about to be replaced.
#[derive(Clone, Debug)]
pub struct Rollout {
    pub workload: WorkloadId,
    /// The node of each old pod.
    pub old: Vec<NodeId>,
    /// How many more new pods it will have than the problem has.
    pub to_come: usize,
}

impl Rollout {
    /// How many of the old pods stand for a new one, once `placed` more new pods have a node.
    pub fn standing(&self, placed: usize) -> usize {
        self.to_come.saturating_sub(placed).min(self.old.len())
    }

    /// Counts the old pods in the traffic, less those that a surge has taken over from already.
    pub(super) fn enter(&mut self, partition: &mut PartitionedGraph<'_>) {
        let part = |node: NodeId| partition.problem.part_of(node);
        // A surge that could went beside the pod that it took over from.
        let mut beside: Vec<_> = partition.replicas().of(self.workload).entries().to_vec();
        let mut surplus = self.old.len().saturating_sub(self.to_come);
        self.old.retain(|&node| {
            let new = beside.iter_mut().find(|(at, pods)| surplus > 0 && *at == part(node) && *pods > 0);
            new.map(|(_, pods)| (*pods, surplus) = (*pods - 1, surplus - 1)).is_none()
        });
        self.old.iter().for_each(|&node| partition.add_replica(self.workload, node));
        for (_, node) in self.values(partition).into_iter().take(surplus) {
            self.retire(partition, node);
        }
    }

    /// A node for the next new pod. `choose` gives the best one for a pod that is simply added.
    pub(super) fn next(
        &mut self,
        partition: &mut PartitionedGraph<'_>,
        shape: ShapeId,
        choose: impl Fn(&PartitionedGraph<'_>) -> Option<NodeId>,
    ) -> Option<NodeId> {
        self.to_come = self.to_come.saturating_sub(1);
        let (workload, is_surge) = (self.workload, self.old.len() > self.to_come);
        let values =
            if is_surge && !partition.graph.edges(workload).is_empty() { self.values(partition) } else { Vec::new() };
        let Some(&(least, weakest)) = values.first() else { return choose(partition) };
        let choice = NodeChoice { partition, workload, shape };
        let in_place = values.iter().rfind(|(_, node)| choice.fits(*node)).copied();
        self.retire(partition, weakest);
        let elsewhere = choose(partition);
        let gain = elsewhere.map_or(0.0, |node| partition.saving_of_new(workload, node) - least);
        let is_better =
            |&(value, _): &(f64, NodeId)| RISK * (value - least) >= gain && (elsewhere.is_some() || value > least);
        let Some((_, node)) = in_place.filter(is_better) else { return elsewhere };
        self.old.push(weakest);
        partition.add_replica(workload, weakest);
        self.retire(partition, node);
        Some(node)
    }

    /// What each old pod saves where it is, least first.
    fn values(&self, partition: &mut PartitionedGraph<'_>) -> Vec<(f64, NodeId)> {
        let value = |&node: &NodeId| {
            partition.remove_replica(self.workload, node);
            let value = partition.saving_of_new(self.workload, node);
            partition.add_replica(self.workload, node);
            (value, node)
        };
        let mut values: Vec<_> = self.old.iter().map(value).collect();
        values.sort_by(|a, b| a.0.total_cmp(&b.0));
        values
    }

    fn retire(&mut self, partition: &mut PartitionedGraph<'_>, node: NodeId) {
        if let Some(at) = self.old.iter().position(|&old| old == node) {
            self.old.swap_remove(at);
            partition.remove_replica(self.workload, node);
        }
    }
}

