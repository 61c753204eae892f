//! Components of pods, and the requests between pods of different components.
//!
//! A_G's own components count requests only between whole components, and dissolve all at once. CREP and pCREP dissolve
//! a few at a time, and one of them keeps what each pod has exchanged with the rest.

use crate::partition::model::PodId;

/// A partition of the pods. A component is named by one of its pods, its leader.
#[derive(Clone, Debug)]
pub(super) struct Components {
    leaders: Vec<PodId>,
    /// Indexed by leader; the others are empty.
    members: Vec<Vec<PodId>>,
    /// For each pod, its requests with each other pod. Symmetric, and never within a component.
    edges: Vec<Vec<(PodId, u64)>>,
}

impl Components {
    /// Every pod on its own.
    pub fn new(pods: usize) -> Self {
        let leaders: Vec<_> = (0..pods).map(PodId::at).collect();
        Self { members: leaders.iter().map(|&pod| vec![pod]).collect(), leaders, edges: vec![Vec::new(); pods] }
    }

    pub fn pods(&self) -> usize {
        self.leaders.len()
    }

    pub fn leader(&self, pod: PodId) -> PodId {
        self.leaders[pod.index()]
    }

    pub fn leaders(&self) -> impl Iterator<Item = PodId> {
        (0..self.pods()).map(PodId::at).filter(|&pod| self.leader(pod) == pod)
    }

    pub fn members(&self, leader: PodId) -> &[PodId] {
        &self.members[leader.index()]
    }

    /// The number of pods in all of `leaders`' components.
    pub fn volume(&self, leaders: &[PodId]) -> usize {
        leaders.iter().map(|&leader| self.members(leader).len()).sum()
    }

    /// The leaders that a component has exchanged requests with, once for each pair of pods that has.
    pub fn neighbours(&self, leader: PodId) -> impl Iterator<Item = (PodId, u64)> {
        let edges = self.members(leader).iter().flat_map(|pod| &self.edges[pod.index()]);
        edges.map(|&(other, weight)| (self.leader(other), weight))
    }

    /// The requests between two components.
    pub fn between(&self, a: PodId, b: PodId) -> u64 {
        self.neighbours(a).filter(|&(other, _)| other == b).map(|(_, weight)| weight).sum()
    }

    /// Counts requests between pods of two components.
    pub fn credit(&mut self, a: PodId, b: PodId, count: u64) {
        *self.tie(a, b) += count;
        *self.tie(b, a) += count;
    }

    /// Takes back part of a credit.
    pub fn debit(&mut self, a: PodId, b: PodId, count: u64) {
        *self.tie(a, b) -= count;
        *self.tie(b, a) -= count;
    }

    /// Makes one component of several, forgets the requests among them, and returns its leader.
    pub fn unite(&mut self, leaders: &[PodId]) -> PodId {
        let leader = leaders[0];
        let members: Vec<_> = leaders.iter().flat_map(|old| std::mem::take(&mut self.members[old.index()])).collect();
        members.iter().for_each(|pod| self.leaders[pod.index()] = leader);
        for pod in &members {
            self.edges[pod.index()].retain(|(other, _)| self.leaders[other.index()] != leader);
        }
        self.members[leader.index()] = members;
        leader
    }

    /// Splits components into single pods, forgets the requests among them, and returns the pods.
    pub fn dissolve(&mut self, leaders: &[PodId]) -> Vec<PodId> {
        let leader = self.unite(leaders);
        let pods = std::mem::take(&mut self.members[leader.index()]);
        for &pod in &pods {
            self.leaders[pod.index()] = pod;
            self.members[pod.index()] = vec![pod];
        }
        pods
    }

    /// Forgets every request of `pod`.
    pub fn isolate(&mut self, pod: PodId) {
        for (other, _) in std::mem::take(&mut self.edges[pod.index()]) {
            self.edges[other.index()].retain(|&(partner, _)| partner != pod);
        }
    }

    fn tie(&mut self, pod: PodId, other: PodId) -> &mut u64 {
        let edges = &mut self.edges[pod.index()];
        let index = edges.iter().position(|&(partner, _)| partner == other).unwrap_or_else(|| {
            edges.push((other, 0));
            edges.len() - 1
        });
        &mut edges[index].1
    }
}
