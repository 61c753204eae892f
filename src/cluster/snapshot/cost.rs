//! What a round's traffic cost on the real placement, and what it would have cost had nothing moved.

use std::collections::BTreeMap;

use super::Snapshot;
use crate::{
    partition::{
        cost::local_shares,
        model::{Link, NodeId, WorkloadId},
    },
    traffic::observation::{Flow, PodAt},
};

/// Amounts of traffic, in the metric's unit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TrafficCost {
    pub traffic: f64,
    pub remote: f64,
    pub remote_if_unmoved: f64,
}

/// The traffic of one link, by what its source says of where it went.
#[derive(Default)]
struct Seen {
    local: f64,
    remote: f64,
    unplaced: f64,
}

impl Snapshot {
    /// A flow between two known pods is counted as it went, and any other by the model of routing.
    pub fn cost<'a>(&'a self, flows: &'a [Flow]) -> TrafficCost {
        let part = |pod: &'a PodAt| self.cluster.part_of(&pod.node, self.graph.spec.topology);
        let mut cost = TrafficCost::default();
        let mut seen: BTreeMap<(WorkloadId, WorkloadId), Seen> = BTreeMap::new();
        for flow in flows {
            let crossed = flow.from.pod.as_ref().zip(flow.to.pod.as_ref()).map(|(from, to)| part(from) != part(to));
            let mut links = self.workload_ids.links(flow).peekable();
            cost.traffic += flow.count;
            if links.peek().is_none() && crossed != Some(false) {
                // One end has gone. Nothing says that a move of ours made this traffic local, or remote.
                cost.remote += flow.count;
                cost.remote_if_unmoved += flow.count;
            }
            for link in links {
                let seen = seen.entry((link.from, link.to)).or_default();
                *match crossed {
                    Some(true) => &mut seen.remote,
                    Some(false) => &mut seen.local,
                    None => &mut seen.unplaced,
                } += link.count;
            }
        }
        let link = |(&(from, to), seen): (&(WorkloadId, WorkloadId), &Seen)| Link {
            from,
            to,
            count: seen.local + seen.remote + seen.unplaced,
        };
        let links: Vec<Link> = seen.iter().map(link).collect();
        let unmoved: Vec<NodeId> = self.candidates.iter().map(|candidate| candidate.unmoved_node).collect();
        let shares = local_shares(&self.problem, &self.real_placement(), &links).into_iter().zip(local_shares(
            &self.problem,
            &unmoved,
            &links,
        ));
        for ((seen, link), (now, before)) in seen.values().zip(&links).zip(shares) {
            let remote = seen.remote + seen.unplaced * (1.0 - now);
            cost.remote += remote;
            // Only the difference comes from the model, so the two costs are equal until something moves.
            cost.remote_if_unmoved += (remote + link.count * (now - before)).clamp(0.0, link.count);
        }
        cost
    }
}
