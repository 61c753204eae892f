//! Tries to bring two components into one part, moving others out of the way.

use super::assignment::Assignment;
use super::classes::Footprint;
use super::component_edges::Pair;
use super::components::Components;
use crate::partition::model::{NodeId, PartId, PodId};
use crate::partition::partitioned_graph::PartitionedGraph;
use crate::partition::plan::{Blocked, Obstacle};

/// Sums of allocations carry rounding errors.
const ROUNDING: f64 = 1e-6;
/// How many parts with space are tried for a displaced component, and how many components for a lack of resources.
const ATTEMPTS: usize = 32;

/// A merge that is due.
#[derive(Clone, Copy)]
pub(super) struct Merge<'m> {
    pub components: &'m Components,
    pub assignment: &'m Assignment,
    pub ends: Pair,
    /// Where the two are now.
    pub sources: [PartId; 2],
    /// What they will take up as one.
    pub footprint: Footprint,
}

/// A way to make a merge.
#[derive(Debug)]
pub(super) struct Repair {
    pub host: PartId,
    /// The other components that move, each with the part that it leaves.
    pub displaced: Vec<(PodId, PartId)>,
    pub moves: Vec<(PodId, NodeId)>,
}

/// One attempt at a merge. It works on the partition, and leaves the partition as it was.
pub(super) struct Trial<'t, 'a> {
    merge: Merge<'t>,
    partition: &'t mut PartitionedGraph<'a>,
    host: PartId,
    /// What the attempt adds to the assignment's parts.
    changes: Vec<(PartId, Footprint)>,
    displaced: Vec<(PodId, PartId)>,
    /// Moves that are decided and did not fit yet.
    waiting: Vec<(PodId, PartId)>,
}

impl Merge<'_> {
    pub fn members(&self) -> impl Iterator<Item = PodId> + Clone {
        self.ends.iter().flat_map(|&end| &self.components.get(end).members).copied()
    }
}

impl<'t, 'a> Trial<'t, 'a> {
    /// Assigns the merged component to `host`.
    pub fn new(merge: Merge<'t>, partition: &'t mut PartitionedGraph<'a>, host: PartId) -> Self {
        let freed = |end: usize| Footprint::default() - merge.components.get(merge.ends[end]).footprint;
        let changes = vec![(merge.sources[0], freed(0)), (merge.sources[1], freed(1)), (host, merge.footprint)];
        let waiting = merge.members().filter(|&pod| partition.part(pod) != host).map(|pod| (pod, host)).collect();
        Self { merge, partition, host, changes, displaced: Vec::new(), waiting }
    }

    /// Assigns another component to `to`, as the integer program has decided.
    pub fn assign(&mut self, leader: PodId, to: PartId) {
        self.book(leader, self.partition.part(leader), to);
        self.waiting.extend(self.merge.components.get(leader).members.iter().map(|&pod| (pod, to)));
    }

    /// Makes the assignments, and displaces whatever is in their way.
    pub fn run(mut self) -> Result<Repair, Blocked> {
        let mut receivers: Vec<_> = self.waiting.iter().map(|&(_, part)| part).chain([self.host]).collect();
        receivers.sort_unstable();
        receivers.dedup();
        let first = self.waiting.first().map_or(self.merge.ends[0], |&(pod, _)| pod);
        let outcome = self.push().and_then(|()| {
            let has_room = receivers.into_iter().all(|part| self.make_way(part));
            match self.waiting.iter().find_map(|&(pod, part)| self.refusal(pod, part)) {
                Some(blocked) => Err(blocked),
                None if has_room && self.waiting.is_empty() => Ok(()),
                None => Err(self.blocked(first, self.host, Obstacle::Room)),
            }
        });
        let moves = self.partition.trail().iter().map(|&(pod, _)| (pod, self.partition.node(pod))).collect();
        self.partition.undo(0);
        outcome.map(|()| Repair { host: self.host, displaced: self.displaced, moves })
    }

    /// Makes the waiting moves that fit. Fails if one is stopped by something that no displacement is likely to cure.
    fn push(&mut self) -> Result<(), Blocked> {
        loop {
            let before = self.waiting.len();
            let partition = &mut *self.partition;
            self.waiting
                .retain(|&(pod, to)| partition.node_in(pod, to).map(|node| partition.apply(pod, node)).is_err());
            if self.waiting.len() == before {
                break;
            }
        }
        let refusals = || self.waiting.iter().filter_map(|&(pod, part)| self.refusal(pod, part));
        let is_hopeless = |blocked: &Blocked| matches!(blocked.obstacle, Obstacle::Pinned | Obstacle::NodeRefused);
        if refusals().any(|blocked| matches!(blocked.obstacle, Obstacle::Resource(_))) {
            refusals().find(is_hopeless).map_or(Ok(()), Err)
        } else {
            refusals().next().map_or(Ok(()), Err)
        }
    }

