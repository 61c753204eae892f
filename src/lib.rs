//! commgraph co-locates Kubernetes pods that talk a lot, when the traffic saved repays the move.
//!
//! The product is the `commgraph` binary, and [`run`] is the whole of this library's interface.

mod analysis;
mod api;
mod check;
mod cli;
mod cluster;
mod controller;
mod format;
mod migration;
mod operator;
mod papers;
mod parallel;
mod report;
mod routing;
mod snapshot;
mod steering;
mod terminal;
mod traffic;

// These are reachable only so that the benchmarks can run them. They may change in any release.
#[doc(hidden)]
pub mod input;
#[doc(hidden)]
pub mod partition;
#[doc(hidden)]
pub mod simulate;

pub use cli::run;
