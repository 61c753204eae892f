//! Which components each cluster holds, and how much of it they take up.

use fixedbitset::FixedBitSet;

use super::classes::Footprint;
use super::components::Components;
use crate::partition::model::{ClusterId, NodeId, PodId, Problem};

/// The assignment of components to clusters. A cluster's signature is the weights of its large residents.
#[derive(Clone, Debug)]
pub(super) struct Ledger {
    residents: Vec<Vec<PodId>>,
    used: Vec<Footprint>,
    /// k for signatures, and (1+ε)k for allocations.
    capacities: Vec<Footprint>,
    /// The clusters whose signature has weight to spare. In a full cluster they are few.
    open: FixedBitSet,
}

impl Ledger {
    pub fn new(problem: &Problem, placement: &[NodeId], components: &Components) -> Self {
        let capacity =
            |share| Footprint { weight: i64::from(share), allocation: (1.0 + problem.epsilon) * f64::from(share) };
        let mut ledger = Self {
            residents: vec![Vec::new(); problem.clusters.len()],
            used: vec![Footprint::default(); problem.clusters.len()],
            capacities: problem.clusters.iter().map(|cluster| capacity(cluster.share)).collect(),
            open: FixedBitSet::with_capacity(problem.clusters.len()),
        };
        ledger.clusters().for_each(|cluster| ledger.set_used(cluster, Footprint::default()));
        for leader in problem.pod_ids().filter(|&pod| components.leader(pod) == pod) {
            ledger.enter(leader, components.get(leader).footprint, problem.cluster_of(placement[leader.index()]));
        }
        ledger
    }

    pub fn clusters(&self) -> impl Iterator<Item = ClusterId> + Clone + use<> {
        (0..self.used.len()).map(ClusterId::at)
    }

    /// In order, the clusters that may have space for `footprint` once `relieved` have given some up.
    pub fn hosts(
        &self,
        footprint: Footprint,
        relieved: impl Iterator<Item = ClusterId>,
    ) -> impl Iterator<Item = ClusterId> {
        let mut hosts = self.open.clone();
        hosts.extend(relieved.map(ClusterId::index));
        if footprint.weight == 0 {
            hosts.insert_range(..);
        }
        hosts.into_ones().map(ClusterId::at)
    }

    /// The leaders of the components in `cluster`.
    pub fn residents(&self, cluster: ClusterId) -> &[PodId] {
        &self.residents[cluster.index()]
    }

    /// What `cluster` has left. One that is above its share is not drained for that: it just has nothing left.
    pub fn unused(&self, cluster: ClusterId) -> Footprint {
        let left = self.capacities[cluster.index()] - self.used[cluster.index()];
        Footprint { weight: left.weight.max(0), allocation: left.allocation.max(0.0) }
    }

    /// The most that the signature of `cluster` may weigh.
    pub fn limit(&self, cluster: ClusterId) -> i64 {
        self.capacities[cluster.index()].weight.max(self.used[cluster.index()].weight)
    }

    pub fn enter(&mut self, leader: PodId, footprint: Footprint, cluster: ClusterId) {
        self.residents[cluster.index()].push(leader);
        self.set_used(cluster, self.used[cluster.index()] + footprint);
    }

    pub fn leave(&mut self, leader: PodId, footprint: Footprint, cluster: ClusterId) {
        let residents = &mut self.residents[cluster.index()];
        let index = residents.iter().position(|&other| other == leader).expect("a component leaves where it entered");
        residents.swap_remove(index);
        self.set_used(cluster, self.used[cluster.index()] - footprint);
    }

    fn set_used(&mut self, cluster: ClusterId, used: Footprint) {
        self.used[cluster.index()] = used;
        self.open.set(cluster.index(), self.unused(cluster).weight > 0);
    }
}
