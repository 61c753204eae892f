//! Which components each part holds, and how much of it they take up.

use fixedbitset::FixedBitSet;

use super::classes::Footprint;
use super::components::Components;
use crate::partition::model::{NodeId, PartId, PodId, Problem};

/// The assignment of components to parts. A part's signature is the weights of its large residents.
#[derive(Clone, Debug)]
pub(super) struct Assignment {
    residents: Vec<Vec<PodId>>,
    used: Vec<Footprint>,
    /// k for signatures, and (1+ε)k for allocations.
    capacities: Vec<Footprint>,
    /// The parts whose signature has weight to spare. In a full cluster they are few.
    open: FixedBitSet,
}

impl Assignment {
    pub fn new(problem: &Problem, placement: &[NodeId], components: &Components) -> Self {
        let capacity =
            |share| Footprint { weight: i64::from(share), allocation: (1.0 + problem.epsilon) * f64::from(share) };
        let mut assignment = Self {
            residents: vec![Vec::new(); problem.parts.len()],
            used: vec![Footprint::default(); problem.parts.len()],
            capacities: problem.parts.iter().map(|part| capacity(part.share)).collect(),
            open: FixedBitSet::with_capacity(problem.parts.len()),
        };
        assignment.parts().for_each(|part| assignment.set_used(part, Footprint::default()));
        for leader in problem.pod_ids().filter(|&pod| components.leader(pod) == pod) {
            assignment.enter(leader, components.get(leader).footprint, problem.part_of(placement[leader.index()]));
        }
        assignment
    }

    pub fn parts(&self) -> impl Iterator<Item = PartId> + Clone + use<> {
        (0..self.used.len()).map(PartId::at)
    }

    /// In order, the parts that may have space for `footprint` once `relieved` have given some up.
    pub fn hosts(&self, footprint: Footprint, relieved: impl Iterator<Item = PartId>) -> impl Iterator<Item = PartId> {
        let mut hosts = self.open.clone();
        hosts.extend(relieved.map(PartId::index));
        if footprint.weight == 0 {
            hosts.insert_range(..);
        }
        hosts.into_ones().map(PartId::at)
    }

    /// The leaders of the components in `part`.
    pub fn residents(&self, part: PartId) -> &[PodId] {
        &self.residents[part.index()]
    }

    /// What `part` has left. One that is above its share is not drained for that: it just has nothing left.
    pub fn unused(&self, part: PartId) -> Footprint {
        let left = self.capacities[part.index()] - self.used[part.index()];
        Footprint { weight: left.weight.max(0), allocation: left.allocation.max(0.0) }
    }

    /// The most that the signature of `part` may weigh.
    pub fn limit(&self, part: PartId) -> i64 {
        self.capacities[part.index()].weight.max(self.used[part.index()].weight)
    }

    pub fn enter(&mut self, leader: PodId, footprint: Footprint, part: PartId) {
        self.residents[part.index()].push(leader);
        self.set_used(part, self.used[part.index()] + footprint);
    }

    pub fn leave(&mut self, leader: PodId, footprint: Footprint, part: PartId) {
        let residents = &mut self.residents[part.index()];
        let index = residents.iter().position(|&other| other == leader).expect("a component leaves where it entered");
        residents.swap_remove(index);
        self.set_used(part, self.used[part.index()] - footprint);
    }

    fn set_used(&mut self, part: PartId, used: Footprint) {
        self.used[part.index()] = used;
        self.open.set(part.index(), self.unused(part).weight > 0);
    }
}
