//! Turns expected traffic into a plan.

use super::passes::{DEAR_PASS, Prefix, best_moves_price};
use crate::partition::dry_run::try_group;
use crate::partition::gains::Gains;
use crate::partition::grouping::{Carried, Criteria, group_moves};
use crate::partition::model::{Locality, NodeId, PodId, Role};
use crate::partition::partitioned_graph::PartitionedGraph;
use crate::partition::plan::{Blocked, Group, Obstacle, count_moves};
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
/// It is not lengthened while this many of its groups, of different workloads, could start at once,
const BACKLOG: usize = 8;
/// and one has been made within this many rounds.
const PATIENCE: u64 = 120;
/// The iterations of each pass of a second stage. They are fewer than `plan` has, since later rounds can improve on it.
const SECOND_STAGE: [usize; 2] = [250_000, 126_000];
/// A plan in two stages stands for at least this many rounds.
const FIRST_STAGED_WAIT: u64 = 4;
/// After a search whose moves could not be put in order, a quick one must gain this many times as much to count.
const RETRY: f64 = 1.5;

/// Plans round after round, and searches deeply only when that is likely to pay.
#[derive(Debug, Default)]
pub(super) struct Planner {
    next_deep: u64,
    wait: u64,
    /// The groups of the last plan.
    pub carried: Carried,
    /// The last round which found that some of a plan's groups had been made.
    progressed: Option<u64>,
    /// What the quick search gained, the last time that a deep one led to no better plan.
    unattainable: f64,
    /// A plan in two stages takes long to make, so while one is under way each waits twice as long for the next.
    next_staged: u64,
    staged_wait: u64,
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
        let (alpha, home) = (criteria.alpha, &partition.occupancy().placement().to_vec());
        let planned = self.carried.moves();
        self.carried.drop_made(partition, unfinished);
        self.progressed = if self.carried.moves() < planned { Some(age) } else { self.progressed };
        let carried = self.carried.groups(partition, unfinished, criteria);
        let carried_to = &partition.occupancy().placement().to_vec();
        let clear_gain = CLEAR_GAIN * alpha * count_moves(&carried) as f64;

        let mut search = Search::new(partition, home, alpha, home.len(), age);
        let quick = ag.map_or(0.0, |ag| search.consider(ag)) + search.refine();
        let promising = (alpha * (PROMISING * search.size() as f64).max(1.0)).max(clear_gain);
        // Pods are about to move, and a move costs far more than the search for a better one.
        let is_deep = quick > promising.max(RETRY * self.unattainable) || age >= self.next_deep;
        let more = if is_deep { search_deeply(partition, home, alpha, quick, age) } else { 0.0 };

        let mut groups = carried;
        if groups.is_empty() {
            groups = conclude(partition, home, criteria);
            self.staged_wait = 0;
            self.put_best_first(partition, home, &mut groups, criteria, age);
        } else if quick + more > clear_gain.max(if is_deep { 0.0 } else { RETRY * self.unattainable }) {
            // More moves would only wait behind those that budgets hold up.
            let is_held_up = self.progressed.is_some_and(|round| age < round + PATIENCE)
                && ready_groups(partition, home, &groups, alpha) >= BACKLOG;
            let most = if is_held_up { planned.max(count_moves(&groups)) } else { usize::MAX };
            let mut others = conclude(partition, home, criteria);
            truncate(partition, &mut others, most);
            if age < self.next_staged && staging_price(partition, &others).is_some() {
                partition.reset(carried_to);
            } else if beats(partition, home, carried_to, alpha, clear_gain) {
                groups = others;
                self.put_best_first(partition, home, &mut groups, criteria, age);
                truncate(partition, &mut groups, most);
            }
        } else {
            partition.reset(carried_to);
        }
        if is_deep {
            let has_changed = partition.occupancy().placement() != carried_to;
            self.unattainable = if has_changed { 0.0 } else { quick };
            self.wait = if has_changed && more > promising { 1 } else { (2 * self.wait).clamp(1, LONGEST_WAIT) };
            self.next_deep = age + self.wait;
        }
        groups
    }

    /// Plans again, in two stages, if `groups` would outlast the problem's budget.
    fn put_best_first(
        &mut self,
        partition: &mut PartitionedGraph<'_>,
        home: &[NodeId],
        groups: &mut Vec<Group>,
        criteria: Criteria,
        age: u64,
    ) {
        let Some(price) = staging_price(partition, groups) else { return };
        partition.reset(home);
        partition.reopen_settings();
        let best = Prefix::new(partition.clone(), true).after_best_moves(price, DEAR_PASS, criteria);
        Prefix { partition: *partition, groups: *groups, .. } = best.after(&SECOND_STAGE, criteria);
        self.staged_wait = (2 * self.staged_wait).clamp(FIRST_STAGED_WAIT, PATIENCE);
        self.next_staged = age + self.staged_wait;
    }
}

