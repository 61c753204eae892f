//! A placement together with traffic: what a move would save, and whether it may be made.

use super::graph::{Graph, HalfEdge, Overlap};
use super::lists::Lists;
use super::load::ReplicaChange;
use super::model::{NodeId, PartId, PodId, Problem, ShapeId, WorkloadId};
use super::occupancy::Occupancy;
use super::plan::Obstacle;
use super::replicas::Replicas;

/// The state that every search works on.
///
/// Savings are in the unit of the graph's weights, and follow [`Overlap`]: for a callee that prefers local endpoints
/// they count only what stays local without overloading a replica.
#[derive(Clone, Debug)]
pub(super) struct PartitionedGraph<'a> {
    pub problem: &'a Problem,
    pub graph: Graph,
    occupancy: Occupancy<'a>,
    replicas: Replicas,
    nodes: Lists<NodeId>,
    trail: Vec<(PodId, NodeId)>,
}

impl<'a> PartitionedGraph<'a> {
    pub fn new(problem: &'a Problem, placement: &[NodeId], graph: Graph) -> Self {
        let nodes = problem.nodes.iter().enumerate().map(|(index, node)| (node.part.index(), NodeId::at(index)));
        Self {
            problem,
            graph,
            occupancy: Occupancy::new(problem, placement),
            replicas: Replicas::new(problem, placement),
            nodes: Lists::new(problem.parts.len(), nodes),
            trail: Vec::new(),
        }
    }

