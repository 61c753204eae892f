//! How many replicas of each workload are in each cluster.

use super::model::{ClusterId, NodeId, Problem, WorkloadId};
use super::tally::Tally;

/// The most cells that full rows may take up, at four bytes each.
const MAX_CELLS: usize = 1 << 18;

/// Sparse counts, repeated in whichever form the inner loops of a search read fastest.
#[derive(Clone, Debug)]
pub(super) struct Replicas {
    tallies: Vec<Tally<ClusterId>>,
    shortcuts: Vec<Shortcut>,
    cells: Vec<u32>,
}

#[derive(Clone, Copy, Debug)]
enum Shortcut {
    /// The workload is one pod, in this cluster.
    Sole(ClusterId),
    /// Its count in every cluster is in `cells`, from this index on.
    Row(u32),
    None,
}

impl Replicas {
    pub fn new(problem: &Problem, placement: &[NodeId]) -> Self {
        let mut tallies = vec![Tally::default(); problem.workloads.len()];
        for (pod, &node) in problem.pods.iter().zip(placement) {
            tallies[pod.workload.index()].add(problem.cluster_of(node), 1);
        }
        let (clusters, mut cells) = (problem.clusters.len(), Vec::new());
        let shortcut = |tally: &Tally<ClusterId>| match *tally.entries() {
            [(cluster, 1)] => Shortcut::Sole(cluster),
            [_, ..] if cells.len() + clusters <= MAX_CELLS => {
                let start = cells.len();
                cells.resize(start + clusters, 0);
                tally.entries().iter().for_each(|&(cluster, count)| cells[start + cluster.index()] = count);
                Shortcut::Row(start as u32)
            }
            _ => Shortcut::None,
        };
        Self { shortcuts: tallies.iter().map(shortcut).collect(), tallies, cells }
    }

    /// Indexed by workload.
    pub fn tallies(&self) -> &[Tally<ClusterId>] {
        &self.tallies
    }

    pub fn of(&self, workload: WorkloadId) -> &Tally<ClusterId> {
        &self.tallies[workload.index()]
    }

    #[inline]
    pub fn count(&self, workload: WorkloadId, cluster: ClusterId) -> u32 {
        match self.shortcuts[workload.index()] {
            Shortcut::Sole(own) => u32::from(own == cluster),
            Shortcut::Row(start) => self.cells[start as usize + cluster.index()],
            Shortcut::None => self.of(workload).get(cluster),
        }
    }

    /// The cluster of a workload that is one pod.
    #[inline]
    pub fn sole(&self, workload: WorkloadId) -> Option<ClusterId> {
        match self.shortcuts[workload.index()] {
            Shortcut::Sole(cluster) => Some(cluster),
            _ => None,
        }
    }

    pub fn shift(&mut self, workload: WorkloadId, from: ClusterId, to: ClusterId) {
        let tally = &mut self.tallies[workload.index()];
        tally.remove(from);
        tally.add(to, 1);
        match &mut self.shortcuts[workload.index()] {
            Shortcut::Sole(cluster) => *cluster = to,
            Shortcut::Row(start) => {
                self.cells[*start as usize + from.index()] -= 1;
                self.cells[*start as usize + to.index()] += 1;
            }
            Shortcut::None => {}
        }
    }

    /// Counts a replica that the placement lacks.
    pub fn add(&mut self, workload: WorkloadId, cluster: ClusterId) {
        self.tallies[workload.index()].add(cluster, 1);
        self.shortcuts[workload.index()] = Shortcut::None;
    }
}
