//! Sums a placement up for drawing: each part's pods by workload, and the traffic between parts.

use std::collections::BTreeMap;

use crate::partition::{
    model::{Link, NodeId, PartId, Problem, WorkloadId},
    routing::Router,
};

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
        for ((pod, node), elsewhere) in problem.pods.iter().zip(placement).zip(other) {
            let part = problem.part_of(*node);
            let tile = tiles.tile(part, pod.workload);
            tile.pods += 1;
            tile.moved += u32::from(problem.part_of(*elsewhere) != part);
        }
        let router = Router::new(problem, placement, traffic);
        for link in traffic {
            router.deal(link, |from, to, share| {
                let (from, to, sent) = (problem.part_of(from), problem.part_of(to), link.count * share);
                tiles.add(from, link.from, sent, from == to);
                tiles.add(to, link.to, sent, from == to);
                if from != to {
                    *tiles.between.entry((from.min(to), from.max(to))).or_default() += sent;
                }
            });
        }
        tiles
    }

    fn tile(&mut self, part: PartId, workload: WorkloadId) -> &mut Tile {
        self.of_part[part.index()].entry(workload).or_default()
    }

    /// A Service may deal a link to another workload than it names, which then has no tile to show it.
    fn add(&mut self, part: PartId, workload: WorkloadId, traffic: f64, is_local: bool) {
        if let Some(tile) = self.of_part[part.index()].get_mut(&workload) {
            tile.traffic += traffic;
            tile.local += if is_local { traffic } else { 0.0 };
        }
    }
}
