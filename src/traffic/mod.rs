//! Reads sidecars, Prometheus and `spec.edges`, and gives counts between workloads.

pub mod directory;
pub mod observation;
