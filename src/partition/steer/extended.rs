//! The problem with a rollout's pods added to it: the old ones as they are now, or the new ones as they will be.

use std::cmp::Reverse;

use crate::partition::{
    graph::Graph,
    model::{Link, NodeId, Pod, PodId, Problem, Role, Shape, ShapeId, WorkloadId},
    partitioned_graph::PartitionedGraph,
    routing::{Callers, Routes},
};

/// A problem whose own pods stay where they are, and to which more are added.
pub(super) struct Extended {
    pub problem: Problem,
    placement: Vec<NodeId>,
}

impl Extended {
    pub fn new(problem: &Problem, placement: &[NodeId]) -> Self {
        let mut problem = problem.clone();
        problem.pods.iter_mut().filter(|pod| pod.role == Role::Movable).for_each(|pod| pod.role = Role::Pinned);
        Self { problem, placement: placement.to_vec() }
    }

    /// The problem once the old pods have gone, with a first place for each new pod that has one, and those pods.
    pub fn at_end(
        problem: &Problem,
        placement: &[NodeId],
        links: &[Link],
        new_pods: &[(WorkloadId, ShapeId)],
        old_pods: &[(WorkloadId, NodeId)],
    ) -> (Self, Vec<PodId>) {
        let first = one_at_a_time(problem, placement, links, new_pods);
        // A new pod that fits nowhere yet will take an old one's place.
        let (mut old_pods, mut standing) = (old_pods.to_vec(), Vec::new());
        for (&(workload, _), _) in new_pods.iter().zip(&first).filter(|(_, node)| node.is_none()) {
            standing.extend(old_pods.iter().position(|old| old.0 == workload).map(|at| old_pods.swap_remove(at)));
        }
        let mut end = Self::new(problem, placement).with_old(&standing);
        let add = |(&(workload, shape), node): (_, Option<NodeId>)| {
            Some(end.add(Pod::new("".into(), workload, shape), node?))
        };
        let pods = new_pods.iter().zip(first).filter_map(add).collect();
        (end, pods)
    }

    pub fn partition(&self, new_pods: &[(WorkloadId, ShapeId)], links: &[Link]) -> PartitionedGraph<'_> {
        awaiting(&self.problem, &self.placement, new_pods, links)
    }

    /// They count only in the traffic, as what they hold of their nodes is counted already.
    pub fn with_old(mut self, old_pods: &[(WorkloadId, NodeId)]) -> Self {
        let shape = ShapeId::at(self.problem.shapes.len());
        self.problem.shapes.push(Shape::default());
        for &(workload, node) in old_pods {
            self.add(Pod { role: Role::Outside, ..Pod::new("".into(), workload, shape) }, node);
        }
        self
    }

    fn add(&mut self, pod: Pod, node: NodeId) -> PodId {
        self.problem.pods.push(pod);
        self.placement.push(node);
        PodId::at(self.placement.len() - 1)
    }

    pub fn hottest(&self, links: &[Link]) -> Vec<f64> {
        Routes::new(&self.problem, &self.placement, Callers::chosen(&self.problem, links, &[])).hottest(&self.problem)
    }
}

/// A partition whose graph counts `new_pods` among their workloads' replicas, before they have been placed.
fn awaiting<'a>(
    problem: &'a Problem,
    placement: &[NodeId],
    new_pods: &[(WorkloadId, ShapeId)],
    links: &[Link],
) -> PartitionedGraph<'a> {
    let workloads: Vec<_> = new_pods.iter().map(|&(workload, _)| workload).collect();
    PartitionedGraph::new(problem, placement, Graph::with_new_pods(problem, &workloads, links))
}

/// Puts each new pod that has traffic where it saves most, given those before it.
fn one_at_a_time(
    problem: &Problem,
    placement: &[NodeId],
    links: &[Link],
    new_pods: &[(WorkloadId, ShapeId)],
) -> Vec<Option<NodeId>> {
    let mut partition = awaiting(problem, placement, new_pods, links);
    let choose = |&(workload, shape): &(WorkloadId, ShapeId)| {
        partition.graph.edges(workload).first()?;
        let node = best_node(&partition, workload, shape)?;
        partition.apply_new(workload, shape, node);
        Some(node)
    };
    new_pods.iter().map(choose).collect()
}

fn best_node(partition: &PartitionedGraph<'_>, workload: WorkloadId, shape: ShapeId) -> Option<NodeId> {
    let (problem, occupancy) = (partition.problem, partition.occupancy());
    let fits = |&node: &NodeId| occupancy.spare(problem.part_of(node)) > 0 && occupancy.check_new(shape, node).is_ok();
    // Among equals, the emptiest has most room for its partners. Then it keeps away from its siblings.
    let merit = |node: NodeId| {
        let part = problem.part_of(node);
        let siblings = Reverse(partition.replicas().count(workload, part));
        (partition.saving_of_new(workload, node), (occupancy.spare(part), siblings, occupancy.free(node)), node)
    };
    let merits = problem.node_ids().filter(fits).map(merit);
    merits.max_by(|a, b| a.0.total_cmp(&b.0).then((a.1, b.2).cmp(&(b.1, a.2)))).map(|(.., node)| node)
}
