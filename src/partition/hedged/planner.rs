//! Turns expected traffic into a plan.

use crate::partition::gains::Gains;
use crate::partition::grouping::{Criteria, group_moves};
use crate::partition::model::{Locality, NodeId, PodId, Problem, Role};
use crate::partition::partitioned_graph::PartitionedGraph;
use crate::partition::plan::{Blocked, Group, Obstacle};
use crate::partition::remap::moves_between;
use crate::partition::search::{MANY, Search};

/// A deep search gives each pod this many perturbations, up to a limit in all.
const SWEEPS: usize = 500;
const ITERATIONS: usize = 500_000;
/// It is worth its time once a search has gained the price of moving this share of the pods, and at least one.
const PROMISING: f64 = 0.01;
/// A large cluster is formed afresh only if a quick search gains this share of the price of moving every pod.
const UNSETTLED: f64 = 0.1;
/// While deep searches find nothing the wait between them doubles, up to this many rounds.
const LONGEST_WAIT: u64 = 32;
/// A plan that is under way gives way only to one that gains more by this share of its price.
const CLEAR_GAIN: f64 = 0.2;
/// It is taken to be under way for this many rounds after any of its moves was made.
const PATIENCE: u64 = 120;

/// Plans round after round, and searches deeply only when that is likely to pay.
#[derive(Debug, Default)]
pub(super) struct Planner {
    next_deep: u64,
    wait: u64,
    /// How many moves the last plan had, and how many pods it wanted elsewhere.
    moves: usize,
    wanted: usize,
    /// The last round which found that some of those had gone there.
    progressed: Option<u64>,
}

impl Planner {
    /// The groups worth making from the partition's placement, which is left where they end.
    ///
    /// The search starts from what still pays of `unfinished`, so a plan that budgets hold up is carried on and not
    /// replaced. It also considers `ag`, A_G's placement.
    pub fn plan(
        &mut self,
        partition: &mut PartitionedGraph<'_>,
        unfinished: &[NodeId],
        ag: Option<&[NodeId]>,
        criteria: Criteria,
        age: u64,
    ) -> Vec<Group> {
        let (problem, home) = (partition.problem, &partition.occupancy().placement().to_vec());
        let left = moves_between(problem, home, unfinished).len();
        if left < self.wanted {
            self.progressed = Some(age);
        }
        let carried = group_moves(partition, unfinished, criteria).groups;
        let carried_to = partition.occupancy().placement().to_vec();
        let clear_gain = CLEAR_GAIN * criteria.alpha * count(&carried) as f64;
        let gain = self.search(partition, home, ag, [criteria.alpha, clear_gain], age);
        let groups = if carried.is_empty() {
            conclude(partition, home, criteria)
        } else {
            // While budgets hold a plan up, more moves would only wait behind it, so it is bettered but not lengthened.
            let is_held_up = self.progressed.is_some_and(|round| age < round + PATIENCE)
                && carried.iter().any(|group| can_start(problem, group));
            let most = if is_held_up { self.moves.max(count(&carried)) } else { usize::MAX };
            let better = (gain > clear_gain).then(|| first_moves(partition, home, criteria, most));
            let better = better.map(|groups| {
                (groups, net_gain(partition, home, criteria.alpha), partition.occupancy().placement().to_vec())
            });
            partition.reset(&carried_to);
            match better.filter(|(_, gain, _)| *gain > net_gain(partition, home, criteria.alpha) + clear_gain) {
                Some((groups, _, placement)) => {
                    partition.reset(&placement);
                    groups
                }
                None => carried,
            }
        };
        (self.moves, self.wanted) =
            (count(&groups), moves_between(problem, home, partition.occupancy().placement()).len());
        groups
    }

    /// Improves the partition's placement, and returns the gain.
    fn search(
        &mut self,
        partition: &mut PartitionedGraph<'_>,
        home: &[NodeId],
        ag: Option<&[NodeId]>,
        [alpha, clear_gain]: [f64; 2],
        age: u64,
    ) -> f64 {
        let mut search = Search::new(partition, home, alpha, home.len(), age);
        let gain = ag.map_or(0.0, |ag| search.consider(ag)) + search.refine();
        let promising = (alpha * (PROMISING * search.size() as f64).max(1.0)).max(clear_gain);
        // Pods are about to move, and a move costs far more than the search for a better one.
        if gain <= promising && age < self.next_deep {
            return gain;
        }
        let iterations = (SWEEPS * search.size()).min(ITERATIONS);
        let is_unsettled = home.len() <= MANY || gain > UNSETTLED * alpha * home.len() as f64;
        let deep = |search: &mut Search<'_, '_>| {
            let afresh = if is_unsettled { search.consider_afresh() } else { 0.0 };
            afresh + search.anneal_all(iterations * 4 / 5) + search.anneal_regions(iterations / 5)
        };
        let from_seed = |partition: &mut PartitionedGraph<'_>, seed| {
            (deep(&mut Search::new(partition, home, alpha, home.len(), 2 * age + seed)), ())
        };
        // A second copy of a large cluster would take more memory than it is worth.
        let more = if home.len() <= MANY { better_of_two(partition, from_seed).0 } else { deep(&mut search) };
        self.wait = if more > promising { 1 } else { (2 * self.wait).clamp(1, LONGEST_WAIT) };
        self.next_deep = age + self.wait;
        gain + more
    }
}

