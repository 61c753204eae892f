//! Reads sidecars, Prometheus and `spec.edges`, and gives counts between workloads.
//!
//! ```text
//! sources/    fetch: scrape sidecars, query Prometheus, read spec.edges or a saved file
//! formats/    parse: a series becomes a Reading, an edge between the names that its labels give
//! resolve/    look the names up in the Inventory of pods, and add the readings up as flows
//! collector   run every source of a CommGraph, and merge their flows into one Observation
//! ```
//!
//! Three rules hold throughout. Each request is counted once, however many observers saw it and however late it is
//! read. Data that is failed, partial or empty is unknown, never zero. And what is read but not counted is accounted
//! for in a `LeftOut`.

mod access;
pub mod collector;
pub mod credentials;
pub mod formats;
pub mod inventory;
pub mod left_out;
pub mod observation;
pub mod resolve;
pub mod sources;
#[cfg(test)]
mod testing;

pub use self::access::{Access, download};
