//! A placement together with traffic: what a move would save, and whether it may be made.

use super::cost;
use super::graph::{Edge, Graph, Meeting};
use super::layout::Layout;
use super::lists::Lists;
use super::load::Change;
use super::model::{ClusterId, NodeId, PodId, Problem, ShapeId, WorkloadId};
use super::plan::Obstacle;
use super::tally::Tally;

/// In [`Board::sole`], a workload that is not exactly one placed pod.
const SEVERAL: ClusterId = ClusterId(u32::MAX);

/// The state that every search works on.
///
/// Savings are in the unit of the graph's weights, and follow [`Meeting`]: for a callee that prefers local endpoints
/// they count only what stays local without overloading a replica.
#[derive(Clone, Debug)]
pub(super) struct Board<'a> {
    pub problem: &'a Problem,
    pub graph: Graph,
    layout: Layout<'a>,
    replicas: Vec<Tally<ClusterId>>,
    /// The cluster of each workload of one. It repeats `replicas` in a form that the inner loops read faster.
    sole: Vec<ClusterId>,
    /// For each workload, the share that one replica is.
    unit: Vec<f64>,
    nodes: Lists<NodeId>,
    /// The moves that can still be undone, as each pod with the node that it left.
    trail: Vec<(PodId, NodeId)>,
}

impl<'a> Board<'a> {
    pub fn new(problem: &'a Problem, placement: &[NodeId], graph: Graph) -> Self {
        let replicas = cost::replicas(problem, placement);
        let sole = replicas.iter().zip(&graph.sizes).map(|(tally, size)| match (tally.entries(), size) {
            (&[(cluster, _)], 1) => cluster,
            _ => SEVERAL,
        });
        let unit = graph.sizes.iter().map(|&size| 1.0 / f64::from(size.max(1))).collect();
        let nodes = problem.nodes.iter().enumerate().map(|(index, node)| (node.cluster.index(), NodeId::at(index)));
        let (layout, nodes) = (Layout::new(problem, placement), Lists::new(problem.clusters.len(), nodes));
        Self { problem, layout, sole: sole.collect(), replicas, unit, graph, nodes, trail: Vec::new() }
    }

