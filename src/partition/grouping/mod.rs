//! Turns a wanted placement into groups of moves that can be made one after another, best first.

mod builder;
mod carried;
mod deletion_cost;

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use self::builder::{GroupBuilder, GroupLimit};
pub(super) use self::carried::Carried;
use super::model::{NodeId, PodId};
use super::partitioned_graph::PartitionedGraph;
use super::plan::{Blocked, Group, Move, Obstacle, Purpose};
use super::remap::moves_between;

/// The most moves in a group where loads or zones count. Longer ones are slow to look for there, and seldom found.
const LONGEST_ROUTED: usize = 20;
/// Cheap and small groups are formed first. Each limit is kept for as long as it forms any.
const LIMITS: [GroupLimit; 4] = [
    GroupLimit { moves: 4, detours: false },
    GroupLimit { moves: 16, detours: false },
    GroupLimit { moves: LONGEST_ROUTED, detours: true },
    GroupLimit { moves: 1024, detours: true },
];
/// Where loads or zones count, the limits are gone through up to this many times.
const REPEATS: usize = 2;

/// Which groups are accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Accept {
    /// Every move that can be made, in the smallest groups after which room holds.
    Everything,
    /// Only groups that save more than they cost.
    NetGain,
}

/// What a group is judged by. The partition's weights are the traffic expected over `rounds`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Criteria {
    pub alpha: f64,
    pub rounds: f64,
    pub accept: Accept,
    /// Whether groups with detours are looked for, which takes most of the time.
    pub detours: bool,
}

impl Criteria {
    pub fn new(alpha: f64, rounds: f64, accept: Accept) -> Self {
        Self { alpha, rounds, accept, detours: true }
    }
}

/// The groups in order, and the wanted moves that something stops.
pub(super) struct Grouping {
    pub groups: Vec<Group>,
    pub stuck: Vec<Blocked>,
}

/// Takes `partition` as near to `wanted` as `criteria` allow.
pub(super) fn group_moves(partition: &mut PartitionedGraph<'_>, wanted: &[NodeId], criteria: Criteria) -> Grouping {
    let mut moves = moves_between(partition.problem, partition.occupancy().placement(), wanted);
    if moves.is_empty() {
        return Grouping { groups: Vec::new(), stuck: Vec::new() };
    }
    deletion_cost::prefer_cheapest(partition, &mut moves, criteria.accept);
    let mut builder = GroupBuilder::new(partition, &moves, criteria);
    let mut groups = Vec::new();
    // A large group can clear the way for a small one that failed before it.
    for repeat in 0..REPEATS {
        let formed = groups.len();
        for limit in LIMITS.into_iter().filter(|limit| criteria.detours || !limit.detours) {
            if limit.moves <= LONGEST_ROUTED || criteria.accept == Accept::Everything || builder.is_plain() {
                while sweep(&mut builder, limit, &mut groups) {}
            }
        }
        if groups.len() == formed || repeat == 0 && builder.is_plain() {
            break;
        }
    }
    let stuck = moves.iter().filter(|&&(pod, _)| builder.is_pending(pod)).filter_map(|&(pod, to)| {
        let obstacle = builder.obstacle(pod).or((criteria.accept == Accept::Everything).then_some(Obstacle::Room))?;
        Some(Blocked { pod, to, obstacle })
    });
    let stuck = stuck.collect();
    groups.iter_mut().flat_map(|group| &mut group.moves).for_each(|step| step.purpose = purpose(partition, step));
    Grouping { groups, stuck }
}

/// A pod around which a group may form, with the gain for each move that was last estimated.
#[derive(Clone, Copy, PartialEq)]
struct Seed {
    estimate: f64,
    pod: PodId,
}

impl Eq for Seed {}

impl Ord for Seed {
    fn cmp(&self, other: &Self) -> Ordering {
        self.estimate.total_cmp(&other.estimate).then(other.pod.cmp(&self.pod))
    }
}

impl PartialOrd for Seed {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Tries a group around each pending move, most promising first, and says whether it formed any.
fn sweep(builder: &mut GroupBuilder<'_, '_>, limit: GroupLimit, groups: &mut Vec<Group>) -> bool {
    let formed = groups.len();
    let seed = |builder: &GroupBuilder<'_, '_>, pod| Seed { estimate: builder.gain(pod), pod };
    let pending = builder.pending();
    let mut seeds: BinaryHeap<_> = pending.map(|pod| seed(builder, pod)).collect();
    builder.start_sweep(limit);
    while let Some(Seed { estimate, pod }) = seeds.pop() {
        let Some(gain) = builder.form_group(pod) else { continue };
        if gain < estimate && seeds.peek().is_some_and(|next| gain < next.estimate) {
            builder.abandon();
            seeds.push(Seed { estimate: gain, pod });
            continue;
        }
        let (group, helped) = builder.finish();
        groups.push(group);
        seeds.extend(helped.into_iter().map(|pod| seed(builder, pod)));
    }
    groups.len() > formed
}

/// Judged again once every move is made, since a pod may arrive before its partner does.
fn purpose(partition: &PartitionedGraph<'_>, step: &Move) -> Purpose {
    let (problem, pod, cools) = (partition.problem, step.pod, matches!(step.purpose, Purpose::Cools { .. }));
    if cools || partition.node(pod) != step.to || partition.saving(pod, step.from) >= 0.0 {
        return step.purpose;
    }
    let in_part = partition.partner(pod, |node| problem.part_of(node) == problem.part_of(step.to));
    let in_zone = || partition.partner(pod, |node| problem.zone_of(node) == problem.zone_of(step.to));
    let joins_zone = || in_zone().map(|partner| Purpose::JoinsZone { partner });
    in_part.map(|partner| Purpose::Joins { partner }).or_else(joins_zone).unwrap_or(step.purpose)
}
