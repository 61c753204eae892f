//! Turns watched objects into a snapshot for the algorithms: sizes, fit, who may move, and routing.
//!
//! ```text
//! objects/      what is kept of each Kubernetes object
//! cache/        all of those, as a ClusterState: kept up to date by watches, or loaded once
//! scope         which pods and nodes a CommGraph selects
//! eligibility   whether a pod may move at all, or else the Hold that says why not
//! opt_outs      what the pod's owners allow
//! replacement   how its replacement would differ from it
//! images        which tags have moved, and which nodes can give it its images
//! drain         whether it can stop without losing requests
//! revisions     how often each workload rolls out
//! snapshot/     one CommGraph's view of the state, as a partition::Problem
//! inventory     the state as the sources of traffic see it
//! ```

pub mod api_call;
pub mod cache;
pub mod call_graph;
mod drain;
pub mod eligibility;
pub mod hold;
mod images;
pub mod inventory;
mod label_index;
pub mod objects;
pub mod opt_outs;
pub mod replacement;
pub mod revisions;
pub mod routing;
pub mod scope;
pub mod snapshot;
#[cfg(test)]
pub mod testing;
pub mod windows;
