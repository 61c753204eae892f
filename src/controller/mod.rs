//! What the reconcilers of moves, steering and routing share: their context, their errors and their Events.

pub mod context;
pub mod error;
mod events;
mod refusals;
