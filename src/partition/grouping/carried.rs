//! Carries a plan's groups from one round to the next. Forming them anew would take long, and give other groups.

use rustc_hash::FxHashMap;

use super::{Criteria, builder::GroupBuilder, group_moves, purpose};
use crate::partition::{
    model::{NodeId, PartId, WorkloadId},
    partitioned_graph::PartitionedGraph,
    plan::{Group, Move},
    remap::Remap,
};

/// A move of any one replica of a workload, since pods do not outlast their moves.
#[derive(Clone, Copy, Debug)]
pub(super) struct ReplicaMove {
    pub workload: WorkloadId,
    pub from: NodeId,
    pub to: NodeId,
}

/// The groups of the last plan.
#[derive(Debug, Default)]
pub(in crate::partition) struct Carried(Vec<Vec<ReplicaMove>>);

/// By how much each workload's replicas in each part change.
#[derive(Default)]
struct Changes(FxHashMap<(WorkloadId, PartId), i32>);

impl Changes {
    fn add(&mut self, partition: &PartitionedGraph<'_>, moves: &[ReplicaMove], times: i32) {
        for step in moves {
            *self.0.entry((step.workload, partition.problem.part_of(step.from))).or_default() -= times;
            *self.0.entry((step.workload, partition.problem.part_of(step.to))).or_default() += times;
        }
    }

    fn include(&self, others: &Self) -> bool {
        others.0.iter().all(|(key, &change)| change * self.0.get(key).copied().unwrap_or(0) >= change * change)
    }
}

impl Carried {
    pub fn new(partition: &PartitionedGraph<'_>, groups: &[Group]) -> Self {
        let replica =
            |step: &Move| ReplicaMove { workload: partition.workload(step.pod), from: step.from, to: step.to };
        Self(groups.iter().map(|group| group.moves.iter().map(replica).collect()).collect())
    }

    /// How many moves the groups have.
    pub fn moves(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }

    /// Each node that a workload is sent to, for good or on its way.
    pub fn targets(&self) -> impl Iterator<Item = (WorkloadId, NodeId)> + Clone {
        self.0.iter().flatten().map(|step| (step.workload, step.to))
    }

    /// Follows a change of problem, and drops the groups whose workloads or nodes have gone.
    pub fn remap(&mut self, remap: &Remap<'_>) {
        let renumber = |step: &ReplicaMove| {
            let workload = remap.workload(step.workload)?;
            Some(ReplicaMove { workload, from: remap.node(step.from)?, to: remap.node(step.to)? })
        };
        self.0 = self.0.iter().filter_map(|moves| moves.iter().map(renumber).collect()).collect();
    }

    /// Drops the groups that have been made, or that someone else's moves have overtaken. `wanted` is where they all led.
    /// Says whether any has reached a target.
    pub fn drop_made(&mut self, partition: &PartitionedGraph<'_>, wanted: &[NodeId]) -> bool {
        let is_reached =
            |step: &ReplicaMove| partition.replicas().count(step.workload, partition.problem.part_of(step.to)) > 0;
        if wanted == partition.occupancy().placement() {
            return self.0.drain(..).flatten().any(|step| is_reached(&step));
        }
        let mut has_progressed = false;
        let mut made = Changes::default();
        self.0.iter().for_each(|moves| made.add(partition, moves, 1));
        for (pod, &to) in partition.problem.pod_ids().zip(wanted).filter(|&(pod, &to)| partition.node(pod) != to) {
            let step = ReplicaMove { workload: partition.workload(pod), from: partition.node(pod), to };
            made.add(partition, &[step], -1);
        }
        self.0.retain(|moves| {
            let mut own = Changes::default();
            own.add(partition, moves, 1);
            let is_made = made.include(&own);
            made.add(partition, moves, -i32::from(is_made));
            has_progressed |= is_made && moves.iter().any(is_reached);
            !is_made
        });
        has_progressed
    }

    /// Takes `partition` towards `wanted`, by each of the groups that is still allowed and pays, and then by new ones.
    pub fn groups(&self, partition: &mut PartitionedGraph<'_>, wanted: &[NodeId], criteria: Criteria) -> Vec<Group> {
        let mut groups = Vec::new();
        if !self.0.is_empty() {
            let mut builder = GroupBuilder::new(partition, &[], criteria);
            groups.extend(self.0.iter().filter_map(|moves| builder.repeat(moves)));
        }
        let new = group_moves(partition, wanted, criteria).groups;
        groups.iter_mut().flat_map(|group| &mut group.moves).for_each(|step| step.purpose = purpose(partition, step));
        groups.extend(new);
        groups
    }
}
