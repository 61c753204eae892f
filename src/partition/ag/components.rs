//! The components of a phase, and the traffic between them that the merge rule of appendix B counts.

use smallvec::{SmallVec, smallvec};

use super::classes::{Classes, Footprint};
use super::component_edges::{ComponentEdge, ComponentEdges, Pair, pair};
use crate::partition::model::{PodId, Problem, Role};

pub(crate) type Members = SmallVec<[PodId; 4]>;

/// Pods that are kept in one part for the rest of the phase.
#[derive(Clone, Debug, Default)]
pub(crate) struct Component {
    pub members: Members,
    /// The members that count towards k.
    pub volume: u32,
    pub footprint: Footprint,
    /// Some member cannot move.
    pub anchored: bool,
    /// What moving all of it costs: α|P| in the paper.
    price: f64,
    /// Those it has a edge with, and some that have since been absorbed.
    neighbours: SmallVec<[PodId; 4]>,
}

/// A partition of the pods.
#[derive(Clone, Debug)]
pub(crate) struct Components {
    pub classes: Classes,
    alpha: f64,
    leaders: Vec<PodId>,
    /// Indexed by leader; the others are empty.
    components: Vec<Component>,
    edges: ComponentEdges,
    /// Covers every component that is not a fresh singleton, so that ending a short phase takes little time.
    touched: Vec<PodId>,
    /// Whether a merge may be due that neither `credit` nor `merge` has just announced.
    has_backlog: bool,
}

impl Component {
    /// Roughly how many others it talks to.
    pub fn degree(&self) -> usize {
        self.neighbours.len()
    }

    fn of(problem: &Problem, classes: Classes, alpha: f64, pod: PodId) -> Self {
        let role = problem.pods[pod.index()].role;
        let volume = u32::from(role != Role::Outside);
        Self {
            members: smallvec![pod],
            volume,
            footprint: classes.footprint(volume),
            anchored: role != Role::Movable,
            price: problem.price(pod, alpha),
            neighbours: SmallVec::new(),
        }
    }
}

impl Components {
    /// Every pod on its own.
    pub fn new(problem: &Problem, alpha: f64) -> Self {
        let classes = Classes::new(problem);
        let components = problem.pod_ids().map(|pod| Component::of(problem, classes, alpha, pod)).collect();
        let leaders = problem.pod_ids().collect();
        Self {
            classes,
            alpha,
            leaders,
            components,
            edges: ComponentEdges::new(problem.pods.len()),
            touched: Vec::new(),
            has_backlog: false,
        }
    }

    /// Follows a change of problem. `survivors` maps a component's members to the pods that stay together.
    ///
    /// The lists of edges and of neighbours are renumbered where they are, since allocating them would take most of a round.
    pub fn remap(&mut self, problem: &Problem, alpha: f64, survivors: impl Fn(&[PodId]) -> Members) {
        let old = std::mem::replace(self, Self { has_backlog: true, ..Self::new(problem, alpha) });
        let unite = |component: &Component| {
            survivors(&component.members).into_iter().reduce(|leader, pod| self.merge(pair(leader, pod)).0)
        };
        let leaders: Vec<_> = old.components.iter().map(unite).collect();
        for (Component { mut neighbours, .. }, leader) in old.components.into_iter().zip(&leaders) {
            neighbours.retain(|other| leaders[other.index()].map(|new| *other = new).is_some());
            if let Some(leader) = leader.filter(|_| !neighbours.is_empty()) {
                self.components[leader.index()].neighbours = neighbours;
                self.touched.push(leader);
            }
        }
        self.edges.inherit(old.edges, &leaders);
    }

    pub fn alpha(&self) -> f64 {
        self.alpha
    }

    pub fn leader(&self, pod: PodId) -> PodId {
        self.leaders[pod.index()]
    }

    pub fn get(&self, leader: PodId) -> &Component {
        &self.components[leader.index()]
    }

    /// Brings the edges between the components of each two `pods` into the cache, and leaves their leaders there.
    pub fn fetch(&self, pods: &mut [[PodId; 2]]) {
        let leader = |pod: PodId| self.leaders.get(pod.index()).copied().unwrap_or(pod);
        pods.iter_mut().for_each(|pods| *pods = pair(leader(pods[0]), leader(pods[1])));
        self.edges.fetch(pods);
    }