    pub fn occupancy(&self) -> &Occupancy<'a> {
        &self.occupancy
    }

    pub fn replicas(&self) -> &Replicas {
        &self.replicas
    }

    pub fn node(&self, pod: PodId) -> NodeId {
        self.occupancy.placement()[pod.index()]
    }

    pub fn part(&self, pod: PodId) -> PartId {
        self.problem.part_of(self.node(pod))
    }

    pub fn workload(&self, pod: PodId) -> WorkloadId {
        self.problem.pods[pod.index()].workload
    }

    /// The nodes of `part`, from one that depends on `offset`, so that pods do not pile on to a zone's first node.
    pub fn nodes_from(&self, part: PartId, offset: usize) -> impl Iterator<Item = NodeId> {
        let nodes = &self.nodes[part.index()];
        let (before, after) = nodes.split_at(if nodes.len() > 1 { offset % nodes.len() } else { 0 });
        after.iter().chain(before).copied()
    }

    /// The remote traffic that moving `pod` to `to` would save.
    pub fn saving(&self, pod: PodId, to: PartId) -> f64 {
        let (workload, from) = (self.workload(pod), self.part(pod));
        if from == to {
            return 0.0;
        }
        let (staying, waiting) = (self.replicas.count(workload, from) - 1, self.replicas.count(workload, to));
        let saving = |edge: &HalfEdge| match self.replicas.sole(edge.other) {
            Some(part) => edge.weight * f64::from(i8::from(part == to) - i8::from(part == from)),
            None => self.tie(workload, edge, to, waiting) - self.tie(workload, edge, from, staying),
        };
        self.graph.edges(workload).iter().map(saving).sum()
    }

    /// Calls `visit` with portions of the traffic that one replica of `workload` would keep local in each part.
    /// That replica is now in `from`, unless it is new.
    #[inline]
    pub fn connectivity(&self, workload: WorkloadId, from: Option<PartId>, mut visit: impl FnMut(PartId, f64)) {
        for edge in self.graph.edges(workload) {
            if let Some(part) = self.replicas.sole(edge.other).filter(|_| edge.overlap == Overlap::Product) {
                visit(part, edge.weight);
                continue;
            }
            for &(part, _) in self.replicas.of(edge.other).entries() {
                let beside = self.replicas.count(workload, part) - u32::from(from == Some(part));
                visit(part, self.tie(workload, edge, part, beside));
            }
        }
    }

    /// The workload in its own part that `pod` keeps most traffic local with.
    pub fn partner(&self, pod: PodId) -> Option<WorkloadId> {
        let (workload, part) = (self.workload(pod), self.part(pod));
        let beside = self.replicas.count(workload, part) - 1;
        let ties = self.graph.edges(workload).iter().map(|edge| (edge.other, self.tie(workload, edge, part, beside)));
        ties.filter(|&(_, tie)| tie > 0.0).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(other, _)| other)
    }

    /// What `edge` keeps local for a replica of `workload` that joins `beside` others in `part`.
    #[inline]
    fn tie(&self, workload: WorkloadId, edge: &HalfEdge, part: PartId, beside: u32) -> f64 {
        let theirs = i64::from(self.replicas.count(edge.other, part));
        let size = |workload: WorkloadId| i64::from(self.graph.sizes[workload.index()]);
        let pairs = match edge.overlap {
            Overlap::Product => theirs,
            Overlap::Least => {
                (theirs * size(workload) - i64::from(beside) * size(edge.other)).max(0).min(size(edge.other))
            }
            Overlap::Own => 2 * i64::from(beside),
        };
        edge.weight * pairs as f64
    }

    /// Whether `pod` may move to `node` now, by everything but room.
    pub fn check(&self, pod: PodId, node: NodeId) -> Result<(), Obstacle> {
        self.occupancy.check(pod, node)?;
        self.check_load(self.workload(pod), Some(self.part(pod)), self.problem.part_of(node))
    }

    /// The same, as if `node` had resources enough.
    pub fn check_but_resources(&self, pod: PodId, node: NodeId) -> Result<(), Obstacle> {
        self.occupancy.check_but_resources(pod, node)?;
        self.check_load(self.workload(pod), Some(self.part(pod)), self.problem.part_of(node))
    }

    /// A node of `part` that `pod` may move to now, by everything but the room left afterwards.
    ///
    /// If there is none, the obstacle is that of a node which is short of a resource only, or else of any node.
    pub fn node_in(&self, pod: PodId, part: PartId) -> Result<NodeId, Obstacle> {
        let mut obstacle = Obstacle::NodeRefused;
        for node in self.nodes_from(part, pod.index()) {
            match self.occupancy.check(pod, node) {
                Ok(()) if self.occupancy.is_closed(part) => return Err(Obstacle::Room),
                Ok(()) => return self.check_load(self.workload(pod), Some(self.part(pod)), part).map(|()| node),
                Err(Obstacle::Pinned) => return Err(Obstacle::Pinned),
                Err(found) if obstacle == Obstacle::NodeRefused || matches!(found, Obstacle::Resource(_)) => {
                    obstacle = found;
                }
                Err(_) => {}
            }
        }
        Err(obstacle)
    }

    /// Whether a replica of `workload` may go from `from`, or from nowhere, to `to` without overloading any.
    pub fn check_load(&self, workload: WorkloadId, from: Option<PartId>, to: PartId) -> Result<(), Obstacle> {
        let Some(loads) = self.graph.loads.as_ref().filter(|loads| loads.concern(workload)) else { return Ok(()) };
        let mut after = self.replicas.of(workload).clone();
        from.into_iter().for_each(|from| after.remove(from));
        after.add(to, 1);
        let change = ReplicaChange { workload, after: &after, from };
        if loads.allow(self.replicas.tallies(), &change) { Ok(()) } else { Err(Obstacle::Load) }
    }

    /// Moves `pod` to `node`, whether or not it may.
    pub fn apply(&mut self, pod: PodId, node: NodeId) {
        self.trail.push((pod, self.node(pod)));
        self.put(pod, node);
    }

    /// Places a replica that the graph's sizes count and the problem's pods lack.
    pub fn apply_new(&mut self, workload: WorkloadId, shape: ShapeId, node: NodeId) {
        self.occupancy.apply_new(shape, node);
        self.replicas.add(workload, self.problem.part_of(node));
    }

    /// The moves since the last [`PartitionedGraph::commit`], as each pod with the node that it left.
    pub fn trail(&self) -> &[(PodId, NodeId)] {
        &self.trail
    }

    /// Takes moves back until the trail has only `length` left.
    pub fn undo(&mut self, length: usize) {
        while self.trail.len() > length
            && let Some((pod, node)) = self.trail.pop()
        {
            self.put(pod, node);
        }
    }

    /// Makes the moves so far final.
    pub fn commit(&mut self) {
        self.trail.clear();
    }

    /// Goes to `placement`, for good.
    pub fn reset(&mut self, placement: &[NodeId]) {
        for (pod, &node) in self.problem.pod_ids().zip(placement) {
            if self.node(pod) != node {
                self.put(pod, node);
            }
        }
        self.commit();
    }

    fn put(&mut self, pod: PodId, node: NodeId) {
        self.replicas.shift(self.workload(pod), self.part(pod), self.problem.part_of(node));
        self.occupancy.apply(pod, node);
    }
}
