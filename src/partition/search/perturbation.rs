//! One iteration of the search: pods move from one node to another, and others make way for them.

use rand::{Rng, RngExt, seq::IndexedRandom};
use smallvec::{SmallVec, smallvec};

use super::state::SearchState;
use crate::partition::model::{NodeId, PartId, PodId, WorkloadId};

/// How often a pod takes its close partners along, and how often two nodes exchange all that is not idle on them.
/// Both take dozens of times as long as a single move.
const BLOCKS: f64 = 0.05;
const EXCHANGES: f64 = 0.001;
/// The most pods in a block.
const BLOCK_SIZE: usize = 48;
/// A block around a pod with no replicas ends after this many draws in a row have found nobody new. Such teams are
/// mostly whole already, and drawing would take most of the search's time.
const SOLE_MISSES: usize = 8;
/// How many pods are compared for each eviction, and of how many draws each is the one with least traffic. A replica's
/// move takes longer to price, so the second pair is for making way for one.
const CANDIDATES: [(usize, usize); 2] = [(4, 1), (3, 3)];
/// How many nodes are drawn for each of those, and how many evictions may fail.
const DESTINATIONS: usize = 8;
const FAILURES: usize = 2;
/// An eviction seldom gains more than this many times α, so a perturbation that is further behind is given up.
const HOPE: f64 = 2.0;
/// How often the target is any part at all, for a single pod and for a block or an evicted pod, and how often it
/// is one that the pod's workload started in. Otherwise it is a partner's.
const ANY: f64 = 0.03;
const ANY_WHEN_ROAMING: f64 = 0.4;
const HOME: f64 = 0.15;

type Block = SmallVec<[PodId; 32]>;

/// Tries a random change around `pod`, and keeps it by the Metropolis rule. Returns its gain, or zero.
pub(super) fn perturb(state: &mut SearchState<'_, '_>, pod: PodId, temperature: f64, random: &mut impl Rng) -> f64 {
    let kind = random.random::<f64>();
    let Some(to) = target(state, pod, kind < BLOCKS + EXCHANGES, random) else { return 0.0 };
    let (from, least) = (state.partition.node(pod), temperature * (1.0 - random.random::<f64>()).ln());
    let mut perturbation = Perturbation { state, random, from, to, least, gain: 0.0 };
    let is_made = match kind {
        _ if kind < EXCHANGES => perturbation.exchange(),
        _ if kind < BLOCKS + EXCHANGES => perturbation.shift_block(pod),
        _ => perturbation.shift_one(pod),
    };
    let gain = perturbation.gain;
    if is_made && gain >= least {
        state.accept();
        gain
    } else {
        state.partition.undo(0);
        0.0
    }
}

/// A node for `pod` in another part, which is open to it.
fn target(state: &SearchState<'_, '_>, pod: PodId, roams: bool, random: &mut impl Rng) -> Option<NodeId> {
    let (partition, draw) = (&*state.partition, random.random::<f64>());
    let is_other = |part| part != partition.part(pod) && state.is_open(pod, part);
    if !state.region.is_empty() {
        let partner = if roams || draw < 0.5 { None } else { state.partner(pod, random) };
        let near = partner.map(|partner| partition.node(partner)).filter(|node| state.region.contains(node));
        let node = near.or_else(|| state.region.choose(random).copied())?;
        return is_other(partition.problem.part_of(node)).then_some(node);
    }
    let part = if draw < if roams { ANY_WHEN_ROAMING } else { ANY } {
        PartId::at(random.random_range(0..partition.problem.parts.len()))
    } else {
        let partner = if draw < 1.0 - HOME { state.partner(pod, random) } else { None };
        partner.map(|partner| partition.part(partner)).or_else(|| state.home(pod, random))?
    };
    is_other(part).then(|| partition.nodes_from(part, random.next_u32() as usize).next())?
}

/// A change under way. Its moves are the partition's trail, and no pod makes two.
struct Perturbation<'k, 'b, 'a, R> {
    state: &'k mut SearchState<'b, 'a>,
    random: &'k mut R,
    from: NodeId,
    to: NodeId,
    /// The gain that it must reach, which is at most zero.
    least: f64,
    gain: f64,
}

