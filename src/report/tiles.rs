//! Sums a placement up for drawing: each part's pods by workload, and the traffic between parts.

use std::collections::BTreeMap;

use crate::partition::model::{Link, NodeId, PartId, Problem, Routing, WorkloadId};

/// Only this many of the heaviest links are spread over pairs of parts. The rest would not show.
const MAX_LINKS: usize = 5000;

/// The pods of one workload in one part.
#[derive(Clone, Debug, Default)]
pub struct Tile {
    pub pods: u32,
    /// How many of them are in another part in the other placement.
    pub moved: u32,
    pub traffic: f64,
    pub local: f64,
}

pub struct Tiles {
    pub of_part: Vec<BTreeMap<WorkloadId, Tile>>,
    /// The traffic between each pair of parts, both ways together, the lower identifier first.
    pub between: BTreeMap<(PartId, PartId), f64>,
}

impl Tile {
    /// The share of its traffic that stays in the part, if it has any.
    pub fn local_share(&self) -> Option<f64> {
        (self.traffic > 0.0).then(|| (self.local / self.traffic).min(1.0))
    }
}

impl Tiles {
    pub fn new(problem: &Problem, placement: &[NodeId], other: &[NodeId], traffic: &[Link]) -> Self {
        let mut tiles = Self { of_part: vec![BTreeMap::new(); problem.parts.len()], between: BTreeMap::new() };
        let mut shares: Vec<BTreeMap<PartId, f64>> = vec![BTreeMap::new(); problem.workloads.len()];
        let sizes = problem.sizes();
        for ((pod, node), elsewhere) in problem.pods.iter().zip(placement).zip(other) {
            let part = problem.part_of(*node);
            let tile = tiles.tile(part, pod.workload);
            tile.pods += 1;
            tile.moved += u32::from(problem.part_of(*elsewhere) != part);
            *shares[pod.workload.index()].entry(part).or_default() += 1.0 / f64::from(sizes[pod.workload.index()]);
        }
        let mut links = traffic.to_vec();
        links.sort_by(|one, other| other.count.total_cmp(&one.count));
        for (rank, link) in links.iter().enumerate() {
            let (callers, callees) = (&shares[link.from.index()], &shares[link.to.index()]);
            let prefers_local = problem.workloads[link.to.index()].routing == Routing::Local;
            // What callers spread evenly over all the callee's replicas.
            let mut spread = 0.0;
            for (&at, share) in callers {
                let (sent, here) = (link.count * share, callees.get(&at).copied().unwrap_or(0.0));
                let kept = prefers_local && here > 0.0;
                let local = if kept { sent } else { sent * here };
                tiles.add(at, link.from, sent, local);
                if here > 0.0 {
                    tiles.add(at, link.to, if kept { sent } else { 0.0 }, local);
                }
                if !kept {
                    spread += sent;
                    for (&to, share) in callees.iter().filter(|(to, _)| rank < MAX_LINKS && **to != at) {
                        *tiles.between.entry((at.min(to), at.max(to))).or_default() += sent * share;
                    }
                }
            }
            callees.iter().for_each(|(&at, share)| tiles.add(at, link.to, spread * share, 0.0));
        }
        tiles
    }

    fn tile(&mut self, part: PartId, workload: WorkloadId) -> &mut Tile {
        self.of_part[part.index()].entry(workload).or_default()
    }

    fn add(&mut self, part: PartId, workload: WorkloadId, traffic: f64, local: f64) {
        let tile = self.tile(part, workload);
        tile.traffic += traffic;
        tile.local += local;
    }
}
