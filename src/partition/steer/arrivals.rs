//! Gives each new pod one of the places that are wanted for its workload.

use std::cmp::Reverse;

use super::{
    Churn,
    extended::{Extended, best_move, is_worth_steering},
};
use crate::partition::model::{NodeId, PodId, ShapeId, WorkloadId};

/// Where a new pod goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Node(NodeId),
    /// An old pod still holds its room.
    Later,
    /// No node that may take it is better than any other.
    Anywhere,
}

impl Churn<'_> {
    /// A place for each of the first new pods. `may_wait` says for each whether it can wait for an old pod to end.
    pub fn arrivals(&self, may_wait: &[bool]) -> Vec<Place> {
        let gated = &self.new_pods[..may_wait.len()];
        let talks =
            |&(workload, _): &(WorkloadId, _)| self.links.iter().any(|it| it.from == workload || it.to == workload);
        if !gated.iter().any(talks) {
            return vec![Place::Anywhere; gated.len()];
        }
        let (present, (end, mut pods)) = (Extended::at_present(self), Extended::at_end(self));
        let (mut wanted, least) = end.solve(&pods, &present);
        let mut indifferent: Vec<_> = pods.extract_if(.., |pod| !is_worth_steering(&wanted, *pod, least)).collect();

        // A rollout may pause at any point, so each pod must also be safe beside those that exist now.
        let mut now = present.partition(gated);
        let take = |(&(workload, shape), &may_wait): (&(WorkloadId, ShapeId), &bool)| {
            let is_alike = |pod: &PodId| {
                let like = &end.problem.pods[pod.index()];
                (like.workload, like.shape) == (workload, shape)
            };
            let fits = |node: NodeId| now.occupancy().check_new(shape, node).is_ok();
            let is_safe = |node: NodeId| now.routes.allow_new(workload, node);
            let places: Vec<PodId> = pods.iter().copied().filter(is_alike).collect();
            // Of the places that its workload will have, it takes one that no old pod is filling meanwhile.
            let merit = |&pod: &PodId| {
                let [later, present] =
                    [&wanted, &now].map(|it| i64::from(it.replicas().count(workload, wanted.part(pod))));
                (is_safe(wanted.node(pod)), later - present, Reverse(pod))
            };
            let (pod, node) = match places.iter().filter(|&&pod| fits(wanted.node(pod))).map(merit).max() {
                Some((true, _, Reverse(pod))) => (pod, wanted.node(pod)),
                Some((false, _, Reverse(pod))) => {
                    let safe = best_move(&wanted, pod, |node| fits(node) && is_safe(node));
                    (pod, safe.map_or(wanted.node(pod), |(_, node)| node))
                }
                None if let Some(at) = indifferent.iter().position(is_alike) => {
                    indifferent.swap_remove(at);
                    return Place::Anywhere;
                }
                None if may_wait && !places.is_empty() => return Place::Later,
                // It gives up the place that is worth least.
                None => {
                    let instead = |&pod: &PodId| {
                        let safe = best_move(&wanted, pod, |node| fits(node) && is_safe(node));
                        Some((safe.or_else(|| best_move(&wanted, pod, fits))?, pod))
                    };
                    let best = places.iter().filter_map(instead).max_by(|a, b| a.0.0.total_cmp(&b.0.0));
                    let Some(((_, node), pod)) = best else { return Place::Anywhere };
                    (pod, node)
                }
            };
            pods.retain(|&other| other != pod);
            wanted.apply(pod, node);
            wanted.commit();
            now.apply_new(workload, shape, node);
            Place::Node(node)
        };
        gated.iter().zip(may_wait).map(take).collect()
    }
}
