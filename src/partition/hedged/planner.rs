//! Turns expected traffic into a plan, and keeps that plan from round to round.

use super::{
    conclusion::{conclude, net_gain},
    parallel::better_of_two,
    passes::{self, best_moves_price},
};
use crate::partition::{
    grouping::{Carried, Criteria},
    model::{NodeId, Problem},
    partitioned_graph::PartitionedGraph,
    plan::{Group, count_moves},
    search::{MANY, Search},
};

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
/// While its moves are being made, it gets longer only for this share of what it saved at first,
const GROWTH: f64 = 0.25;
/// unless none has been made for this many rounds.
const PATIENCE: u64 = 240;
/// After a search whose moves could not be put in order, a quick one must gain this many times as much to count.
const RETRY: f64 = 1.5;
/// Rate limits stretch a plan of this many moves over many rounds.
const LONG: usize = 40;

/// Plans round after round, and searches deeply only when that is likely to pay.
#[derive(Debug, Default)]
pub(super) struct Planner {
    next_deep: u64,
    wait: u64,
    /// The groups of the last plan.
    pub carried: Carried,
    /// What that plan saved in a round when it was last at its longest.
    first_saving: f64,
    /// The last round which found that some of its groups had been made, unless that is long ago.
    progressed: Option<u64>,
    /// What a quick search gains on it, and no groups can.
    unattainable: f64,
}

/// Whether the rate limits make `groups` take so long that they are worth a thorough search. A large cluster has good
/// groups enough without one.
pub(super) fn is_long(problem: &Problem, groups: &[Group]) -> bool {
    problem.pods.len() <= MANY && problem.budget.is_some_and(|budget| count_moves(groups) > budget.min(LONG))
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
        let (mut groups, left) = self.carry_on(partition, unfinished, criteria, age);
        let carried_to = &partition.occupancy().placement().to_vec();
        let clear_gain = (CLEAR_GAIN * alpha * count_moves(&groups) as f64).max(RETRY * self.unattainable);

        let mut search = Search::new(partition, home, alpha, home.len(), age);
        let quick = ag.map_or(0.0, |ag| search.consider(ag)) + search.refine();
        let promising = (alpha * (PROMISING * search.size() as f64).max(1.0)).max(clear_gain);
        let is_progressing = !groups.is_empty() && self.progressed.is_some();
        // Pods are about to move, and a move costs far more than the search for a better one.
        let is_deep = quick > promising || age >= self.next_deep && !is_progressing;
        let more = if is_deep { search_deeply(partition, home, alpha, quick, age) } else { 0.0 };

        // A deep search finds more by luck too, so a plan in progress grows only for what a quick one finds.
        let may_grow = !is_progressing || quick > GROWTH * self.first_saving * criteria.rounds;
        if groups.is_empty() || quick + more > clear_gain {
            let mut others = new_groups(partition, home, criteria);
            truncate(partition, &mut others, if may_grow { usize::MAX } else { left });
            let margin = CLEAR_GAIN * alpha * count_moves(&groups) as f64;
            if groups.is_empty() || beats(partition, home, carried_to, alpha, margin) {
                groups = others;
            }
        } else {
            partition.reset(carried_to);
        }
        let has_changed = partition.occupancy().placement() != carried_to;
        if may_grow && has_changed || groups.is_empty() {
            self.start(&groups);
        }
        if is_deep {
            self.unattainable = if has_changed { 0.0 } else { quick };
            self.wait = if has_changed && more > promising { 1 } else { (2 * self.wait).clamp(1, LONGEST_WAIT) };
            self.next_deep = age + self.wait;
        }
        groups
    }

    /// Adds a second stage to `groups`, which have led to the partition's placement.
    pub fn extend(&mut self, partition: &mut PartitionedGraph<'_>, groups: &mut Vec<Group>, criteria: Criteria) {
        groups.extend(passes::second_stage(partition, passes::THOROUGH, criteria));
        self.start(groups);
    }

    fn start(&mut self, groups: &[Group]) {
        (self.first_saving, self.progressed) = (groups.iter().map(|group| group.saving_per_round).sum(), None);
    }

    /// What still fits and pays of the last plan, and how many of that plan's moves have not been made.
    fn carry_on(
        &mut self,
        partition: &mut PartitionedGraph<'_>,
        unfinished: &[NodeId],
        criteria: Criteria,
        age: u64,
    ) -> (Vec<Group>, usize) {
        if self.carried.drop_made(partition, unfinished) {
            self.progressed = Some(age);
        } else if self.progressed.take_if(|round| age >= *round + PATIENCE).is_some() {
            // What no plan of this length could gain, a longer one may.
            self.unattainable = 0.0;
        }
        let left = self.carried.moves();
        let mut groups = self.carried.groups(partition, unfinished, criteria);
        truncate(partition, &mut groups, left);
        (groups, left)
    }
}

/// The groups that lead to the partition's placement. If they are many, those of a thorough search take their place.
fn new_groups(partition: &mut PartitionedGraph<'_>, home: &[NodeId], criteria: Criteria) -> Vec<Group> {
    let (problem, groups) = (partition.problem, conclude(partition, home, criteria));
    if !is_long(problem, &groups) {
        return groups;
    }
    partition.reset(home);
    partition.reopen_settings();
    let price = best_moves_price(&groups, problem.budget.min(Some(count_moves(&groups) / 2)));
    passes::in_stages(partition, price, passes::THOROUGH, criteria)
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
