//! Greedy, from Avin, Loukas, Pacut and Schmid, "Online Balanced Repartitioning" (DISC 2016), section 3: online
//! rematching, for k = 2 with no spare room.
//!
//! Invariant: no node holds more than two pods, and none has 3α remote requests on its counters.
//!
//! Departures from the paper: it does not say which pod of the node is u₁, so the busiest pair between the two nodes
//! meets. And a node may hold a single pod.

use std::collections::BTreeMap;

use super::Online;
use super::components::Components;
use super::instance::{Instance, Refusal};
use crate::partition::model::{NodeId, PodId};

/// The matching and its counters.
#[derive(Debug)]
pub struct Greedy {
    /// ⌈3α⌉.
    threshold: u64,
    placement: Vec<NodeId>,
    residents: Vec<Vec<PodId>>,
    /// Every pod stays on its own here, so this counts the remote requests of each pair.
    counters: Components,
}

impl Greedy {
    /// Needs k = 2.
    pub fn new(instance: Instance<'_>) -> Result<Self, Refusal> {
        if instance.share() != 2 {
            return Err(Refusal::Shape("a capacity of 2"));
        }
        instance.require_even("at most two pods on each node at the start")?;
        let mut residents = vec![Vec::new(); instance.nodes()];
        instance.problem.pod_ids().for_each(|pod| residents[instance.start[pod.index()].index()].push(pod));
        let (threshold, counters) = ((3.0 * instance.alpha).ceil() as u64, Components::new(instance.pods()));
        Ok(Self { threshold, placement: instance.start.to_vec(), residents, counters })
    }

    /// Each counter of a node: its own pod, the other pod, and the count.
    fn counters_of(&self, node: NodeId) -> impl Iterator<Item = (PodId, PodId, u64)> {
        let of_pod = |&pod: &PodId| self.counters.neighbours(pod).map(move |(other, count)| (pod, other, count));
        self.residents[node.index()].iter().flat_map(of_pod)
    }

    /// How many more remote requests `node` takes before it is rematched.
    fn patience(&self, node: NodeId) -> u64 {
        self.threshold - self.counters_of(node).map(|(_, _, count)| count).sum::<u64>()
    }

    fn rematch(&mut self, node: NodeId) {
        let mut totals = BTreeMap::new();
        for (_, other, count) in self.counters_of(node) {
            *totals.entry(self.placement[other.index()]).or_insert(0) += count;
        }
        let busiest = self.counters_of(node).max_by_key(|&(_, other, count)| {
            let peer = self.placement[other.index()];
            (totals[&peer], peer, count)
        });
        let Some((host, guest, _)) = busiest else { return };
        let peer = self.placement[guest.index()];
        let pods = [node, peer].map(|at| std::mem::take(&mut self.residents[at.index()])).concat();
        for pod in pods {
            let to = if pod == host || pod == guest { node } else { peer };
            self.placement[pod.index()] = to;
            self.residents[to.index()].push(pod);
            self.counters.isolate(pod);
        }
    }
}

impl Online for Greedy {
    fn request(&mut self, a: PodId, b: PodId, mut count: u64) -> Result<(), Refusal> {
        while count > 0 && self.placement[a.index()] != self.placement[b.index()] {
            let nodes = [a, b].map(|pod| self.placement[pod.index()]);
            let step = count.min(self.patience(nodes[0])).min(self.patience(nodes[1]));
            self.counters.credit(a, b, step);
            count -= step;
            if let Some(node) = nodes.into_iter().find(|&node| self.patience(node) == 0) {
                self.rematch(node);
            }
        }
        Ok(())
    }

    fn placement(&self) -> &[NodeId] {
        &self.placement
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::papers::testing::Case;

    #[test]
    fn nodes_keep_two_pods_and_counters_stay_below_three_alpha() {
        for seed in 0..20 {
            let mut case = Case::new(seed, 5, 2, 0.1, 2.5);
            let mut greedy = Greedy::new(case.instance()).unwrap();
            for (a, b, count) in case.requests(100, 9) {
                greedy.request(a, b, count).unwrap();
                case.assert_whole_and_within_room(&greedy, |pod| pod);
                assert!((0..5).all(|node| greedy.patience(NodeId(node)) > 0));
            }
        }
    }

    #[test]
    fn a_count_acts_as_that_many_requests() {
        Case::new(1, 5, 2, 0.1, 2.5).assert_counts_act_as_single_requests(Greedy::new);
    }
}
