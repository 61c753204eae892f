//! Reads sidecars, Prometheus and `spec.edges`, and gives counts between workloads.
//!
//! ```text
//! scrape or query reply --dialect--> readings --index--> tally --owners--> observation
//!       (series)                     (names)          (one source)        (all sources)
//! ```
//!
//! Two rules hold throughout. Each request is counted once, however many observers saw it and however late it is read.
//! And data that is failed, partial or empty is unknown, never zero.

mod access;
pub mod collector;
pub mod credentials;
mod dialect;
pub mod directory;
pub mod edges;
mod exposition;
mod index;
pub mod observation;
mod owners;
mod presets;
pub mod prometheus;
pub mod reading;
mod report;
mod roster;
mod round;
pub mod saved;
mod sidecars;
mod tally;
#[cfg(test)]
mod testing;

pub use access::{Access, download};
