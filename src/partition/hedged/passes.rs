//! A thorough plan, made in passes that each search on from where the groups of the last one ended.

use super::planner::{better_of_two, conclude, net_gain};
use crate::partition::{grouping::Criteria, partitioned_graph::PartitionedGraph, plan::Group, search::Search};

/// The iterations of a pass at a raised price, which has few moves to find.
pub const DEAR_PASS: usize = 250_000;
/// With fewer pods than this that talk, a pass is shorter in proportion.
const PODS: usize = 350;
/// Each pass first drafts with moves at this share of their price. Gathering a team takes several moves that each lose,
/// while sending home a pod that did not pay takes one, so it is easier to go too far and come back.
const DRAFT_PRICE: f64 = 0.5;
/// The same once the best moves have been made, since the teams that they gathered must be able to form again.
const LATER_DRAFT_PRICE: f64 = 0.3;

/// The groups of a plan so far, and where they lead.
#[derive(Clone)]
pub(super) struct Prefix<'a> {
    pub partition: PartitionedGraph<'a>,
    pub groups: Vec<Group>,
    /// Whether each pass is made from two seeds, on two threads, of which the better is kept.
    is_parallel: bool,
    draft_price: f64,
}

impl<'a> Prefix<'a> {
    pub fn new(partition: PartitionedGraph<'a>, is_parallel: bool) -> Self {
        Self { partition, groups: Vec::new(), is_parallel, draft_price: DRAFT_PRICE }
    }

    /// Makes only the moves that pay at `price`, which comes from [`best_moves_price`].
    pub fn after_best_moves(self, price: f64, iterations: usize, criteria: Criteria) -> Self {
        let mut prefix = self.after(&[iterations], Criteria { alpha: price.max(criteria.alpha), ..criteria });
        prefix.partition.reopen_settings();
        Self { draft_price: LATER_DRAFT_PRICE, ..prefix }
    }

    /// Makes a pass of each number of iterations, until one leaves nothing to gain.
    pub fn after(mut self, passes: &[usize], criteria: Criteria) -> Self {
        for (&iterations, seeds) in passes.iter().zip((0..).step_by(2)) {
            let run = |partition: &mut PartitionedGraph<'a>, seed| {
                pass(partition, iterations, criteria, self.draft_price, seeds + seed)
            };
            let (_, Pass { groups, is_final }) =
                if self.is_parallel { better_of_two(&mut self.partition, run) } else { run(&mut self.partition, 0) };
            self.groups.extend(groups);
            if is_final {
                break;
            }
        }
        self
    }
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
    let mut draft = Search::new(partition, home, alpha, usize::MAX, seed).at_discount(draft_price);
    let is_large = draft.size() > PODS;
    let iterations = iterations * draft.size().min(PODS) / PODS;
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
