//! Finds the part to which moving a pod gains most.

use super::{
    model::{PartId, PodId, Problem},
    partitioned_graph::PartitionedGraph,
};

/// Scratch space, so that asking takes time in proportion to a pod's partners and not to the number of parts.
pub(super) struct Gains {
    totals: Vec<f64>,
    touched: Vec<PartId>,
}

impl Gains {
    pub fn new(problem: &Problem) -> Self {
        Self { totals: vec![0.0; problem.parts.len()], touched: Vec::new() }
    }

    /// The other part in which `pod` would save most, if that is more than `least`, which is not negative.
    pub fn best(&mut self, partition: &PartitionedGraph<'_>, pod: PodId, least: f64) -> Option<PartId> {
        let own = partition.part(pod);
        // Most pods have more traffic in their own part than in all others together, which is much quicker to find out.
        let (mut here, mut away) = (0.0, 0.0);
        partition.connectivity(partition.workload(pod), Some(own), |part, weight| {
            let stays = f64::from(part == own);
            (here, away) = (here + weight * stays, away + weight * (1.0 - stays));
        });
        if away - here <= least {
            return None;
        }
        partition.connectivity(partition.workload(pod), Some(own), |part, weight| {
            self.totals[part.index()] += weight;
            self.touched.push(part);
        });
        self.totals[own.index()] = 0.0;
        let totals = self.touched.drain(..).map(|part| (part, std::mem::take(&mut self.totals[part.index()])));
        let best = totals.filter(|&(_, weight)| weight > 0.0).max_by(|a, b| a.1.total_cmp(&b.1));
        best.filter(|&(_, weight)| weight - here > least).map(|(part, _)| part)
    }
}
