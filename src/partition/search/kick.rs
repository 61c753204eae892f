//! One step of the search: pods move from one node to another, and others make way for them.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use smallvec::{SmallVec, smallvec};

use super::position::Position;
use crate::partition::model::{ClusterId, NodeId, PodId};

/// How often a pod takes its close partners along, and how often two nodes exchange all that is not idle on them.
/// Both take dozens of times as long as a single move.
const BLOCKS: f64 = 0.05;
const EXCHANGES: f64 = 0.001;
/// The most pods in a block.
const BLOCK_SIZE: usize = 48;
/// How many pods are compared for each eviction, and how many evictions may fail.
const CANDIDATES: usize = 2;
const FAILURES: usize = 2;
/// An eviction seldom gains more than this many times α, so a kick that is further behind is given up.
const HOPE: f64 = 2.0;
/// How often the target is any cluster at all, for a single pod and for a block or an evicted pod, and how often it
/// is one that the pod's workload started in. Otherwise it is a partner's.
const ANY: f64 = 0.03;
const ANY_WHEN_ROAMING: f64 = 0.4;
const HOME: f64 = 0.15;

type Block = SmallVec<[PodId; 32]>;

/// Tries a random change around `pod`, and keeps it by the Metropolis rule. Returns its gain, or zero.
pub(super) fn kick(position: &mut Position<'_, '_>, pod: PodId, temperature: f64, random: &mut impl Rng) -> f64 {
    let kind = random.random::<f64>();
    let Some(to) = target(position, pod, kind < BLOCKS + EXCHANGES, random) else { return 0.0 };
    let (from, least) = (position.board.node(pod), temperature * (1.0 - random.random::<f64>()).ln());
    let mut kick = Kick { position, random, from, to, least, gain: 0.0 };
    let is_made = match kind {
        _ if kind < EXCHANGES => kick.exchange(),
        _ if kind < BLOCKS + EXCHANGES => kick.shift_block(pod),
        _ => kick.shift_one(pod),
    };
    let gain = kick.gain;
    if is_made && gain >= least {
        position.accept();
        gain
    } else {
        position.board.undo(0);
        0.0
    }
}

/// A node for `pod` in another cluster, which is open.
fn target(position: &Position<'_, '_>, pod: PodId, roams: bool, random: &mut impl Rng) -> Option<NodeId> {
    let (board, draw) = (&*position.board, random.random::<f64>());
    let is_other = |cluster| cluster != board.cluster(pod) && !board.layout().is_closed(cluster);
    if !position.region.is_empty() {
        let partner = if roams || draw < 0.5 { None } else { position.partner(pod, random) };
        let near = partner.map(|partner| board.node(partner)).filter(|node| position.region.contains(node));
        let node = near.or_else(|| position.region.choose(random).copied())?;
        return is_other(board.problem.cluster_of(node)).then_some(node);
    }
    let cluster = if draw < if roams { ANY_WHEN_ROAMING } else { ANY } {
        ClusterId::at(random.random_range(0..board.problem.clusters.len()))
    } else {
        let partner = if draw < 1.0 - HOME { position.partner(pod, random) } else { None };
        partner.map(|partner| board.cluster(partner)).or_else(|| position.home(pod, random))?
    };
    is_other(cluster).then(|| board.nodes_from(cluster, random.next_u32() as usize).next())?
}

/// A change under way. Its moves are the board's trail, and no pod makes two.
struct Kick<'k, 'b, 'a, R> {
    position: &'k mut Position<'b, 'a>,
    random: &'k mut R,
    from: NodeId,
    to: NodeId,
    /// The gain that it must reach, which is at most zero.
    least: f64,
    gain: f64,
}

