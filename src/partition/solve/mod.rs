//! Searches for the placement with the least expected remote traffic plus the price of getting there.
//!
//! Every rule of the model is checked inside each step, work is bounded by count, and chance comes from a seed, so the
//! same input gives the same result.

mod annealing;
mod coarsening;
mod perturbation;
mod region;
mod state;

pub(super) use self::annealing::Search;
use super::{model::NodeId, partitioned_graph::PartitionedGraph};

/// With more pods than this, a search leaves alone those that have no better part.
pub(super) const MANY: usize = 4096;
/// A search's effort is for each pod that talks, up to this many.
const MOST_PODS: usize = 280;
/// A search first has moves at this share of their price. Gathering a team takes several moves that each lose, while
/// sending home a pod that did not pay takes one, so it is easier to go too far and come back.
const DRAFT_PRICE: f64 = 0.5;

/// How many perturbations a search gives each pod, beyond a quick refinement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effort(usize);

impl Effort {
    pub const QUICK: Self = Self(0);
    /// For an estimate.
    pub const ROUGH: Self = Self(300);
    pub const FULL: Self = Self(900);

    pub(crate) fn divided(self, parts: usize) -> Self {
        Self(self.0 / parts)
    }
}

/// Takes the partition to the wanted placement, with moves priced from `home`. Returns what that gains at their full price.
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
    let mut draft = Search::new(partition, home, alpha, seed).at_discount(k!("DRAFT", DRAFT_PRICE));
    let iterations =
        (k!("EFFORT", 1.0) * effort.0 as f64) as usize * draft.size().min(k!("MOST_PODS", MOST_PODS as f64) as usize);
    if k!("AFRESH", 1.0) > 0.0 {
        draft.consider_afresh();
    }
    if k!("PRE_REFINE", 1.0) > 0.0 {
        draft.refine();
    }
    draft.anneal_all(iterations);
    if k!("WEAK", 1.0) > 0.0 {
        draft.anneal_weak_ties(iterations / 6);
    }
    let mut search = Search::new(partition, home, alpha, seed);
    search.refine() + search.anneal_regions((iterations as f64 * k!("REGIONS", 0.2)) as usize)
}
