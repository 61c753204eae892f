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

    /// The other cluster in which `pod` would save most, if that is more than `least`, which is not negative.
    pub fn best(&mut self, board: &Board<'_>, pod: PodId, least: f64) -> Option<ClusterId> {
        let own = board.cluster(pod);
        // Most pods are held where they are by more than all that draws them away, which is much quicker to find out.
        let (mut here, mut away) = (0.0, 0.0);
        board.pulls(board.workload(pod), Some(own), |cluster, pull| {
            let stays = f64::from(cluster == own);
            (here, away) = (here + pull * stays, away + pull * (1.0 - stays));
        });
        if away - here <= least {
            return None;
        }
        board.pulls(board.workload(pod), Some(own), |cluster, pull| {
            self.totals[cluster.index()] += pull;
            self.drawn.push(cluster);
        });
        self.totals[own.index()] = 0.0;
        let totals = self.drawn.drain(..).map(|cluster| (cluster, std::mem::take(&mut self.totals[cluster.index()])));
        let best = totals.filter(|&(_, pull)| pull > 0.0).max_by(|a, b| a.1.total_cmp(&b.1));
        best.filter(|&(_, pull)| pull - here > least).map(|(cluster, _)| cluster)
    }
}
