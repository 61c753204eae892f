//! Uses the pods that autoscalers, rollouts and drains create and delete anyway, which cost no move.
//!
//! `arrivals` chooses the node of each new pod, and `departures` the order in which replicas go. Both weigh what a place
//! saves now and whether the plan wants it. In a rollout they start from the best placement once its old pods have gone.

mod arrivals;
mod departures;
mod extended;
mod numbering;

pub use self::{arrivals::Place, departures::Floors, numbering::deletion_costs};
use super::model::{Link, NodeId, Problem, ShapeId, WorkloadId};

/// A choice is changed only to save this share of a replica's traffic.
const LEAST_GAIN: f64 = 0.05;

/// A placement, and the pods that are about to come and go. Neither kind is among the problem's pods.
#[derive(Clone, Copy)]
pub struct Churn<'a> {
    pub problem: &'a Problem,
    pub placement: &'a [NodeId],
    pub links: &'a [Link],
    /// The last plan's placement, as the node of each replica of the workloads that it would move.
    pub wanted: &'a [(WorkloadId, NodeId)],
    /// Those that wait for a node, and then those that have still to be created.
    pub new_pods: &'a [(WorkloadId, ShapeId)],
    /// Those that the new pods replace, the last to go first.
    pub old_pods: &'a [OldPod],
}

/// A pod of a revision that a rollout is replacing.
#[derive(Clone, Copy, Debug)]
pub struct OldPod {
    pub workload: WorkloadId,
    pub node: NodeId,
    /// What it holds of its node's `available`, and of counters' `fixed`.
    pub shape: ShapeId,
    pub serves: bool,
}
