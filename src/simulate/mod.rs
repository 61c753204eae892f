//! Replays traffic against an algorithm, in a world where every move is made at once.

pub(crate) mod adversary;
pub(crate) mod compare;
mod contender;
pub(crate) mod contest;
pub(crate) mod entrant;
pub(crate) mod number;
pub mod replay;
pub mod scenario;
mod sizes;
pub mod synthetic;
pub(crate) mod tuning;

pub use contender::Contender;
