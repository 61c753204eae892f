//! The problem with a rollout's pods added to it: the old ones as they are now, or the new ones as they will be.

use std::cmp::Reverse;

use super::{Churn, LEAST_GAIN};
use crate::partition::{
    graph::Graph,
    model::{Link, NodeId, Pod, PodId, Problem, Role, RuleKind, Shape, ShapeId, WorkloadId},
    occupancy::Occupancy,
    partitioned_graph::PartitionedGraph,
    plan::Obstacle,
    routing::{Callers, Capped, Routes},
    solve::{Effort, solve},
    wanted::Wanted,
};

/// A problem whose own pods stay where they are, and to which more are added.
pub(super) struct Extended<'a> {
    pub problem: Problem,
    placement: Vec<NodeId>,
    links: &'a [Link],
    wanted: &'a [(WorkloadId, NodeId)],
}

impl<'a> Extended<'a> {
    fn new(churn: &Churn<'a>) -> Self {
        let mut problem = Problem { is_steered: true, ..churn.problem.clone() };
        problem.pods.iter_mut().filter(|pod| pod.role == Role::Movable).for_each(|pod| pod.role = Role::Pinned);
        Self { problem, placement: churn.placement.to_vec(), links: churn.links, wanted: churn.wanted }
    }

    /// The old pods that serve follow the problem's own, in their order. They count only in the traffic, as what they hold
    /// of their nodes is counted already.
    pub fn at_present(churn: &Churn<'a>) -> Self {
        let (mut present, shape) = (Self::new(churn), ShapeId::at(churn.problem.shapes.len()));
        present.problem.shapes.push(Shape::default());
        for old in churn.old_pods.iter().filter(|old| old.serves) {
            present.add(Pod { role: Role::Outside, ..Pod::new("".into(), old.workload, shape) }, old.node);
        }
        present
    }

    /// The problem once the old pods have gone, with a first place for each new pod that has one, and those pods.
    pub fn at_end(churn: &Churn<'a>) -> (Self, Vec<PodId>) {
        let mut end = Self::new(churn);
        churn.old_pods.iter().for_each(|old| end.release(&churn.problem.shapes[old.shape.index()], old.node));
        let first = end.first_places(churn);
        let add = |(&(workload, shape), node): (_, Option<NodeId>)| {
            Some(end.add(Pod::new("".into(), workload, shape), node?))
        };
        let pods = churn.new_pods.iter().zip(first).filter_map(add).collect();
        (end, pods)
    }

    pub fn occupancy(&self) -> Occupancy<'_> {
        Occupancy::new(&self.problem, &self.placement)
    }

    /// A partition whose graph counts `new_pods` among their workloads' replicas, before they have been placed.
    pub fn partition(&self, new_pods: &[(WorkloadId, ShapeId)]) -> PartitionedGraph<'_> {
        let workloads: Vec<_> = new_pods.iter().map(|&(workload, _)| workload).collect();
        let graph = Graph::with_new_pods(&self.problem, &workloads, self.links);
        let mut partition = PartitionedGraph::new(&self.problem, &self.placement, graph);
        partition.wanted = Wanted::new(&self.problem, self.wanted, |workload| partition.strength(workload));
        partition
    }

    /// The partition with `pods` where they are best, and the least gain for which one of them moved.
    ///
    /// A new pod must run somewhere, so where an overload cannot be helped it goes where that is least.
    pub fn solve(&self, pods: &[PodId], present: &Self) -> (PartitionedGraph<'_>, f64) {
        let mut partition = self.partition(&[]);
        let strengths = pods.iter().map(|&pod| partition.strength(partition.workload(pod)));
        let least = LEAST_GAIN * strengths.sum::<f64>() / pods.len() as f64;
        if !least.is_normal() {
            return (partition, 0.0);
        }
        // The pods wait at their gates meanwhile.
        solve(&mut partition, &self.placement, least, Effort::ROUGH.divided(3), 0);
        // Annealing could not cross so steep a price, so it applies only from here on.
        present.cap_loads(&mut partition, Capped::Owners);
        solve(&mut partition, &self.placement, least, Effort::QUICK, 0);
        // A search mostly draws the nodes of partners, and may miss the only one that overloads nothing.
        for &pod in pods {
            if let Some((_, node)) = best_move(&partition, pod, |_| true).filter(|&(saving, _)| saving > least) {
                partition.apply(pod, node);
                partition.commit();
            }
        }
        (partition, least)
    }

    /// Makes no saving in `partition` worth taking a Service past both its limit and the load that it has here.
    pub fn cap_loads(&self, partition: &mut PartitionedGraph<'_>, capped: Capped) {
        let (problem, all) = (&self.problem, self.links.iter().map(|link| link.count).sum::<f64>());
        let routes = Routes::new(problem, &self.placement, Callers::chosen(problem, self.links, &[]));
        // A choice may be worth all the traffic, and more again for a wanted place and for the room that it frees.
        partition.routes.cap_loads(&routes.hottest(problem), capped, 4.0 * all * (1.0 + problem.surcharge));
    }

    fn add(&mut self, pod: Pod, node: NodeId) -> PodId {
        self.problem.pods.push(pod);
        self.placement.push(node);
        PodId::at(self.placement.len() - 1)
    }

    /// Frees what a pod outside the problem holds.
    fn release(&mut self, shape: &Shape, node: NodeId) {
        for &(resource, amount) in &shape.requests {
            self.problem.nodes[node.index()].available[resource] += amount;
        }
        for counter in &shape.counted_in {
            let counter = &mut self.problem.counters[counter.index()];
            let own = counter.topology.domain_of[node.index()];
            counter.fixed.iter_mut().filter(|(domain, _)| Some(*domain) == own).for_each(|(_, pods)| *pods -= 1);
        }
    }

    /// Each new pod that has traffic takes an old one's place, or else the one where it saves most, given those before it.
    fn first_places(&self, churn: &Churn<'_>) -> Vec<Option<NodeId>> {
        let mut partition = self.partition(churn.new_pods);
        let mut vacant: Vec<_> = churn.old_pods.iter().map(|old| (old.workload, old.node)).collect();
        let mut places = vec![None; churn.new_pods.len()];
        for inherits in [true, false] {
            for (place, &(workload, shape)) in places.iter_mut().zip(churn.new_pods) {
                if place.is_some() || partition.graph.edges(workload).is_empty() {
                    continue;
                }
                *place = if inherits {
                    let at = vacant.iter().position(|&(own, node)| own == workload && fits(&partition, shape, node));
                    at.map(|at| vacant.remove(at).1)
                } else {
                    best_node(&partition, workload, shape)
                };
                if let Some(node) = *place {
                    partition.apply_new(workload, shape, node);
                }
            }
        }
        places
    }
}

