//! The algorithms: a problem and its traffic go in, moves with reasons come out.
//!
//! Nothing here knows of Kubernetes, Tokio, files or clocks, and no result depends on hash order.
//!
//! A *part* is a node or a zone, within which traffic is free. `model` is the input and `plan` the output. A round has
//! four steps: `forecast` the traffic, `solve` for the wanted placement, `order` the moves there, and `admit` those that
//! the rate limits allow. `planner` joins the middle two, and `hedged` runs it beside `ag`.

pub(crate) mod admit;
pub mod ag;
pub mod checkpoint;
pub mod cost;
pub(crate) mod dry_run;
mod forecast;
mod gains;
mod graph;
pub mod hedged;
mod lists;
pub mod model;
pub(crate) mod occupancy;
mod order;
mod partitioned_graph;
pub mod plan;
pub(crate) mod planner;
mod remap;
mod replicas;
pub(crate) mod routing;
mod rules;
mod solve;
pub(crate) mod steer;
pub mod stop;
mod tally;
#[cfg(test)]
mod tests;
mod wanted;

use self::{
    checkpoint::Learnt,
    model::Round,
    plan::{Forecast, Plan},
};

/// An online re-partitioning algorithm.
pub trait Algorithm: Send {
    /// Takes a round's traffic, which has been served already, and says what should move.
    fn round(&mut self, round: Round<'_>) -> Plan;

    /// The traffic that it expects after the last round.
    fn forecast(&self) -> Forecast;

    /// What it has learnt, if it has had a round and can be restored.
    fn checkpoint(&self) -> Option<Learnt> {
        None
    }

    /// Takes in the mean traffic of so many past rounds, before its first round, and moves nothing for it.
    fn recall(&mut self, _: Round<'_>, _rounds: u32) {}

    /// Carries on from a checkpoint, before its first round. The round's traffic is not read.
    fn restore(&mut self, _: Round<'_>, _: &Learnt) {}
}
