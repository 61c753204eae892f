//! A placement together with traffic: what a move would save, and whether it may be made.

use super::graph::{Graph, HalfEdge, Overlap};
use super::lists::Lists;
use super::model::{NodeId, PartId, PodId, Problem, ShapeId, WorkloadId};
use super::occupancy::Occupancy;
use super::plan::Obstacle;
use super::replicas::Replicas;
use super::routing::{Effect, Routes};
use super::stop::Stop;
use super::wanted::Wanted;

/// How many times its price a search counts the move of a workload that is in its cooldown, so that of two moves that
/// save as much it prefers the one that can be made now.
const COOLDOWN_PRICE: f64 = 1.25;

/// The state that every search works on.
///
/// Savings are in the unit of the graph's weights. They include what [`Routes`] makes of overload.
#[derive(Clone, Debug)]
pub(super) struct PartitionedGraph<'a> {
    pub problem: &'a Problem,
    pub graph: Graph,
    occupancy: Occupancy<'a>,
    replicas: Replicas,
    /// The replicas in each zone, if there are several.
    in_zones: Option<Replicas>,
    pub routes: Routes,
    nodes: Lists<NodeId>,
    trail: Vec<(PodId, NodeId)>,
    /// For how many of the operator's intervals the graph's weights stand, or zero if that is not known.
    pub look_ahead: f64,
    /// For each workload, how many of its pods come or go in an interval. Empty if that is not known.
    pub churn: Vec<f64>,
    /// Ends any search early.
    pub stop: Stop,
    /// Whether a search may take only steps that overload no replica on their way.
    pub checks_load: bool,
    /// The places of an earlier plan, which count as savings while pods are steered.
    pub wanted: Wanted,
}

