//! The wanted placement, as steering sees it.
//!
//! A pod that is put where it saves most today may take the room of a heavier one, or follow a partner that is about to
//! leave. The plan has weighed all that, so each of its places is worth something beyond what it saves now.

use super::{
    model::{NodeId, PartId, Problem, WorkloadId},
    tally::Tally,
};

/// What a wanted place is worth, as a share of a replica's traffic.
const WORTH: f64 = 0.3;

/// For each workload, the replicas that are wanted in each part, and what each is worth there. The default wants none.
#[derive(Clone, Debug, Default)]
pub(super) struct Wanted(Vec<(Tally<PartId>, f64)>);

impl Wanted {
    /// `strength` gives a replica's traffic.
    pub fn new(problem: &Problem, places: &[(WorkloadId, NodeId)], strength: impl Fn(WorkloadId) -> f64) -> Self {
        let workloads = (0..problem.workloads.len()).map(WorkloadId::at);
        let mut wanted: Vec<_> = workloads.map(|workload| (Tally::default(), WORTH * strength(workload))).collect();
        places.iter().for_each(|&(workload, node)| wanted[workload.index()].0.add(problem.part_of(node), 1));
        Self(wanted)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// What it is worth that so many `pods` of `workload` are in `part`, `beside` so many others.
    pub fn worth(&self, workload: WorkloadId, part: PartId, beside: u32, pods: u32) -> f64 {
        let worth =
            |(places, each): &(Tally<PartId>, f64)| each * f64::from(places.get(part).saturating_sub(beside).min(pods));
        self.0.get(workload.index()).map_or(0.0, worth)
    }
}