/// Of the nodes that `is_allowed`, the one where `pod` saves most, with that saving.
pub(super) fn best_move(
    partition: &PartitionedGraph<'_>,
    pod: PodId,
    is_allowed: impl Fn(NodeId) -> bool,
) -> Option<(f64, NodeId)> {
    let (problem, occupancy) = (partition.problem, partition.occupancy());
    let fits = |&node: &NodeId| occupancy.spare(problem.part_of(node)) > 0 && occupancy.check(pod, node).is_ok();
    let nodes = problem.node_ids().filter(fits).filter(|&node| is_allowed(node));
    nodes.map(|node| (partition.saving(pod, node), node)).max_by(|a, b| a.0.total_cmp(&b.0))
}

/// Whether the scheduler might choose worse for `pod`.
pub(super) fn is_worth_steering(partition: &PartitionedGraph<'_>, pod: PodId, least_gain: f64) -> bool {
    // Savings that differ by less are the same but for rounding.
    let tolerance = 1e-7 * least_gain;
    partition.problem.node_ids().any(|node| match partition.occupancy().check_but_resources(pod, node) {
        Ok(()) => partition.saving(pod, node) < -tolerance,
        // Its siblings have been gathered as far as a floor allows, and the scheduler might add it to them.
        Err(Obstacle::Rule(RuleKind::MinNodes | RuleKind::MinZones)) => partition.saving(pod, node).abs() > tolerance,
        Err(_) => false,
    })
}

fn fits(partition: &PartitionedGraph<'_>, shape: ShapeId, node: NodeId) -> bool {
    let occupancy = partition.occupancy();
    occupancy.spare(partition.problem.part_of(node)) > 0 && occupancy.check_new(shape, node).is_ok()
}

fn best_node(partition: &PartitionedGraph<'_>, workload: WorkloadId, shape: ShapeId) -> Option<NodeId> {
    let (problem, occupancy) = (partition.problem, partition.occupancy());
    // Among equals, the emptiest has most room for its partners. Then it keeps away from its siblings.
    let merit = |node: NodeId| {
        let part = problem.part_of(node);
        let siblings = Reverse(partition.replicas().count(workload, part));
        (partition.saving_of_new(workload, node), (occupancy.spare(part), siblings, occupancy.free(node)), node)
    };
    let merits = problem.node_ids().filter(|&node| fits(partition, shape, node)).map(merit);
    merits.max_by(|a, b| a.0.total_cmp(&b.0).then((a.1, b.2).cmp(&(b.1, a.2)))).map(|(.., node)| node)
}
