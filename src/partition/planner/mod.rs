//! The one planner: it solves for the placement that forecast traffic makes worth having, and orders the moves there.
//!
//! The operator, `plan`, `explain`, `tune` and `report` differ only in their forecast and their [`Effort`].

mod blocked;
mod steady;

pub(super) use self::{blocked::blocked, steady::SteadyPlan};
pub use super::solve::Effort;
use super::{
    dry_run::DryRun,
    graph::Graph,
    model::{Link, NodeId, Problem},
    order::{Accept, Criteria, order},
    partitioned_graph::PartitionedGraph,
    plan::{Forecast, Group, Plan, count_moves},
    remap::moves_between,
    solve::{DRAFT_PRICE, MANY, solve},
    stop::Stop,
};
use crate::parallel::join;

/// Some wanted moves cannot be put in any order, so a search goes on from where the groups end, in up to this many
/// passes. Those after the first share as much effort as it had.
const PASSES: usize = 5;

/// What a plan is made from, when the traffic to come is known.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub problem: &'a Problem,
    pub placement: &'a [NodeId],
    /// All the traffic to come, and over how many of the operator's intervals it comes. Zero if that is not known.
    pub traffic: &'a [Link],
    pub intervals: f64,
    pub alpha: f64,
    pub effort: Effort,
}

impl Inputs<'_> {
    /// The moves worth making. The same inputs always give the same plan.
    pub fn plan(&self) -> Plan {
        self.plan_within(usize::MAX, &Stop::default())
    }

    /// The same with at most `most` moves.
    pub fn plan_within(&self, most: usize, stop: &Stop) -> Plan {
        let Self { problem, placement, traffic, alpha, .. } = *self;
        let mut partition = PartitionedGraph::new(problem, placement, Graph::new(problem, traffic));
        (partition.look_ahead, partition.stop) = (self.intervals, stop.clone());
        let criteria = Criteria::new(alpha, 1.0, Accept::NetGain);
        let budget = problem.budget.map_or(most, |budget| budget.daily.min(most));
        let mut groups = search(&mut partition, placement, criteria, self.effort, budget, 0);
        let blocked = blocked(&partition, placement, alpha);
        if count_moves(&groups) > most {
            let forecast = Forecast::of(traffic);
            groups = DryRun::new(problem, placement, &forecast, alpha).first_groups(&groups, most);
        }
        Plan { groups, blocked, ..Plan::default() }
    }
}

/// The groups worth making from `home`. The search starts at the partition's placement, and leaves it where they end.
///
/// The start of a long plan prepares for its end, and saves little meanwhile. So if a quick plan has more moves than
/// `budget`, a full search makes its first passes at a higher price, at which only the best moves pay. A lesser effort
/// makes one pass.
fn search(
    partition: &mut PartitionedGraph<'_>,
    home: &[NodeId],
    criteria: Criteria,
    effort: Effort,
    budget: usize,
    seed: u64,
) -> Vec<Group> {
    if effort != Effort::FULL {
        return Pass::new(partition, home, criteria, effort, seed, &[]).groups;
    }
    let (mut groups, mut home) = (Vec::new(), home.to_vec());
    if let Some(price) = price_within(partition, &home, criteria, budget) {
        partition.reset(&home);
        passes(partition, &home, Criteria { alpha: price, ..criteria }, effort.divided(2), seed, &mut groups);
        home = partition.occupancy().placement().to_vec();
    }
    passes(partition, &home, criteria, effort, seed, &mut groups);
    groups
}

/// If a quick plan has more moves than `budget`, the mean saving of those that it allows.
fn price_within(partition: &PartitionedGraph<'_>, home: &[NodeId], criteria: Criteria, budget: usize) -> Option<f64> {
    if budget >= home.len() {
        return None;
    }
    let (mut copy, mut moves, mut saving) = (partition.clone(), 0, 0.0);
    solve(&mut copy, home, criteria.alpha * DRAFT_PRICE, Effort::QUICK, 0);
    let wanted = copy.occupancy().placement().to_vec();
    copy.reset(home);
    order(&mut copy, &wanted, criteria, &[]).groups.iter().find_map(|group| {
        (moves, saving) = (moves + group.moves.len(), saving + group.expected_saving);
        (moves > budget).then(|| criteria.alpha.max(saving / moves as f64))
    })
}

/// Adds to `groups`, which end at `home`, until a pass has put all that it found in order.
fn passes(
    partition: &mut PartitionedGraph<'_>,
    home: &[NodeId],
    criteria: Criteria,
    effort: Effort,
    seed: u64,
    groups: &mut Vec<Group>,
) {
    let mut home = home.to_vec();
    for number in 0..PASSES {
        let effort = if number == 0 { effort } else { effort.divided(PASSES - 1) };
        // What the first pass found and could not reach, the others would only find again.
        partition.checks_load = number > 0;
        let seed = 2 * (seed * PASSES as u64 + number as u64);
        let run =
            |partition: &mut PartitionedGraph<'_>, seed| Pass::new(partition, &home, criteria, effort, seed, groups);
        // A second copy of a large cluster would take more memory than it is worth.
        let pass = if home.len() > MANY {
            run(partition, seed)
        } else {
            let mut copy = partition.clone();
            let (own, other) = join(|| run(partition, seed), || run(&mut copy, seed + 1));
            if other.gain > own.gain {
                *partition = copy;
                other
            } else {
                own
            }
        };
        let is_last = pass.gain > pass.found - criteria.alpha || number > 0 && pass.groups.is_empty();
        groups.extend(pass.groups);
        if is_last {
            break;
        }
        home = partition.occupancy().placement().to_vec();
    }
    partition.checks_load = false;
}

struct Pass {
    groups: Vec<Group>,
    /// What the wanted placement would gain, and what the groups do.
    found: f64,
    gain: f64,
}

impl Pass {
    /// Solves and orders, and leaves the partition where the groups end.
    fn new(
        partition: &mut PartitionedGraph<'_>,
        home: &[NodeId],
        criteria: Criteria,
        effort: Effort,
        seed: u64,
        earlier: &[Group],
    ) -> Self {
        partition.reopen_settings();
        solve(partition, home, criteria.alpha, effort, seed);
        while partition.routes.drop_unsafe_settings() {
            solve(partition, home, criteria.alpha, Effort::QUICK, seed);
        }
        let (found, wanted) = (net_gain(partition, home, criteria.alpha), partition.occupancy().placement().to_vec());
        partition.reset(home);
        let groups = order(partition, &wanted, criteria, earlier).groups;
        Self { groups, found, gain: net_gain(partition, home, criteria.alpha) }
    }
}

/// What the partition's placement saves against `home`, less the price of the moves as a search counts it.
fn net_gain(partition: &mut PartitionedGraph<'_>, home: &[NodeId], alpha: f64) -> f64 {
    let mut gain = 0.0;
    for (pod, node) in moves_between(partition.problem, partition.occupancy().placement(), home) {
        gain -= partition.saving(pod, node) + partition.search_price(pod, alpha);
        partition.apply(pod, node);
    }
    partition.undo(0);
    gain
}