impl<R: Rng> Kick<'_, '_, '_, R> {
    fn shift_one(&mut self, pod: PodId) -> bool {
        // A swap that pays only on the other pod's side is found on that pod's turn.
        let gain = self.position.gain(pod, self.cluster(self.to));
        gain >= self.least && self.force(pod, gain) && self.make_way(pod, false)
    }

    fn shift_block(&mut self, pod: PodId) -> bool {
        let block = self.block(pod);
        self.force_all(&block) && self.gain >= self.least && block.iter().all(|&pod| self.make_way(pod, true))
    }

    /// Lets a whole team move to a bigger node, or to the one where most of it started, without breaking up first.
    fn exchange(&mut self) -> bool {
        let position = &*self.position;
        let attached = |node| position.residents(node).iter().copied().filter(|&pod| !position.is_idle(pod)).collect();
        let (going, mut coming): (Block, Block) = (attached(self.from), attached(self.to));
        coming.sort_by(|&a, &b| position.strength(b).total_cmp(&position.strength(a)));
        if !self.force_all(&going) {
            return false;
        }
        for pod in coming {
            self.send(pod, self.from);
        }
        let mut rest: Block = self.position.residents(self.to).into();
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
        let board = &*self.position.board;
        let size = self.random.random_range(2..=BLOCK_SIZE);
        let mut block: Block = smallvec![pod];
        let (mut turn, mut misses) = (0, 0);
        while block.len() < size && misses < 2 * block.len() + 2 {
            turn += 1;
            let is_new =
                |other: &PodId| !block.contains(other) && board.trail().iter().all(|(moved, _)| moved != other);
            let contact = self.position.contact(block[turn % block.len()], self.random);
            let found = contact.and_then(|workload| self.position.replicas_on(workload, board.node(pod)).find(is_new));
            misses = if found.is_some() { 0 } else { misses + 1 };
            block.extend(found);
        }
        block
    }

    fn force_all(&mut self, pods: &[PodId]) -> bool {
        pods.iter().all(|&pod| self.force(pod, self.position.gain(pod, self.cluster(self.to))))
    }

    /// Moves `pod` to the target if its rules allow, even if that overfills it.
    fn force(&mut self, pod: PodId, gain: f64) -> bool {
        let is_allowed = self.position.board.check_but_resources(pod, self.to).is_ok();
        if is_allowed {
            self.position.board.apply(pod, self.to);
            self.gain += gain;
        }
        is_allowed
    }

    /// Moves `pod` from the target to `node`, if it is still there and fits.
    fn send(&mut self, pod: PodId, node: NodeId) {
        if self.position.board.node(pod) == self.to && self.fits(pod, node) {
            self.gain += self.position.gain(pod, self.cluster(node));
            self.position.board.apply(pod, node);
        }
    }

    /// Evicts pods, or whole blocks, from the target until `pod`, which is on it, fits.
    fn make_way(&mut self, pod: PodId, in_blocks: bool) -> bool {
        let mut failures = 0;
        while self.is_overfull(pod) {
            let hope = if failures == 0 { HOPE * self.position.alpha } else { 0.0 };
            if self.gain + hope < self.least || failures > FAILURES {
                return false;
            }
            failures += usize::from(!self.evict(in_blocks));
        }
        true
    }

    fn evict(&mut self, in_blocks: bool) -> bool {
        let candidates = (0..CANDIDATES).filter_map(|_| self.candidate());
        let Some((gain, pod, node)) = candidates.max_by(|a, b| a.0.total_cmp(&b.0)) else { return false };
        let block = if in_blocks && gain < -self.position.alpha { self.block(pod) } else { smallvec![pod] };
        self.position.board.apply(pod, node);
        self.gain += gain;
        block[1..].iter().for_each(|&pod| self.send(pod, node));
        true
    }

    /// A pod on the target, a node that it fits, and the gain of that move.
    fn candidate(&mut self) -> Option<(f64, PodId, NodeId)> {
        let pod = self.position.resident(self.to, self.random)?;
        let elsewhere = if self.random.random() { target(self.position, pod, true, self.random) } else { None };
        let node = elsewhere.into_iter().chain([self.from]).find(|&node| self.fits(pod, node))?;
        Some((self.position.gain(pod, self.cluster(node)), pod, node))
    }

    fn is_overfull(&self, pod: PodId) -> bool {
        let layout = self.position.board.layout();
        layout.spare(self.cluster(self.to)) < 0 || layout.is_overdrawn(pod)
    }

    fn fits(&self, pod: PodId, node: NodeId) -> bool {
        let (board, cluster) = (&*self.position.board, self.cluster(node));
        board.layout().spare(cluster) > 0 && !board.layout().is_closed(cluster) && board.check(pod, node).is_ok()
    }

    fn cluster(&self, node: NodeId) -> ClusterId {
        self.position.board.problem.cluster_of(node)
    }
}
