//! Searches for the placement with the least expected remote traffic plus the price of getting there.
//!
//! Every rule of the model is checked inside each step, work is bounded by count, and chance comes from a seed, so the
//! same input gives the same result.

mod annealing;
mod coarsening;
mod perturbation;
mod state;

use std::ops::RangeInclusive;

pub(super) use self::annealing::Search;
use super::{model::NodeId, partitioned_graph::PartitionedGraph};

/// With more pods than this, a search leaves alone those that have no better part.
pub(super) const MANY: usize = 4096;
/// A search's effort is for each pod that talks, but a tiny cluster needs more and a large one cannot wait for as much.
const PODS: RangeInclusive<usize> = 8..=280;
/// A search first has moves at this share of their price. Gathering a team takes several moves that each lose, while
/// sending home a pod that did not pay takes one, so it is easier to go too far and come back.
pub(super) const DRAFT_PRICE: f64 = 0.5;

/// How many perturbations a search gives each pod, beyond a quick refinement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effort(usize);

impl Effort {
    pub const QUICK: Self = Self(0);
    /// For an estimate.
    pub const ROUGH: Self = Self(400);
    pub const FULL: Self = Self(1200);

    pub(crate) fn divided(self, parts: usize) -> Self {
        Self(self.0 / parts)
    }
}

/// Takes the partition to the wanted placement, with moves priced from `home`. Returns what its last refinement gains.
pub(super) fn solve(
    partition: &mut PartitionedGraph<'_>,
    home: &[NodeId],
    alpha: f64,
    effort: Effort,
    seed: u64,
) -> f64 {
    if effort == Effort::QUICK {
        return Search::new(partition, home, alpha, seed).refine();
    }
    let mut draft = Search::new(partition, home, alpha, seed).at_discount(DRAFT_PRICE);
    draft.consider_afresh();
    draft.anneal_all(effort.0 * draft.size().clamp(*PODS.start(), *PODS.end()));
    let mut search = Search::new(partition, home, alpha, seed);
    // Among a few pods, the best placement at full price may be nothing like the draft.
    search.anneal_all(effort.0 * PODS.start());
    search.refine()
}
