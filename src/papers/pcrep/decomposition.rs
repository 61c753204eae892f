//! The connectivity decomposition: a tree of light cuts that proves no set of components to be well connected.
//!
//! A set is split into a sequence of subsets, each tied by less than the threshold to all the later ones together, and so
//! on down to single components. A request adds to just one of these cuts, and the graph is looked at again only when
//! that cut reaches the threshold. Subsets are found as by Chang et al., whom the thesis follows: contract what a maximum
//! adjacency order shows to be inseparable, and take off whatever is then tied too lightly.

use std::collections::{BinaryHeap, VecDeque};

use smallvec::{SmallVec, smallvec};

use crate::{papers::components::Components, partition::model::PodId};

type Subset = SmallVec<[PodId; 4]>;

/// The tree.
#[derive(Debug)]
pub(super) struct Decomposition {
    threshold: u64,
    /// For each leader, the subsets that hold it, outermost first. Later subsets of a set have higher numbers.
    paths: Vec<SmallVec<[usize; 2]>>,
    /// For each subset, the weight between it and the later subsets of its set.
    cuts: Vec<u64>,
}

/// The graph of a set of components, some of them contracted.
struct Contraction<'a> {
    components: &'a Components,
    threshold: u64,
    vertices: Vec<Subset>,
    /// Each leader's vertex, or `None` outside the set.
    vertex_of: Vec<Option<u32>>,
}

/// The largest set among `leaders` with no cut below `threshold`, if there is one. There may not be two.
pub(super) fn connected_within(components: &Components, threshold: u64, leaders: &[PodId]) -> Option<Vec<PodId>> {
    Decomposition::empty(components, threshold).decompose(components, leaders.iter().copied().collect())
}

impl Decomposition {
    /// Decomposes a graph that has no well-connected set.
    pub fn new(components: &Components, threshold: u64) -> Self {
        let mut tree = Self::empty(components, threshold);
        let connected = tree.decompose(components, components.leaders().collect());
        debug_assert_eq!(connected, None, "Lemma 4");
        tree
    }

    /// Takes note of requests that `components` has just counted. If they connect a set, returns it and is spent.
    pub fn credit(&mut self, components: &Components, ends: [PodId; 2], count: u64) -> Option<Vec<PodId>> {
        let [a, b] = ends.map(|end| &self.paths[end.index()]);
        let depth = a.iter().zip(b).take_while(|(a, b)| a == b).count();
        let first = a[depth].min(b[depth]);
        self.cuts[first] += count;
        if self.cuts[first] < self.threshold {
            return None;
        }
        let is_affected = |leader: &PodId| {
            let path = &self.paths[leader.index()];
            path.get(depth).is_some_and(|&subset| subset >= first) && path[..depth] == a[..depth]
        };
        let affected: Subset = components.leaders().filter(is_affected).collect();
        affected.iter().for_each(|leader| self.paths[leader.index()].truncate(depth));
        let connected = self.decompose(components, affected);
        // The cuts of subsets that were replaced would pile up.
        if connected.is_none() && self.cuts.len() > 64 * components.pods() {
            *self = Self::new(components, self.threshold);
        }
        connected
    }

    fn empty(components: &Components, threshold: u64) -> Self {
        Self { threshold, paths: vec![SmallVec::new(); components.pods()], cuts: Vec::new() }
    }

    /// Grows the tree below `set`, and stops at a subset that cannot be split.
    fn decompose(&mut self, components: &Components, set: Subset) -> Option<Vec<PodId>> {
        let mut pending = vec![set];
        while let Some(set) = pending.pop() {
            let subsets = Contraction::new(components, self.threshold, &set).split();
            if subsets.len() == 1 && set.len() > 1 {
                return Some(set.into_vec());
            }
            for (subset, cut) in subsets {
                subset.iter().for_each(|leader| self.paths[leader.index()].push(self.cuts.len()));
                self.cuts.push(cut);
                pending.extend(Some(subset).filter(|subset| subset.len() > 1));
            }
        }
        None
    }
}