impl<'a> PartitionedGraph<'a> {
    pub fn new(problem: &'a Problem, placement: &[NodeId], graph: Graph) -> Self {
        let nodes = problem.nodes.iter().enumerate().map(|(index, node)| (node.part.index(), NodeId::at(index)));
        let zones = problem.nodes.iter().map(|node| node.zone.index() + 1).max().unwrap_or(0);
        let in_zones = || Replicas::over(problem, placement, zones, |node| zone_as_part(problem, node));
        Self {
            problem,
            in_zones: (problem.surcharge > 0.0 || problem.has_zones()).then(in_zones),
            routes: Routes::new(problem, placement, graph.callers.clone()),
            graph,
            occupancy: Occupancy::new(problem, placement),
            replicas: Replicas::new(problem, placement),
            nodes: Lists::new(problem.parts.len(), nodes),
            trail: Vec::new(),
            look_ahead: 0.0,
            churn: Vec::new(),
            stop: Stop::default(),
            checks_load: false,
            wanted: Wanted::default(),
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

    /// What moving `pod` costs. A rollout places its workload anew for nothing. A move must repay its price by then, so it
    /// is dearer by as much as the look-ahead is longer. Each pod that comes or goes meanwhile is steered by the same
    /// plan, and so adds a price.
    pub fn price(&self, pod: PodId, alpha: f64) -> f64 {
        if self.problem.is_steered {
            return alpha;
        }
        let workload = self.workload(pod).index();
        let rollouts = self.problem.workloads[workload].rollout_interval.map_or(0.0, f64::recip);
        let churn = self.churn.get(workload).copied().unwrap_or(0.0);
        self.problem.price(pod, alpha) * ((self.look_ahead * rollouts).max(1.0) + self.look_ahead * churn)
    }

    /// The same as a search counts it.
    pub fn search_price(&self, pod: PodId, alpha: f64) -> f64 {
        let is_in_cooldown = self.problem.workloads[self.workload(pod).index()].is_in_cooldown;
        self.price(pod, alpha) * if is_in_cooldown { COOLDOWN_PRICE } else { 1.0 }
    }

    /// All that moving `pod` to `node` would do.
    pub fn effect(&self, pod: PodId, node: NodeId) -> Effect {
        let (workload, from) = (self.workload(pod), self.node(pod));
        let routed = if self.is_routed(pod) { self.routes.effect(workload, from, node) } else { Effect::default() };
        Effect {
            saving: routed.saving + self.dealt_saving(workload, from, node),
            in_zone: routed.in_zone + self.dealt_in_zone(workload, from, node),
            ..routed
        }
    }

    /// What moving `pod` to `node` would save.
    pub fn saving(&self, pod: PodId, node: NodeId) -> f64 {
        self.saving_with(pod, node, 0.0)
    }

    /// The same with a price on uneven loads. See [`Routes::saving`].
    #[inline]
    pub fn saving_with(&self, pod: PodId, node: NodeId, unevenness: f64) -> f64 {
        let (workload, from) = (self.workload(pod), self.node(pod));
        let saving = self.dealt_saving(workload, from, node) + self.towards_wanted(workload, from, node, 1);
        if self.is_routed(pod) {
            saving + self.routes.saving([workload].into_iter(), Some(from), node, unevenness)
        } else {
            saving
        }
    }

    /// The same for a block of pods that go from one node to another part together. `counts` has the number of them that
    /// each workload has, and `workloads` those for which that is not zero.
    pub fn saving_of_block(
        &self,
        pods: &[PodId],
        (workloads, counts): (&[WorkloadId], &[u32]),
        to: NodeId,
        unevenness: f64,
    ) -> f64 {
        let from = self.node(pods[0]);
        let surcharge =
            if self.problem.zone_of(from) == self.problem.zone_of(to) { 0.0 } else { self.problem.surcharge };
        let saving = |&workload: &WorkloadId| {
            // Alone, each pod would lose its ties to the others.
            let tie = |edge: &HalfEdge| match edge.overlap {
                Overlap::Product => edge.weight * f64::from(counts[edge.other.index()]),
                Overlap::Own => edge.weight * 2.0 * f64::from(counts[workload.index()] - 1),
                Overlap::Routed => 0.0,
            };
            let kept: f64 = self.graph.edges(workload).iter().map(tie).sum();
            f64::from(counts[workload.index()]) * (self.dealt_saving(workload, from, to) + (1.0 + surcharge) * kept)
                + self.towards_wanted(workload, from, to, counts[workload.index()])
        };
        let routed = pods.iter().filter(|&&pod| self.is_routed(pod)).map(|&pod| self.workload(pod));
        workloads.iter().map(saving).sum::<f64>() + self.routes.saving(routed, Some(from), to, unevenness)
    }

    /// What the move of so many `pods` would gain in wanted places.
    #[inline]
    fn towards_wanted(&self, workload: WorkloadId, from: NodeId, to: NodeId, pods: u32) -> f64 {
        if self.wanted.is_empty() || self.problem.part_of(from) == self.problem.part_of(to) {
            return 0.0;
        }
        let worth = |node: NodeId, leaving: u32| {
            let part = self.problem.part_of(node);
            self.wanted.worth(workload, part, self.replicas.count(workload, part) - leaving, pods)
        };
        worth(to, 0) - worth(from, pods)
    }

    /// What one replica's move would save of the traffic that is dealt evenly.
    #[inline]
    fn dealt_saving(&self, workload: WorkloadId, from: NodeId, to: NodeId) -> f64 {
        let problem = self.problem;
        let in_part = self.even_saving(&self.replicas, workload, problem.part_of(from), problem.part_of(to));
        if problem.surcharge > 0.0 {
            in_part + problem.surcharge * self.dealt_in_zone(workload, from, to)
        } else {
            in_part
        }
    }

    /// How much more of that traffic would stay within a zone.
    fn dealt_in_zone(&self, workload: WorkloadId, from: NodeId, to: NodeId) -> f64 {
        let [from, to] = [from, to].map(|node| zone_as_part(self.problem, node));
        self.in_zones.as_ref().map_or(0.0, |in_zones| self.even_saving(in_zones, workload, from, to))
    }

    /// What a new replica of `workload` would save on `node`, against a place far from all its partners.
    pub fn saving_of_new(&self, workload: WorkloadId, node: NodeId) -> f64 {
        let part = self.problem.part_of(node);
        self.dealt_ties(workload, node)
            + self.wanted.worth(workload, part, self.replicas.count(workload, part), 1)
            + self.routes.saving([workload].into_iter().filter(|&it| self.graph.callers.concern(it)), None, node, 0.0)
    }

    /// What a replica of `workload` on `node` saves of the traffic that is dealt evenly.
    pub fn dealt_ties(&self, workload: WorkloadId, node: NodeId) -> f64 {
        let ties = |replicas: &Replicas, part: PartId| -> f64 {
            let beside = replicas.count(workload, part);
            self.graph.edges(workload).iter().map(|edge| tie(replicas, edge, part, beside)).sum()
        };
        let in_zone = self.in_zones.as_ref().map_or(0.0, |replicas| ties(replicas, zone_as_part(self.problem, node)));
        ties(&self.replicas, self.problem.part_of(node)) + self.problem.surcharge * in_zone
    }

    /// The most that a replica of `workload` could keep local.
    pub fn strength(&self, workload: WorkloadId) -> f64 {
        self.graph
            .edges(workload)
            .iter()
            .map(|edge| edge.weight * f64::from(self.graph.sizes[edge.other.index()]))
            .sum()
    }

    /// All the traffic that a move could keep local.
    pub fn traffic(&self) -> f64 {
        self.problem.pods.iter().map(|pod| self.strength(pod.workload)).sum::<f64>() / 2.0
    }

    /// Whether [`PartitionedGraph::connectivity`] tells all that a move of `pod` would save.
    pub fn is_plain(&self, pod: PodId) -> bool {
        self.problem.surcharge == 0.0 && !self.is_routed(pod)
    }

    /// Calls `visit` with each part that has a partner of `pod`, and with portions of the evenly dealt traffic that the
    /// pod would keep local there.
    #[inline]
    pub fn connectivity(&self, pod: PodId, mut visit: impl FnMut(PartId, f64)) {
        let (workload, from) = (self.workload(pod), self.part(pod));
        for edge in self.graph.edges(workload) {
            if let Some(part) = self.replicas.sole(edge.other).filter(|_| edge.overlap == Overlap::Product) {
                visit(part, edge.weight);
                continue;
            }
            for &(part, _) in self.replicas.of(edge.other).entries() {
                let beside = self.replicas.count(workload, part) - u32::from(from == part);
                visit(part, tie(&self.replicas, edge, part, beside));
            }
        }
    }

    /// Of the workloads that have a replica on a node that `is_near`, the one that `pod` has most traffic with there.
    pub fn partner(&self, pod: PodId, is_near: impl Fn(NodeId) -> bool) -> Option<WorkloadId> {
        let traffic = |edge: &HalfEdge| {
            let near =
                self.replicas.of(edge.other).entries().iter().filter(|(part, _)| is_near(self.nodes[part.index()][0]));
            let others = near.map(|(_, pods)| pods).sum::<u32>() - u32::from(edge.other == self.workload(pod));
            (edge.other, edge.weight * f64::from(others))
        };
        let ties = self.graph.edges(self.workload(pod)).iter().map(traffic);
        ties.filter(|&(_, tie)| tie > 0.0).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(other, _)| other)
    }

    #[inline]
    fn even_saving(&self, replicas: &Replicas, workload: WorkloadId, from: PartId, to: PartId) -> f64 {
        if from == to {
            return 0.0;
        }
        let (staying, waiting) = (replicas.count(workload, from) - 1, replicas.count(workload, to));
        let saving = |edge: &HalfEdge| match replicas.sole(edge.other) {
            _ if edge.overlap == Overlap::Routed => 0.0,
            Some(part) => edge.weight * f64::from(i8::from(part == to) - i8::from(part == from)),
            None => tie(replicas, edge, to, waiting) - tie(replicas, edge, from, staying),
        };
        self.graph.edges(workload).iter().map(saving).sum()
    }

    fn is_routed(&self, pod: PodId) -> bool {
        self.graph.callers.concern(self.workload(pod)) && self.problem.pods[pod.index()].serves
    }

    /// Whether `pod` may move to `node` now, by everything but room.
    pub fn check(&self, pod: PodId, node: NodeId) -> Result<(), Obstacle> {
        self.occupancy.check(pod, node)?;
        self.check_load(pod, node)
    }

    /// Whether `pod` may go to `node` without overloading a replica.
    pub fn check_load(&self, pod: PodId, node: NodeId) -> Result<(), Obstacle> {
        let is_allowed =
            !self.is_routed(pod) || self.routes.overload(self.workload(pod), self.node(pod), node).is_none();
        if is_allowed { Ok(()) } else { Err(Obstacle::Load) }
    }

    /// Whether each move of the trail passes [`PartitionedGraph::check_load`] in its turn, if that is asked of a search.
    pub fn is_trail_safe(&self) -> bool {
        !self.checks_load || self.routes.is_trail_safe()
    }

    /// A node of `part` that `pod` may move to now, by everything but the room left afterwards.
    ///
    /// If there is none, the obstacle is that of a node which is short of a resource only, or else of any node.
    pub fn node_in(&self, pod: PodId, part: PartId) -> Result<NodeId, Obstacle> {
        let mut obstacle = Obstacle::NodeRefused;
        for node in self.nodes_from(part, pod.index()) {
            match self.check(pod, node) {
                Ok(()) if self.occupancy.is_closed(part) => return Err(Obstacle::Room),
                Ok(()) => return Ok(node),
                Err(Obstacle::Pinned) => return Err(Obstacle::Pinned),
                Err(found) if obstacle == Obstacle::NodeRefused || matches!(found, Obstacle::Resource(_)) => {
                    obstacle = found;
                }
                Err(_) => {}
            }
        }
        Err(obstacle)
    }

    /// Moves `pod` to `node`, whether or not it may.
    pub fn apply(&mut self, pod: PodId, node: NodeId) {
        if self.is_routed(pod) {
            self.routes.push(self.workload(pod), Some(self.node(pod)), node);
        }
        self.trail.push((pod, self.node(pod)));
        self.put(pod, node);
    }

    /// Places a replica that the graph's sizes count and the problem's pods lack, for good.
    pub fn apply_new(&mut self, workload: WorkloadId, shape: ShapeId, node: NodeId) {
        self.occupancy.apply_new(shape, node);
        self.replicas.add(workload, self.problem.part_of(node));
        if let Some(in_zones) = &mut self.in_zones {
            in_zones.add(workload, zone_as_part(self.problem, node));
        }
        if self.graph.callers.concern(workload) {
            self.routes.push(workload, None, node);
        }
        self.commit();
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
            if self.is_routed(pod) {
                self.routes.pop();
            }
            self.put(pod, node);
        }
    }

