//! One iteration of the search: pods move from one node to another, and others make way for them.

use rand::{Rng, RngExt};
use smallvec::smallvec;

use super::state::{Block, SearchState};
use crate::partition::model::{NodeId, PartId, PodId, WorkloadId};

/// The most pods in a block.
const BLOCK_SIZE: usize = 48;
/// How many nodes are drawn for a pod that may be evicted.
const DESTINATIONS: usize = 8;
/// How often the target is any part at all, for a single pod and for a block or an evicted pod, and how often it
/// is one that the pod's workload started in. Otherwise it is a partner's.
const ANY: f64 = 0.03;
const ANY_WHEN_ROAMING: f64 = 0.4;
const HOME: f64 = 0.15;

/// How the changes around one kind of pod are drawn.
#[derive(Clone, Copy)]
struct Neighbourhood {
    /// How often the pod takes its close partners along.
    blocks: f64,
    /// A block ends after this many draws in a row have found nobody new.
    misses: usize,
    /// How many pods are compared for each eviction, and of how many draws each is the one with least traffic.
    candidates: usize,
    draws: usize,
    /// How many evictions may fail.
    failures: usize,
    /// An eviction seldom gains more than this many times α, so a perturbation that is further behind is given up.
    hope: f64,
}

/// For a pod with no replicas. Its team is mostly whole already, and can also follow it one by one.
const SOLE: Neighbourhood = Neighbourhood { blocks: 0.015, misses: 8, candidates: 6, draws: 1, failures: 2, hope: 2.0 };
/// A replica's move takes longer to price, and saves little unless many others follow.
const REPLICA: Neighbourhood =
    Neighbourhood { blocks: 0.25, misses: usize::MAX, candidates: 3, draws: 3, failures: 0, hope: 0.5 };

/// Tries a random change around `pod`, and keeps it by the Metropolis rule. Returns its gain, or zero.
pub(super) fn perturb(state: &mut SearchState<'_, '_>, pod: PodId, temperature: f64, random: &mut impl Rng) -> f64 {
    let neighbourhood = neighbourhood(state, pod);
    let is_block = random.random_bool(neighbourhood.blocks);
    let Some(to) = target(state, pod, is_block, random) else { return 0.0 };
    let (from, least) = (state.partition.node(pod), temperature * (1.0 - random.random::<f64>()).ln());
    let mut perturbation = Perturbation { state, random, neighbourhood, from, to, least, gain: 0.0 };
    let is_made = if is_block { perturbation.shift_block(pod) } else { perturbation.shift_one(pod) };
    let gain = perturbation.gain;
    if is_made && gain >= least && state.partition.is_trail_safe() {
        state.accept();
        gain
    } else {
        state.partition.undo(0);
        0.0
    }
}

fn neighbourhood(state: &SearchState<'_, '_>, pod: PodId) -> Neighbourhood {
    if state.partition.graph.sizes[state.partition.workload(pod).index()] == 1 { SOLE } else { REPLICA }
}

/// A node for `pod` in another part, which is open to it.
fn target(state: &SearchState<'_, '_>, pod: PodId, roams: bool, random: &mut impl Rng) -> Option<NodeId> {
    let (partition, draw) = (&*state.partition, random.random::<f64>());
    let is_other = |part| part != partition.part(pod) && state.is_open(pod, part);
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
    /// That of the pod which the change started with.
    neighbourhood: Neighbourhood,
    from: NodeId,
    to: NodeId,
    /// The gain that it must reach, which is at most zero.
    least: f64,
    gain: f64,
}

impl<R: Rng> Perturbation<'_, '_, '_, R> {
    fn shift_one(&mut self, pod: PodId) -> bool {
        // A swap that pays only on the other pod's side is found on that pod's turn.
        if !self.is_allowed(pod) {
            return false;
        }
        self.gain = self.state.gain(pod, self.to);
        self.gain >= self.least && self.force(pod) && self.make_way(pod, false)
    }

    fn shift_block(&mut self, pod: PodId) -> bool {
        let block = self.block(pod);
        self.gain = self.state.gain_of_block(&block, self.to);
        self.gain >= self.least && self.force_all(&block) && block.iter().all(|&pod| self.make_way(pod, true))
    }

    fn block(&mut self, pod: PodId) -> Block {
        let (size, misses) = (self.random.random_range(2..=BLOCK_SIZE), neighbourhood(self.state, pod).misses);
        self.state.draw_block(pod, size, misses, self.random)
    }

    fn force_all(&mut self, pods: &[PodId]) -> bool {
        pods.iter().all(|&pod| self.force(pod))
    }

    /// Whether its rules let `pod` go to the target, even if that overfills it.
    fn is_allowed(&self, pod: PodId) -> bool {
        self.state.is_open(pod, self.part(self.to))
            && self.state.partition.occupancy().check_but_resources(pod, self.to).is_ok()
    }

    fn force(&mut self, pod: PodId) -> bool {
        self.is_allowed(pod) && {
            self.state.partition.apply(pod, self.to);
            true
        }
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
            let hope = if failures == 0 { self.neighbourhood.hope * self.state.alpha } else { 0.0 };
            if self.gain + hope < self.least || failures > self.neighbourhood.failures {
                return false;
            }
            failures += usize::from(!self.evict(in_blocks));
        }
        true
    }

    fn evict(&mut self, in_blocks: bool) -> bool {
        let partition = &*self.state.partition;
        let Some(came) = partition.trail().first().map(|&(pod, _)| partition.workload(pod)) else { return false };
        let candidates = (0..self.neighbourhood.candidates).filter_map(|_| self.candidate(came));
        let Some((gain, pod, node)) = candidates.max_by(|a, b| a.0.total_cmp(&b.0)) else { return false };
        let block = if in_blocks && gain < -self.state.alpha { self.block(pod) } else { smallvec![pod] };
        self.state.partition.apply(pod, node);
        self.gain += gain;
        block[1..].iter().for_each(|&pod| self.send(pod, node));
        true
    }

    /// A pod on the target, a node that it fits, and the gain of that move.
    fn candidate(&mut self, came: WorkloadId) -> Option<(f64, PodId, NodeId)> {
        let state = &*self.state;
        let drawn = (0..self.neighbourhood.draws).filter_map(|_| state.resident(self.to, self.random));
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