impl<R: Rng> Perturbation<'_, '_, '_, R> {
    fn shift_one(&mut self, pod: PodId) -> bool {
        // A swap that pays only on the other pod's side is found on that pod's turn.
        let gain = self.state.gain(pod, self.to);
        gain >= self.least && self.force(pod, gain) && self.make_way(pod, false)
    }

    fn shift_block(&mut self, pod: PodId) -> bool {
        let block = self.block(pod);
        self.force_all(&block) && self.gain >= self.least && block.iter().all(|&pod| self.make_way(pod, true))
    }

    /// Lets a whole team move to a bigger node, or to the one where most of it started, without breaking up first.
    fn exchange(&mut self) -> bool {
        let state = &*self.state;
        let attached = |node| state.residents(node).iter().copied().filter(|&pod| !state.is_idle(pod)).collect();
        let (going, mut coming): (Block, Block) = (attached(self.from), attached(self.to));
        coming.sort_by(|&a, &b| state.strength(b).total_cmp(&state.strength(a)));
        if !self.force_all(&going) {
            return false;
        }
        for pod in coming {
            self.send(pod, self.from);
        }
        let mut rest: Block = self.state.residents(self.to).into();
        going.iter().all(|&pod| {
            while self.is_overfull(pod) {
                let Some(other) = rest.pop().filter(|_| self.gain >= self.least) else { return false };
                self.send(other, self.from);
            }
            true
        })
    }

    /// `pod` and partners on its node, drawn by traffic until the draws find few new ones.
    fn block(&mut self, pod: PodId) -> Block {
        let partition = &*self.state.partition;
        let size = self.random.random_range(2..=BLOCK_SIZE);
        let mut block: Block = smallvec![pod];
        let is_sole = partition.graph.sizes[partition.workload(pod).index()] == 1;
        let (mut draws, mut misses, most_misses) = (0, 0, if is_sole { SOLE_MISSES } else { usize::MAX });
        while block.len() < size && misses < (2 * block.len() + 2).min(most_misses) {
            draws += 1;
            let is_new =
                |other: &PodId| !block.contains(other) && partition.trail().iter().all(|(moved, _)| moved != other);
            let neighbour = self.state.neighbour(block[draws % block.len()], self.random);
            let found =
                neighbour.and_then(|workload| self.state.replicas_on(workload, partition.node(pod)).find(is_new));
            misses = if found.is_some() { 0 } else { misses + 1 };
            block.extend(found);
        }
        block
    }

    fn force_all(&mut self, pods: &[PodId]) -> bool {
        pods.iter().all(|&pod| self.force(pod, self.state.gain(pod, self.to)))
    }

    /// Moves `pod` to the target if its rules allow, even if that overfills it.
    fn force(&mut self, pod: PodId, gain: f64) -> bool {
        let is_allowed = self.state.is_open(pod, self.part(self.to))
            && self.state.partition.occupancy().check_but_resources(pod, self.to).is_ok();
        if is_allowed {
            self.state.partition.apply(pod, self.to);
            self.gain += gain;
        }
        is_allowed
    }

    /// Moves `pod` from the target to `node`, if it is still there and fits.
    fn send(&mut self, pod: PodId, node: NodeId) {
        if self.state.partition.node(pod) == self.to && self.fits(pod, node) {
            self.gain += self.state.gain(pod, node);
            self.state.partition.apply(pod, node);
        }
    }

    /// Evicts pods, or whole blocks, from the target until `pod`, which is on it, fits.
    fn make_way(&mut self, pod: PodId, in_blocks: bool) -> bool {
        let mut failures = 0;
        while self.is_overfull(pod) {
            let hope = if failures == 0 { HOPE * self.state.alpha } else { 0.0 };
            if self.gain + hope < self.least || failures > FAILURES {
                return false;
            }
            failures += usize::from(!self.evict(in_blocks));
        }
        true
    }

    fn evict(&mut self, in_blocks: bool) -> bool {
        let partition = &*self.state.partition;
        let Some(came) = partition.trail().first().map(|&(pod, _)| partition.workload(pod)) else { return false };
        let (count, draws) = CANDIDATES[usize::from(partition.graph.sizes[came.index()] > 1)];
        let candidates = (0..count).filter_map(|_| self.candidate(came, draws));
        let Some((gain, pod, node)) = candidates.max_by(|a, b| a.0.total_cmp(&b.0)) else { return false };
        let block = if in_blocks && gain < -self.state.alpha { self.block(pod) } else { smallvec![pod] };
        self.state.partition.apply(pod, node);
        self.gain += gain;
        block[1..].iter().for_each(|&pod| self.send(pod, node));
        true
    }

    /// A pod on the target, a node that it fits, and the gain of that move.
    fn candidate(&mut self, came: WorkloadId, draws: usize) -> Option<(f64, PodId, NodeId)> {
        let state = &*self.state;
        let drawn = (0..draws).filter_map(|_| state.resident(self.to, self.random));
        // Sending back a replica of the workload that came would change nothing.
        let others = drawn.filter(|&pod| state.partition.workload(pod) != came);
        let pod = others.min_by(|&a, &b| state.strength(a).total_cmp(&state.strength(b)))?;
        // A swap is tried first or second, by chance.
        let swap = usize::from(self.random.random::<bool>());
        let node = (0..DESTINATIONS).find_map(|draw| {
            let node = if draw == swap { self.from } else { target(self.state, pod, true, self.random)? };
            self.fits(pod, node).then_some(node)
        })?;
        Some((self.state.gain(pod, node), pod, node))
    }

    fn is_overfull(&self, pod: PodId) -> bool {
        let occupancy = self.state.partition.occupancy();
        occupancy.is_overfilled(self.part(self.to)) || occupancy.is_overdrawn(pod)
    }

    fn fits(&self, pod: PodId, node: NodeId) -> bool {
        let (partition, part) = (&*self.state.partition, self.part(node));
        (partition.occupancy().spare(part) > 0 || partition.occupancy().is_closed(part))
            && self.state.is_open(pod, part)
            && partition.occupancy().check(pod, node).is_ok()
    }

    fn part(&self, node: NodeId) -> PartId {
        self.state.partition.problem.part_of(node)
    }
}
