//! Reads the API server, or saved manifests, into a cache of trimmed objects.
//!
//! `objects` is what is kept of each Kubernetes object, and `cache` holds all of those as a `ClusterState`.

pub mod api_call;
pub mod cache;
pub mod objects;
#[cfg(test)]
pub mod testing;
