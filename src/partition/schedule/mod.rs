//! Turns a wanted placement into groups of moves that can be made one after another, best first.

mod errands;

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::board::Board;
use super::carry::moves_between;
use super::model::{NodeId, PodId};
use super::plan::{Blocked, Cause, Group, Move, Obstacle};
use errands::{Errands, Reach};

/// Cheap and small groups are formed first. Each reach is kept for as long as it forms any.
const REACHES: [Reach; 4] = [
    Reach { moves: 4, detours: false },
    Reach { moves: 16, detours: false },
    Reach { moves: 64, detours: true },
    Reach { moves: 1024, detours: true },
];

/// Which groups a schedule accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Demand {
    /// Every move that can be made, in the smallest groups after which room holds.
    Everything,
    /// Only groups that save more than they cost.
    NetGain,
}

/// What a schedule is judged by. The board's weights are the traffic expected over `rounds`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    pub alpha: f64,
    pub rounds: f64,
    pub demand: Demand,
}

/// The groups in order, and the wanted moves that something stops.
pub(super) struct Schedule {
    pub groups: Vec<Group>,
    pub stuck: Vec<Blocked>,
}

/// Takes `board` as near to `wanted` as `terms` allow.
pub(super) fn schedule(board: &mut Board<'_>, wanted: &[NodeId], terms: Terms) -> Schedule {
    let moves = moves_between(board.problem, board.layout().placement(), wanted);
    if moves.is_empty() {
        return Schedule { groups: Vec::new(), stuck: Vec::new() };
    }
    let mut errands = Errands::new(board, &moves, terms);
    let mut groups = Vec::new();
    for reach in REACHES {
        while sweep(&mut errands, &moves, reach, &mut groups) {}
    }
    let stuck = moves.iter().filter(|&&(pod, _)| errands.is_pending(pod)).filter_map(|&(pod, to)| {
        let obstacle = errands.obstacle(pod).or((terms.demand == Demand::Everything).then_some(Obstacle::Room))?;
        Some(Blocked { pod, to, obstacle })
    });
    let stuck = stuck.collect();
    groups.iter_mut().flat_map(|group| &mut group.moves).for_each(|step| step.cause = cause(board, step));
    Schedule { groups, stuck }
}

/// A pod around which a group may form, with the gain for each move that it last promised.
#[derive(Clone, Copy, PartialEq)]
struct Seed {
    promise: f64,
    pod: PodId,
}

impl Eq for Seed {}

impl Ord for Seed {
    fn cmp(&self, other: &Self) -> Ordering {
        self.promise.total_cmp(&other.promise).then(other.pod.cmp(&self.pod))
    }
}

impl PartialOrd for Seed {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Tries a group around each pending move, most promising first, and says whether it formed any.
fn sweep(errands: &mut Errands<'_, '_>, moves: &[(PodId, NodeId)], reach: Reach, groups: &mut Vec<Group>) -> bool {
    let formed = groups.len();
    let seed = |errands: &Errands<'_, '_>, pod| Seed { promise: errands.gain(pod), pod };
    let pending = moves.iter().map(|&(pod, _)| pod).filter(|&pod| errands.is_pending(pod));
    let mut seeds: BinaryHeap<_> = pending.map(|pod| seed(errands, pod)).collect();
    errands.start_sweep(reach);
    while let Some(Seed { promise, pod }) = seeds.pop() {
        let Some(gain) = errands.form_group(pod) else { continue };
        if gain < promise && seeds.peek().is_some_and(|next| gain < next.promise) {
            errands.abandon();
            seeds.push(Seed { promise: gain, pod });
            continue;
        }
        let (group, helped) = errands.finish();
        groups.push(group);
        seeds.extend(helped.into_iter().map(|pod| seed(errands, pod)));
    }
    groups.len() > formed
}

/// Judged once every move is made, since a pod may arrive before its partner does.
fn cause(board: &Board<'_>, step: &Move) -> Cause {
    let is_better_off =
        board.node(step.pod) == step.to && board.saving(step.pod, board.problem.cluster_of(step.from)) < 0.0;
    match board.partner(step.pod) {
        Some(partner) if is_better_off => Cause::Joins { partner },
        _ => Cause::MakesRoom,
    }
}