    /// Displaces components from `part` until its signature, its allocation, its room and its resources all hold.
    fn make_way(&mut self, part: PartId) -> bool {
        if self.is_in_order(part) && self.left(part).allocation >= -ROUNDING {
            return true;
        }
        let components = self.merge.components;
        // A small merge displaces nothing: it goes to a part that has space (lines 19 to 21).
        if !self.merge.footprint.is_large() && self.left(part).allocation < -ROUNDING {
            return false;
        }
        let residents = self.movable_residents(part);
        let weights: Vec<_> = residents.iter().map(|&leader| components.get(leader).footprint.weight).collect();
        for index in lightest_cover(&weights, -self.left(part).weight) {
            self.displace(residents[index], part);
        }
        for &leader in residents.iter().filter(|&&leader| !components.get(leader).footprint.is_large()) {
            if self.left(part).allocation < -ROUNDING {
                self.displace(leader, part);
            }
        }
        for &leader in residents.iter().take(ATTEMPTS) {
            if self.push().is_err() || self.is_in_order(part) {
                break;
            }
            self.displace(leader, part);
        }
        self.push().is_ok() && self.is_in_order(part)
    }

    fn is_in_order(&self, part: PartId) -> bool {
        self.left(part).weight >= 0
            && !self.partition.occupancy().is_overfilled(part)
            && self.waiting.iter().all(|&(_, to)| to != part)
    }

    /// The smallest first, and among those the ones with fewest partners to lose.
    fn movable_residents(&self, part: PartId) -> Vec<PodId> {
        let components = self.merge.components;
        let is_free = |leader: &PodId| {
            !components.get(*leader).anchored
                && !self.merge.ends.contains(leader)
                && self.displaced.iter().all(|(other, _)| other != leader)
        };
        let mut residents: Vec<_> = self.merge.assignment.residents(part).iter().copied().filter(is_free).collect();
        residents.sort_by_cached_key(|&leader| (components.get(leader).volume, components.get(leader).degree()));
        residents
    }

    /// Any fit (section 4.2), trying first the space that the merge leaves. Does nothing if there is none.
    fn displace(&mut self, leader: PodId, from: PartId) {
        if self.partition.part(leader) != from {
            return;
        }
        let component = self.merge.components.get(leader);
        let mut attempts = 0;
        let changed: Vec<PartId> = self.changes.iter().map(|&(part, _)| part).collect();
        for to in
            self.merge.sources.into_iter().chain(self.merge.assignment.hosts(component.footprint, changed.into_iter()))
        {
            if to == from || !self.has_space(to, component.footprint, component.volume) {
                continue;
            }
            let length = self.partition.trail().len();
            let mut send = |&pod: &PodId| self.partition.node_in(pod, to).map(|node| self.partition.apply(pod, node));
            match component.members.iter().try_for_each(&mut send) {
                Ok(()) => return self.book(leader, from, to),
                Err(obstacle) => attempts += usize::from(obstacle != Obstacle::NodeRefused),
            }
            self.partition.undo(length);
            if attempts == ATTEMPTS {
                return;
            }
        }
    }

    fn has_space(&self, part: PartId, footprint: Footprint, volume: u32) -> bool {
        let left = self.left(part) - footprint;
        let awaited = || self.waiting.iter().filter(|&&(_, to)| to == part).count() as i64;
        left.weight >= 0
            && left.allocation >= -ROUNDING
            && self.partition.occupancy().spare(part) - awaited() >= i64::from(volume)
    }

    fn left(&self, part: PartId) -> Footprint {
        let changes = self.changes.iter().filter(|&&(changed, _)| changed == part);
        changes.fold(self.merge.assignment.unused(part), |left, &(_, change)| left - change)
    }

    fn book(&mut self, leader: PodId, from: PartId, to: PartId) {
        let footprint = self.merge.components.get(leader).footprint;
        self.changes.extend([(from, Footprint::default() - footprint), (to, footprint)]);
        self.displaced.push((leader, from));
    }

    fn refusal(&self, pod: PodId, part: PartId) -> Option<Blocked> {
        self.partition.node_in(pod, part).err().map(|obstacle| self.blocked(pod, part, obstacle))
    }

    fn blocked(&self, pod: PodId, part: PartId, obstacle: Obstacle) -> Blocked {
        Blocked { pod, to: self.partition.nodes_from(part, 0).next().unwrap_or(self.partition.node(pod)), obstacle }
    }
}

/// The indices of the subset of `weights` with the least sum that reaches `need`, preferring early ones. Empty if none.
fn lightest_cover(weights: &[i64], need: i64) -> Vec<usize> {
    let Ok(need @ 1..) = usize::try_from(need) else { return Vec::new() };
    let heaviest = weights.iter().copied().max().unwrap_or(0) as usize;
    // For each sum, the last item of the first subset that reached it.
    let mut last = vec![None; need + heaviest];
    for (index, weight) in weights.iter().map(|&weight| weight as usize).enumerate().filter(|&(_, weight)| weight > 0) {
        for sum in (0..need).rev() {
            if (sum == 0 || last[sum].is_some()) && last[sum + weight].is_none() {
                last[sum + weight] = Some(index);
            }
        }
        if last[need].is_some() {
            break;
        }
    }
    let mut sum = (need..last.len()).find(|&sum| last[sum].is_some()).unwrap_or(0);
    std::iter::from_fn(|| last[sum].inspect(|&index| sum -= weights[index] as usize)).collect()
}