    pub fn layout(&self) -> &Layout<'a> {
        &self.layout
    }

    pub fn node(&self, pod: PodId) -> NodeId {
        self.layout.placement()[pod.index()]
    }

    pub fn cluster(&self, pod: PodId) -> ClusterId {
        self.problem.cluster_of(self.node(pod))
    }

    pub fn workload(&self, pod: PodId) -> WorkloadId {
        self.problem.pods[pod.index()].workload
    }

    pub fn replicas(&self, workload: WorkloadId) -> &Tally<ClusterId> {
        &self.replicas[workload.index()]
    }

    /// The remote traffic that moving `pod` to `to` would save.
    pub fn saving(&self, pod: PodId, to: ClusterId) -> f64 {
        let (workload, from) = (self.workload(pod), self.cluster(pod));
        if from == to {
            return 0.0;
        }
        let own = self.replicas(workload);
        let (staying, waiting) = (own.get(from) - 1, own.get(to));
        let mut saving = 0.0;
        for edge in self.graph.edges(workload) {
            saving += match self.sole[edge.other.index()] {
                SEVERAL => self.tie(workload, edge, to, waiting) - self.tie(workload, edge, from, staying),
                cluster => edge.weight * f64::from(i8::from(cluster == to) - i8::from(cluster == from)),
            };
        }
        saving * self.unit[workload.index()]
    }

    /// Calls `visit` with parts of the traffic that one replica of `workload` would keep local in each cluster.
    /// That replica is now in `from`, unless it is new.
    pub fn pulls(&self, workload: WorkloadId, from: Option<ClusterId>, mut visit: impl FnMut(ClusterId, f64)) {
        let unit = self.unit[workload.index()];
        for edge in self.graph.edges(workload) {
            let sole = self.sole[edge.other.index()];
            if sole != SEVERAL {
                visit(sole, edge.weight * unit);
                continue;
            }
            for &(cluster, _) in self.replicas(edge.other).entries() {
                let beside = self.replicas(workload).get(cluster) - u32::from(from == Some(cluster));
                visit(cluster, self.tie(workload, edge, cluster, beside) * unit);
            }
        }
    }

    /// Whether `pod` may move to `node` now, by everything but room.
    pub fn check(&self, pod: PodId, node: NodeId) -> Result<(), Obstacle> {
        self.layout.check(pod, node)?;
        self.check_load(self.workload(pod), Some(self.cluster(pod)), self.problem.cluster_of(node))
    }

    /// A node of `cluster` that `pod` may move to now, by everything but the room left afterwards.
    ///
    /// If there is none, the obstacle is that of a node which is short of a resource only, or else of any node.
    pub fn node_in(&self, pod: PodId, cluster: ClusterId) -> Result<NodeId, Obstacle> {
        let mut obstacle = Obstacle::NodeRefused;
        for node in self.nodes_from(cluster, pod.index()) {
            match self.layout.check(pod, node) {
                Ok(()) if self.layout.is_closed(cluster) => return Err(Obstacle::Room),
                Ok(()) => return self.check_load(self.workload(pod), Some(self.cluster(pod)), cluster).map(|()| node),
                Err(Obstacle::Pinned) => return Err(Obstacle::Pinned),
                Err(found) if obstacle == Obstacle::NodeRefused || matches!(found, Obstacle::Resource(_)) => {
                    obstacle = found;
                }
                Err(_) => {}
            }
        }
        Err(obstacle)
    }

    /// The nodes of `cluster`, from one that depends on `offset`, so that pods do not pile on to a zone's first node.
    pub fn nodes_from(&self, cluster: ClusterId, offset: usize) -> impl Iterator<Item = NodeId> {
        let nodes = &self.nodes[cluster.index()];
        let (before, after) = nodes.split_at(if nodes.len() > 1 { offset % nodes.len() } else { 0 });
        after.iter().chain(before).copied()
    }

    /// The workload in its own cluster that `pod` keeps most traffic local with.
    pub fn partner(&self, pod: PodId) -> Option<WorkloadId> {
        let (workload, cluster) = (self.workload(pod), self.cluster(pod));
        let beside = self.replicas(workload).get(cluster) - 1;
        let ties =
            self.graph.edges(workload).iter().map(|edge| (edge.other, self.tie(workload, edge, cluster, beside)));
        ties.filter(|&(_, tie)| tie > 0.0).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(other, _)| other)
    }

    /// Whether a replica of `workload` may go from `from`, or from nowhere, to `to` without overloading any.
    pub fn check_load(&self, workload: WorkloadId, from: Option<ClusterId>, to: ClusterId) -> Result<(), Obstacle> {
        let Some(loads) = self.graph.loads.as_ref().filter(|loads| loads.concern(workload)) else { return Ok(()) };
        let mut after = self.replicas(workload).clone();
        from.into_iter().for_each(|from| after.remove(from));
        after.add(to, 1);
        if loads.allow(&self.replicas, &Change { workload, after: &after, from }) {
            Ok(())
        } else {
            Err(Obstacle::Load)
        }
    }

    /// Moves `pod` to `node`, whether or not it may.
    pub fn apply(&mut self, pod: PodId, node: NodeId) {
        self.trail.push((pod, self.node(pod)));
        self.put(pod, node);
    }

    /// The moves since the last [`Board::commit`], as each pod with the node that it left.
    pub fn trail(&self) -> &[(PodId, NodeId)] {
        &self.trail
    }

    /// Takes moves back until the trail has only `length` left.
    pub fn undo(&mut self, length: usize) {
        while self.trail.len() > length {
            let Some((pod, node)) = self.trail.pop() else { break };
            self.put(pod, node);
        }
    }

    /// Makes the moves so far final.
    pub fn commit(&mut self) {
        self.trail.clear();
    }

    fn put(&mut self, pod: PodId, node: NodeId) {
        let (workload, from, to) = (self.workload(pod).index(), self.cluster(pod), self.problem.cluster_of(node));
        self.layout.apply(pod, node);
        self.replicas[workload].remove(from);
        self.replicas[workload].add(to, 1);
        if self.sole[workload] != SEVERAL {
            self.sole[workload] = to;
        }
    }

    /// Places a replica that the graph's sizes count and the problem's pods lack.
    pub fn apply_new(&mut self, workload: WorkloadId, shape: ShapeId, node: NodeId) {
        self.layout.apply_new(shape, node);
        self.replicas[workload.index()].add(self.problem.cluster_of(node), 1);
    }

    /// What `edge` gives a replica of `workload` that joins `beside` others in `cluster`, before its share is applied.
    fn tie(&self, workload: WorkloadId, edge: &Edge, cluster: ClusterId, beside: u32) -> f64 {
        let unit = self.unit[workload.index()];
        let theirs = || f64::from(self.replicas(edge.other).get(cluster)) * self.unit[edge.other.index()];
        edge.weight
            * match edge.meeting {
                Meeting::Product => theirs(),
                Meeting::Least => {
                    (theirs() * f64::from(self.graph.sizes[workload.index()]) - f64::from(beside)).clamp(0.0, 1.0)
                }
                Meeting::Own => 2.0 * f64::from(beside) * unit,
            }
    }
}