impl<'a> Contraction<'a> {
    fn new(components: &'a Components, threshold: u64, set: &[PodId]) -> Self {
        let mut graph = Self { components, threshold, vertices: Vec::new(), vertex_of: vec![None; components.pods()] };
        graph.set_vertices(set.iter().map(|&leader| smallvec![leader]).collect());
        graph
    }

    /// The subsets in order, each with its cut. No well-connected set is divided, and a single subset is such a set.
    fn split(mut self) -> Vec<(Subset, u64)> {
        let mut subsets = Vec::new();
        while !self.vertices.is_empty() {
            self.peel(&mut subsets);
            self.contract();
        }
        subsets
    }

    /// Takes off vertices until all that are left weigh at least the threshold.
    fn peel(&mut self, subsets: &mut Vec<(Subset, u64)>) {
        let degree = |vertex| self.edges(vertex).map(|(_, weight)| weight).sum();
        let mut degrees: Vec<u64> = (0..self.vertices.len()).map(degree).collect();
        let mut light: Vec<_> = (0..degrees.len()).filter(|&vertex| degrees[vertex] < self.threshold).collect();
        // The lightest go first, which leaves every cut the most requests to go before it is looked at again.
        light.sort_by_key(|&vertex| degrees[vertex]);
        let mut light = VecDeque::from(light);
        while let Some(vertex) = light.pop_front() {
            self.edges(vertex).for_each(|(other, weight)| {
                let was_heavy = degrees[other] >= self.threshold;
                degrees[other] -= weight;
                if was_heavy && degrees[other] < self.threshold {
                    light.push_back(other);
                }
            });
            let subset = std::mem::take(&mut self.vertices[vertex]);
            subset.iter().for_each(|leader| self.vertex_of[leader.index()] = None);
            subsets.push((subset, degrees[vertex]));
        }
    }

    /// Scans the vertices, the most strongly tied to the scanned first. An edge that takes such a tie to the threshold
    /// crosses no lighter cut (Nagamochi and Ibaraki), and after [`Self::peel`] the last vertex has such an edge.
    fn contract(&mut self) {
        let size = self.vertices.len();
        let (mut ties, mut scanned) = (vec![0; size], vec![false; size]);
        let mut parents: Vec<_> = (0..size).collect();
        let left = (0..size).filter(|&vertex| !self.vertices[vertex].is_empty());
        let mut queue: BinaryHeap<_> = left.map(|vertex| (0, vertex)).collect();
        while let Some((_, vertex)) = queue.pop() {
            if std::mem::replace(&mut scanned[vertex], true) {
                continue;
            }
            self.edges(vertex).filter(|&(other, _)| !scanned[other]).for_each(|(other, weight)| {
                ties[other] += weight;
                queue.push((ties[other], other));
                if ties[other] >= self.threshold {
                    let [a, b] = [vertex, other].map(|end| root(&mut parents, end));
                    parents[b] = a;
                }
            });
        }
        let mut merged = vec![Subset::new(); size];
        for (vertex, subset) in self.vertices.drain(..).enumerate() {
            merged[root(&mut parents, vertex)].extend(subset);
        }
        merged.retain(|subset| !subset.is_empty());
        self.set_vertices(merged);
    }

    fn set_vertices(&mut self, vertices: Vec<Subset>) {
        for (vertex, subset) in (0..).zip(&vertices) {
            subset.iter().for_each(|leader| self.vertex_of[leader.index()] = Some(vertex));
        }
        self.vertices = vertices;
    }

    /// The other end and the weight of each edge of `vertex`. An end may repeat.
    fn edges(&self, vertex: usize) -> impl Iterator<Item = (usize, u64)> {
        let ties = self.vertices[vertex].iter().flat_map(|&leader| self.components.neighbours(leader));
        let edges = ties.filter_map(|(other, weight)| Some((self.vertex_of[other.index()]? as usize, weight)));
        edges.filter(move |&(other, _)| other != vertex)
    }
}

fn root(parents: &mut [usize], mut vertex: usize) -> usize {
    while parents[vertex] != vertex {
        parents[vertex] = parents[parents[vertex]];
        vertex = parents[vertex];
    }
    vertex
}
