//! commgraph co-locates Kubernetes pods that talk a lot, when the traffic saved repays the move.
//!
//! The product is the `commgraph` binary, and [`run`] is the whole of this library's interface.

pub mod api;

mod cli;

pub mod cluster;

pub mod input;

mod migrate;

mod operator;

pub mod partition;

pub mod simulate;

pub mod traffic;

pub use cli::run;
