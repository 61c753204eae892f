//! The algorithms: a problem and its traffic go in, moves with reasons come out.
//!
//! Nothing here knows of Kubernetes, Tokio, files or clocks, and no result depends on hash order.

pub(crate) mod advice;
pub mod ag;
mod board;
mod carry;
pub mod cost;
mod graph;
pub mod hedged;
pub(crate) mod layout;
mod lists;
mod load;
mod memory;
pub mod model;
pub(crate) mod papers;
pub mod plan;
mod pulls;
mod replicas;
mod rules;
mod schedule;
mod search;
pub(crate) mod steer;
mod tally;
#[cfg(test)]
mod tests;
pub(crate) mod walk;

use model::Round;
use plan::{Forecast, Plan};

/// An online re-partitioning algorithm.
pub trait Algorithm: Send {
    /// Takes a round's traffic, which has been served already, and says what should move.
    fn round(&mut self, round: Round<'_>) -> Plan;

    /// The traffic that it expects after the last round.
    fn forecast(&self) -> Forecast;
}
