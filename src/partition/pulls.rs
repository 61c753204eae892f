//! Finds the cluster that a pod is most drawn to.

use super::board::Board;
use super::model::{ClusterId, PodId, Problem};

/// Scratch space, so that asking takes time in proportion to a pod's partners and not to the number of clusters.
pub(super) struct Pulls {
    totals: Vec<f64>,
    drawn: Vec<ClusterId>,
}

impl Pulls {
    pub fn new(problem: &Problem) -> Self {
        Self { totals: vec![0.0; problem.clusters.len()], drawn: Vec::new() }
    }

    /// The other cluster in which `pod` would save most, with that saving, which may be below zero.
    pub fn best(&mut self, board: &Board<'_>, pod: PodId) -> Option<(ClusterId, f64)> {
        let own = board.cluster(pod);
        board.pulls(board.workload(pod), Some(own), |cluster, pull| {
            self.totals[cluster.index()] += pull;
            self.drawn.push(cluster);
        });
        let here = std::mem::take(&mut self.totals[own.index()]);
        let totals = self.drawn.drain(..).map(|cluster| (cluster, std::mem::take(&mut self.totals[cluster.index()])));
        let best = totals.filter(|&(_, pull)| pull > 0.0).max_by(|a, b| a.1.total_cmp(&b.1));
        best.map(|(cluster, pull)| (cluster, pull - here))
    }
}
