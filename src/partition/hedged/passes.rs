//! A thorough plan, made in passes that each search on from where the groups of the last one ended.

use super::{
    conclusion::{conclude, net_gain},
    parallel::better_of_two,
};
use crate::partition::{grouping::Criteria, partitioned_graph::PartitionedGraph, plan::Group, search::Search};

/// How long a plan is searched for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort {
    /// The iterations of a first stage, which has few moves to find.
    pub first_stage: &'static [usize],
    /// The iterations of each pass. Some wanted moves cannot be put in any order, so later passes go on from there.
    pub passes: &'static [usize],
    /// Whether each pass is made from two seeds at once, of which the better is kept.
    pub is_parallel: bool,
}

pub(super) const THOROUGH: Effort =
    Effort { first_stage: &[50_000], passes: &[126_000, 25_000, 25_000, 25_000, 25_000], is_parallel: true };
pub(super) const ROUGH: Effort = Effort { first_stage: &[42_000], passes: &[84_000], is_parallel: false };

/// With fewer pods than this that talk, a pass is shorter in proportion.
const SMALL: usize = 70;
/// With more than this, a short pass finds nothing that a long one has missed.
const LARGE: usize = 350;
/// Where all calls are dealt evenly a move is quicker to price, and a pass has this many times the iterations.
const EVEN_SPEED: usize = 2;
/// Each pass first drafts with moves at this share of their price. Gathering a team takes several moves that each lose,
/// while sending home a pod that did not pay takes one, so it is easier to go too far and come back.
const DRAFT_PRICE: f64 = 0.5;
/// The same once the best moves have been made, since the teams that they gathered must be able to form again.
const LATER_DRAFT_PRICE: f64 = 0.3;

/// The groups worth making from the partition's placement, which is left where they end. With a `price` from
/// [`best_moves_price`], a first stage makes only the moves that pay at that price.
pub(super) fn in_stages(
    partition: &mut PartitionedGraph<'_>,
    price: Option<f64>,
    effort: Effort,
    criteria: Criteria,
) -> Vec<Group> {
    let Some(price) = price else { return stage(partition, effort, criteria, DRAFT_PRICE) };
    let dear = Criteria { alpha: price.max(criteria.alpha), ..criteria };
    let mut groups = stage(partition, Effort { passes: effort.first_stage, ..effort }, dear, DRAFT_PRICE);
    groups.extend(second_stage(partition, effort, criteria));
    groups
}

/// The same once the best moves have been made.
pub(super) fn second_stage(partition: &mut PartitionedGraph<'_>, effort: Effort, criteria: Criteria) -> Vec<Group> {
    partition.reopen_settings();
    stage(partition, effort, criteria, LATER_DRAFT_PRICE)
}

/// Makes the passes of `effort`, until one leaves nothing to gain.
fn stage(partition: &mut PartitionedGraph<'_>, effort: Effort, criteria: Criteria, draft_price: f64) -> Vec<Group> {
    let mut all = Vec::new();
    for (&iterations, seeds) in effort.passes.iter().zip((0..).step_by(2)) {
        let run = |partition: &mut PartitionedGraph<'_>, seed| {
            pass(partition, iterations, criteria, draft_price, seeds + seed)
        };
        let (_, Pass { groups, is_final }) =
            if effort.is_parallel { better_of_two(partition, run) } else { run(partition, 0) };
        all.extend(groups);
        if is_final {
            break;
        }
    }
    all
}

/// The [`best_moves_price`] of the plan from the partition's placement, from a quick search.
pub(super) fn probe(partition: &PartitionedGraph<'_>, criteria: Criteria) -> Option<f64> {
    let (budget, home) = (partition.problem.budget, partition.occupancy().placement());
    budget.filter(|&budget| budget < home.len())?;
    let mut copy = partition.clone();
    Search::new(&mut copy, home, criteria.alpha, usize::MAX, 0).at_discount(DRAFT_PRICE).refine();
    best_moves_price(&conclude(&mut copy, home, Criteria { detours: false, ..criteria }), budget)
}

/// If the groups have more moves than `budget`, the mean saving of those that it allows.
///
/// The start of so long a plan prepares for its end, and saves little meanwhile. At this price a whole plan has about half
/// as many moves as the budget, and saves more than the same number from the long one.
pub(super) fn best_moves_price(groups: &[Group], budget: Option<usize>) -> Option<f64> {
    let (budget, mut moves, mut saving) = (budget?, 0, 0.0);
    groups.iter().find_map(|group| {
        (moves, saving) = (moves + group.moves.len(), saving + group.expected_saving);
        (moves > budget).then(|| saving / moves as f64)
    })
}

struct Pass {
    groups: Vec<Group>,
    /// Whether the groups gain all that the search found, on a cluster too large for a short search to find more.
    is_final: bool,
}

/// Searches from the partition's placement, and leaves it where the groups end. Also returns what they gain.
fn pass(
    partition: &mut PartitionedGraph<'_>,
    iterations: usize,
    criteria: Criteria,
    draft_price: f64,
    seed: u64,
) -> (f64, Pass) {
    let (alpha, home) = (criteria.alpha, &partition.occupancy().placement().to_vec());
    let speed = if partition.routes.worths().next().is_none() { EVEN_SPEED } else { 1 };
    let mut draft = Search::new(partition, home, alpha, usize::MAX, seed).at_discount(draft_price);
    let is_large = draft.size() > LARGE;
    let iterations = iterations * draft.size().min(SMALL * speed) / SMALL;
    draft.consider_afresh();
    draft.refine();
    draft.anneal_all(iterations);
    draft.anneal_regions(iterations / 30);
    draft.anneal_weak_ties(iterations / 6);
    let mut search = Search::new(partition, home, alpha, usize::MAX, seed);
    search.refine();
    search.anneal_regions(iterations / 24);
    let found = net_gain(partition, home, alpha);
    let groups = conclude(partition, home, criteria);
    let gain = net_gain(partition, home, alpha);
    (gain, Pass { groups, is_final: is_large && gain > found - alpha })
}