    /// Counts traffic between two components. If that makes their merge due, returns how much was more than needed.
    pub fn credit(&mut self, ends: Pair, count: f64) -> Option<f64> {
        let edge = self.edge(ends);
        edge.weight += count;
        let ComponentEdge { weight, refusals, .. } = *edge;
        (refusals == 0 && self.is_due(ends, weight)).then(|| count.min(weight - self.threshold(ends)))
    }

    /// Every merge that is due, including those that were refused.
    pub fn due(&self) -> Vec<Pair> {
        if !self.has_backlog {
            return Vec::new();
        }
        self.edges.iter().filter(|&(ends, edge)| self.is_due(ends, edge.weight)).map(|(ends, _)| ends).collect()
    }

    /// How often the merge of `ends` was refused, or `None` if it is not due.
    pub fn refusals(&self, ends: Pair) -> Option<u32> {
        self.edges.get(ends).filter(|edge| self.is_due(ends, edge.weight)).map(|edge| edge.refusals)
    }

    /// Whether the traffic between `ends` has cost as much as moving every pod would.
    pub fn outweighs_everything(&self, ends: Pair) -> bool {
        self.edges.get(ends).is_some_and(|edge| edge.weight >= self.alpha * self.leaders.len() as f64)
    }

    pub fn refuse(&mut self, ends: Pair) {
        self.has_backlog = true;
        let edge = self.edge(ends);
        edge.refusals = edge.refusals.saturating_add(1);
    }

    /// Unites two components. Returns the leader, and the pairs whose weight this has raised.
    pub fn merge(&mut self, ends: Pair) -> (PodId, Vec<Pair>) {
        let [a, b] = ends;
        let (leader, other) = if self.get(a).members.len() >= self.get(b).members.len() { (a, b) } else { (b, a) };
        let absorbed = std::mem::take(&mut self.components[other.index()]);
        absorbed.members.iter().for_each(|pod| self.leaders[pod.index()] = leader);
        let component = &mut self.components[leader.index()];
        component.members.extend(absorbed.members);
        component.volume += absorbed.volume;
        component.footprint = self.classes.footprint(component.volume);
        component.anchored |= absorbed.anchored;
        component.price += absorbed.price;
        // Otherwise a merge only raises thresholds.
        self.has_backlog |= component.anchored;
        self.touched.push(leader);

        self.edges.remove(ends);
        let mut raised = Vec::new();
        for (neighbour, edge) in self.edges.detach(other, &absorbed.neighbours) {
            self.edge(pair(leader, neighbour)).weight += edge.weight;
            raised.push(pair(leader, neighbour));
        }
        (leader, raised)
    }

    /// Starts a phase. Returns the components of several pods that it has broken up.
    pub fn dissolve(&mut self, problem: &Problem) -> Vec<(PodId, Component)> {
        self.has_backlog = false;
        let mut broken = Vec::new();
        for leader in std::mem::take(&mut self.touched) {
            self.edges.clear(leader);
            self.components[leader.index()].neighbours.clear();
            if self.get(leader).members.len() > 1 {
                let component = std::mem::take(&mut self.components[leader.index()]);
                for &pod in &component.members {
                    self.leaders[pod.index()] = pod;
                    self.components[pod.index()] = Component::of(problem, self.classes, self.alpha, pod);
                }
                broken.push((leader, component));
            }
        }
        broken
    }

    fn is_due(&self, ends: Pair, weight: f64) -> bool {
        // No threshold is below α, and most edges are: this spares them two reads from far apart in memory.
        weight >= self.alpha && weight >= self.threshold(ends)
    }

    /// The price of the cheaper component, or of the only one that can move.
    fn threshold(&self, ends: Pair) -> f64 {
        match ends.map(|end| self.get(end)) {
            [fixed, free] | [free, fixed] if fixed.anchored && !free.anchored => free.price,
            [a, b] => a.price.min(b.price),
        }
    }

    #[inline]
    fn edge(&mut self, ends: Pair) -> &mut ComponentEdge {
        self.edges.entry(ends, || {
            for [end, other] in [ends, [ends[1], ends[0]]] {
                let neighbours = &mut self.components[end.index()].neighbours;
                if neighbours.is_empty() {
                    self.touched.push(end);
                }
                neighbours.push(other);
            }
        })
    }
}