/// Improves on a quick search that has gained `quick`, and returns the further gain.
fn search_deeply(partition: &mut PartitionedGraph<'_>, home: &[NodeId], alpha: f64, quick: f64, age: u64) -> f64 {
    let is_small = home.len() <= MANY;
    let is_unsettled = is_small || quick > UNSETTLED * alpha * home.len() as f64;
    let from_seed = |partition: &mut PartitionedGraph<'_>, seed| {
        let mut search = Search::new(partition, home, alpha, home.len(), 2 * age + seed);
        let iterations = (SWEEPS * search.size()).min(ITERATIONS);
        let afresh = if is_unsettled { search.consider_afresh() } else { 0.0 };
        (afresh + search.anneal_all(iterations * 4 / 5) + search.anneal_regions(iterations / 5), ())
    };
    // A second copy of a large cluster would take more memory than it is worth.
    if is_small { better_of_two(partition, from_seed).0 } else { from_seed(partition, 0).0 }
}

/// Whether the partition's placement gains more than `other` by `margin`. It is left at the one that wins.
///
/// Both are valued afresh, as grouping may have ruled out settings on which `other` counted.
fn beats(partition: &mut PartitionedGraph<'_>, home: &[NodeId], other: &[NodeId], alpha: f64, margin: f64) -> bool {
    let (gain, own) = (net_gain(partition, home, alpha), partition.occupancy().placement().to_vec());
    partition.reset(other);
    let is_better = gain > net_gain(partition, home, alpha) + margin;
    if is_better {
        partition.reset(&own);
    }
    is_better
}

/// How many of the groups could start from `home` now, and pay, with no two for one workload.
fn ready_groups(partition: &mut PartitionedGraph<'_>, home: &[NodeId], groups: &[Group], alpha: f64) -> usize {
    let (problem, placement) = (partition.problem, partition.occupancy().placement().to_vec());
    partition.reset(home);
    let mut is_busy: Vec<bool> = problem.workloads.iter().map(|workload| workload.is_in_cooldown).collect();
    let is_ready = |group: &&Group| {
        let workloads = group.moves.iter().map(|step| problem.pods[step.pod.index()].workload.index());
        let is_ready = workloads.clone().all(|workload| !is_busy[workload])
            && try_group(partition, group, 1.0, alpha).is_ok_and(|gain| gain > 0.0);
        workloads.for_each(|workload| is_busy[workload] |= is_ready);
        is_ready
    };
    let ready = groups.iter().filter(is_ready).count();
    partition.reset(&placement);
    ready
}

/// [`best_moves_price`], unless the cluster is so large that it has good groups enough without a first stage.
fn staging_price(partition: &PartitionedGraph<'_>, groups: &[Group]) -> Option<f64> {
    best_moves_price(groups, partition.problem.budget).filter(|_| partition.problem.pods.len() <= MANY)
}

/// Takes back the last groups, which led to the partition's placement, until at most `most` moves are left.
fn truncate(partition: &mut PartitionedGraph<'_>, groups: &mut Vec<Group>, most: usize) {
    let mut moves = count_moves(groups);
    while moves > most
        && let Some(last) = groups.pop()
    {
        last.moves.iter().rev().for_each(|step| partition.apply(step.pod, step.from));
        moves -= last.moves.len();
    }
    partition.commit();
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