    /// Makes the moves so far final.
    pub fn commit(&mut self) {
        self.routes.commit();
        self.trail.clear();
    }

    /// Goes to `placement`, for good.
    pub fn reset(&mut self, placement: &[NodeId]) {
        for (pod, &node) in self.problem.pod_ids().zip(placement) {
            if self.node(pod) != node {
                self.apply(pod, node);
            }
        }
        self.commit();
    }

    /// Allows again every setting that has been ruled out.
    pub fn reopen_settings(&mut self) {
        self.trail.clear();
        self.routes = Routes::new(self.problem, self.occupancy.placement(), self.graph.callers.clone());
    }

    fn put(&mut self, pod: PodId, node: NodeId) {
        let (problem, workload, from) = (self.problem, self.workload(pod), self.node(pod));
        self.replicas.shift(workload, problem.part_of(from), problem.part_of(node));
        if let Some(in_zones) = &mut self.in_zones {
            in_zones.shift(workload, zone_as_part(problem, from), zone_as_part(problem, node));
        }
        self.occupancy.apply(pod, node);
    }
}

/// The zones are a second partition of the nodes, whose parts have the zones' own numbers.
fn zone_as_part(problem: &Problem, node: NodeId) -> PartId {
    PartId(problem.zone_of(node).0)
}

/// What an evenly dealt edge keeps within `part` for a replica that joins `beside` others there.
#[inline]
fn tie(replicas: &Replicas, edge: &HalfEdge, part: PartId, beside: u32) -> f64 {
    match edge.overlap {
        Overlap::Product => edge.weight * f64::from(replicas.count(edge.other, part)),
        Overlap::Own => edge.weight * 2.0 * f64::from(beside),
        Overlap::Routed => 0.0,
    }
}