fn count(groups: &[Group]) -> usize {
    groups.iter().map(|group| group.moves.len()).sum()
}

fn can_start(problem: &Problem, group: &Group) -> bool {
    group.moves.iter().all(|step| !problem.workloads[problem.pods[step.pod.index()].workload.index()].is_in_cooldown)
}

/// [`conclude`], with only as many of the first groups as have `most` moves.
fn first_moves(partition: &mut PartitionedGraph<'_>, home: &[NodeId], criteria: Criteria, most: usize) -> Vec<Group> {
    let mut groups = conclude(partition, home, criteria);
    let mut moves = count(&groups);
    while moves > most
        && let Some(last) = groups.pop()
    {
        last.moves.iter().rev().for_each(|step| partition.apply(step.pod, step.from));
        moves -= last.moves.len();
    }
    partition.commit();
    groups
}

/// What the partition's placement saves against `home`, less the price of the moves as a search counts it.
pub(super) fn net_gain(partition: &mut PartitionedGraph<'_>, home: &[NodeId], alpha: f64) -> f64 {
    let (problem, mut gain) = (partition.problem, 0.0);
    for (pod, node) in moves_between(problem, partition.occupancy().placement(), home) {
        gain -= partition.saving(pod, node) + problem.search_price(pod, alpha);
        partition.apply(pod, node);
    }
    partition.undo(0);
    gain
}

/// Groups the moves that took `partition` away from `home`, and leaves it where the groups end.
pub(super) fn conclude(partition: &mut PartitionedGraph<'_>, home: &[NodeId], criteria: Criteria) -> Vec<Group> {
    keep_safe_settings(partition, home, criteria.alpha);
    let wanted = partition.occupancy().placement().to_vec();
    partition.reset(home);
    group_moves(partition, &wanted, criteria).groups
}

/// Takes back the moves that only paid under a setting which they have not made safe.
pub(super) fn keep_safe_settings(partition: &mut PartitionedGraph<'_>, home: &[NodeId], alpha: f64) {
    for seed in 0..Locality::ALL.len() as u64 {
        if !partition.routes.drop_unsafe_settings() {
            break;
        }
        Search::new(partition, home, alpha, MANY, seed).refine();
    }
}

/// The pods that are still at `home` although a move would pay, with what stops each.
pub(super) fn blocked(partition: &PartitionedGraph<'_>, home: &[NodeId], alpha: f64) -> Vec<Blocked> {
    let problem = partition.problem;
    let mut gains = Gains::new(problem);
    let is_left =
        |&pod: &PodId| partition.node(pod) == home[pod.index()] && problem.pods[pod.index()].role != Role::Outside;
    let blocked = |pod| {
        let (part, _) = gains.best(partition, pod, problem.price(pod, alpha))?;
        let (to, obstacle) = match partition.node_in(pod, part) {
            Ok(node) => (node, (partition.occupancy().spare(part) <= 0).then_some(Obstacle::Room)?),
            Err(obstacle) => (partition.nodes_from(part, 0).next()?, obstacle),
        };
        Some(Blocked { pod, to, obstacle })
    };
    problem.pod_ids().filter(is_left).filter_map(blocked).collect()
}

/// Runs `search` from two seeds, on two threads, and leaves `partition` as the one that gained more has left it.
pub(super) fn better_of_two<'a, T: Send>(
    partition: &mut PartitionedGraph<'a>,
    search: impl Fn(&mut PartitionedGraph<'a>, u64) -> (f64, T) + Sync,
) -> (f64, T) {
    let mut copy = partition.clone();
    let (own, other) = std::thread::scope(|scope| {
        let other = scope.spawn(|| search(&mut copy, 1));
        (search(partition, 0), other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    if other.0 > own.0 {
        *partition = copy;
        other
    } else {
        own
    }
}
