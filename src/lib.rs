//! commgraph co-locates Kubernetes pods that talk a lot, when the traffic saved repays the move.
//!
//! The product is the `commgraph` binary. This library has no stable interface.

pub mod api;

pub mod partition;

pub mod traffic;
