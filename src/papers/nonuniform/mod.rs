//! Nonuniform partitioning, from Makarychev and Makarychev, "Nonuniform Graph Partitioning with Unrelated Weights"
//! (ICALP 2014), sections 2 and 4. It is offline: one placement for the traffic of the whole trace, whatever the moves cost.
//!
//! Invariant: with d resources, of which the count of pods is one, no node holds more than 5d(1+ε) times its capacity of any, and no placement within
//! capacity cuts less traffic than the relaxation's value.
//!
//! Departures from the paper: the relaxation constrains each resource by itself, which implies the constraints of section
//! 4 and gives a higher bound. The separators are simpler, at a distortion of O(log n); that does not depend on the
//! smallest node, so section 3 is not needed. ε is at most 1. Of many roundings the one that overfills least is kept, and
//! the bound on the expected cut is for a single one.

#[cfg(feature = "sdp")]
mod bins;
#[cfg(feature = "sdp")]
mod relaxation;
#[cfg(feature = "sdp")]
mod rounding;
#[cfg(all(test, feature = "sdp"))]
mod tests;

use super::instance::{Instance, Refusal};
use crate::partition::model::{Link, NodeId};

/// A placement for a whole trace.
#[derive(Clone, Debug)]
pub struct Partition {
    /// Where the pods go.
    pub placement: Vec<NodeId>,
    /// The traffic that it cuts.
    pub cut: f64,
    /// No placement within capacity cuts less than this.
    pub relaxation: f64,
    /// For each node, what it holds as a multiple of its capacity: of pods, and then of each resource.
    pub fills: Vec<Vec<f64>>,
}

/// Solves the relaxation and rounds it.
#[cfg(feature = "sdp")]
pub fn solve(instance: Instance<'_>, rounds: &[Vec<Link>], seed: u64) -> Result<Partition, Refusal> {
    use super::instance::{cut, edges};

    let bins = bins::Bins::new(instance)?;
    let edges = edges(rounds.iter().flatten());
    let solution = relaxation::solve(&bins, &edges)?;
    let placement = bins.rename(rounding::best(&bins, &solution, &edges, seed), instance.start);
    Ok(Partition { cut: cut(&edges, &placement), relaxation: solution.value, fills: bins.fills(&placement), placement })
}

/// Refuses, since this binary has no solver.
#[cfg(not(feature = "sdp"))]
pub fn solve(_: Instance<'_>, _: &[Vec<Link>], _: u64) -> Result<Partition, Refusal> {
    Err(Refusal::NoSolver)
}
