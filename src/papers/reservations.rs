//! Places the components of CREP and pCREP, each with space held beside it so that it moves rarely as it grows.

use std::cmp::Reverse;

use super::components::Components;
use super::instance::Instance;
use crate::partition::model::{NodeId, PodId, loads};

/// Invariant: on every node, pods + reserved + spare = room.
#[derive(Clone, Debug)]
pub(super) struct Reservations {
    placement: Vec<NodeId>,
    /// Indexed by leader.
    reserved: Vec<usize>,
    spare: Vec<usize>,
}

impl Reservations {
    /// Nothing is reserved. No node may start above its room.
    pub fn new(instance: Instance<'_>) -> Self {
        let spare = loads(instance.start, instance.nodes()).into_iter().map(|load| instance.room() - load).collect();
        Self { placement: instance.start.to_vec(), reserved: vec![0; instance.pods()], spare }
    }

    pub fn placement(&self) -> &[NodeId] {
        &self.placement
    }

    /// Each node's pods, reservations and spare room together.
    #[cfg(test)]
    pub fn accounted(&self) -> Vec<usize> {
        let mut sums = self.spare.clone();
        self.placement.iter().zip(&self.reserved).for_each(|(node, reserved)| sums[node.index()] += 1 + reserved);
        sums
    }

    /// Merges components in the space that one of them holds, or else where fewest pods must move, holding `fresh` more.
    ///
    /// Some node must have that much spare. Both papers show this by averaging.
    pub fn merge(&mut self, components: &mut Components, leaders: &[PodId], fresh: usize) {
        let volume = components.volume(leaders);
        let space = |leader: &PodId| components.members(*leader).len() + self.reserved[leader.index()];
        let roomiest = leaders.iter().max_by_key(|leader| space(leader)).filter(|leader| space(leader) >= volume);
        let held = roomiest.map(|leader| (self.placement[leader.index()], space(leader) - volume));
        self.release(leaders);
        let leader = components.unite(leaders);
        let mut present = vec![0; self.spare.len()];
        for pod in components.members(leader) {
            present[self.placement[pod.index()].index()] += 1;
            self.spare[self.placement[pod.index()].index()] += 1;
        }
        let (host, reserved) = held.unwrap_or_else(|| (self.host(volume + fresh, |node| present[node]), fresh));
        components.members(leader).iter().for_each(|pod| self.placement[pod.index()] = host);
        self.spare[host.index()] -= volume + reserved;
        self.reserved[leader.index()] = reserved;
    }

    /// Gives up what these components hold.
    pub fn release(&mut self, leaders: &[PodId]) {
        for leader in leaders {
            self.spare[self.placement[leader.index()].index()] += std::mem::take(&mut self.reserved[leader.index()]);
        }
    }

    /// Holds one place beside a single pod, which moves only if its node has none.
    pub fn reserve_one(&mut self, pod: PodId) {
        let home = self.placement[pod.index()].index();
        self.spare[home] += 1;
        let host = self.host(2, |node| usize::from(node == home));
        self.spare[host.index()] -= 2;
        self.placement[pod.index()] = host;
        self.reserved[pod.index()] = 1;
    }

    /// Of the nodes with `space` spare, the one where most is `present`, and then the emptiest.
    fn host(&self, space: usize, present: impl Fn(usize) -> usize) -> NodeId {
        let fitting = (0..self.spare.len()).filter(|&node| self.spare[node] >= space);
        let best = fitting.min_by_key(|&node| Reverse((present(node), self.spare[node])));
        NodeId::at(best.expect("the emptiest node has a whole share spare"))
    }
}
