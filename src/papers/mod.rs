//! The algorithms of the other papers, and the exact optimum, for comparison in `simulate`.
//!
//! They work in the papers' model: every pod is a workload of its own and may move anywhere, every node is a part,
//! counts are whole, and nothing changes between rounds.

pub mod a_s;
mod components;
pub mod crep;
pub mod driver;
pub mod greedy;
pub mod icb;
pub mod instance;
pub mod nonuniform;
pub mod opt;
pub mod pcrep;
mod reservations;
#[cfg(test)]
mod testing;

use self::instance::Refusal;
use crate::partition::{
    model::{NodeId, PodId},
    plan::AgProgress,
};

/// An algorithm as the papers state it: it reacts to each request, and its moves are made at once.
pub trait Online: Send {
    /// Reacts as it would to `count` requests in a row between two different pods, but not one at a time.
    fn request(&mut self, a: PodId, b: PodId, count: u64) -> Result<(), Refusal>;

    /// Where it has put the pods.
    fn placement(&self) -> &[NodeId];

    /// The phases that it has ended since this was last asked, if it has phases.
    fn take_progress(&mut self) -> AgProgress {
        AgProgress::default()
    }
}
