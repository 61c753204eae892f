//! Plans for traffic that is known in advance, as `plan` does.

use super::planner::{better_of_two, blocked, conclude, keep_safe_settings, net_gain};
use crate::partition::{
    dry_run::DryRun,
    gains::Gains,
    graph::Graph,
    grouping::{Accept, Criteria, group_moves},
    model::{Link, NodeId, PodId, Problem},
    partitioned_graph::PartitionedGraph,
    plan::{Forecast, Group, Plan, count_moves},
    remap::moves_between,
    search::{MANY, Search},
};

/// A pass gives each pod this many perturbations, up to a limit in all.
const SWEEPS: usize = 3_000;
/// That limit for each pass of a plan. Some wanted moves cannot be put in any order, so later passes go on from there.
const PASSES: [usize; 3] = [1_050_000, 210_000, 210_000];
/// The same for an estimate.
const ESTIMATE: usize = 140_000;
/// Each pass first drafts with moves at this share of their price. Gathering a team takes several moves that each lose,
/// while sending home a pod that did not pay takes one, so it is easier to go too far and come back.
const DRAFT_PRICE: f64 = 0.5;
/// The share of a pass that anneals the whole draft, and the same where loads count, as replicas then settle slowly.
const ANNEALING: [f64; 2] = [0.6, 1.8];
/// A plan within a number of moves tries prices up to 2 to this power times α, in this many steps.
const DEAREST: f64 = 6.0;
const BISECTIONS: usize = 5;
/// It also tries single moves, each of which takes a pass over all pods, up to this many.
const GREEDY_MOVES: usize = 20;

/// The groups of a plan so far, and where they lead.
#[derive(Clone)]
struct Prefix<'a> {
    partition: PartitionedGraph<'a>,
    groups: Vec<Group>,
}

/// The moves worth making if `links` are all the traffic to come. The same input always gives the same plan.
pub fn plan_once(problem: &Problem, placement: &[NodeId], links: &[Link], alpha: f64) -> Plan {
    let Prefix { partition, groups, .. } = Prefix::new(problem, placement, links).after(&PASSES, alpha);
    Plan { blocked: blocked(&partition, placement, alpha), groups, ..Plan::default() }
}

/// The same from a short search on one thread.
pub fn plan_roughly(problem: &Problem, placement: &[NodeId], links: &[Link], alpha: f64) -> Vec<Group> {
    pass(&mut Prefix::new(problem, placement, links).partition, ESTIMATE, alpha, 0).1.groups
}

/// The same with at most `most` moves.
///
/// The start of a long plan prepares for its end, so this looks for the price at which a whole plan is about that long.
pub fn plan_within(problem: &Problem, placement: &[NodeId], links: &[Link], alpha: f64, most: usize) -> Plan {
    let whole = plan_once(problem, placement, links, alpha);
    if whole.moves() <= most {
        return whole;
    }
    let (start, forecast) =
        (Prefix::new(problem, placement, links), Forecast { per_round: links.to_vec(), rounds: 1.0 });
    let cut = |groups: &[Group]| DryRun::new(problem, placement, &forecast, alpha).first_groups(groups, most);
    let (mut best, mut range) = (cut(&whole.groups), [0.0, DEAREST]);
    for _ in 0..BISECTIONS {
        let power = (range[0] + range[1]) / 2.0;
        let dear = start.clone().after(&[3 * ESTIMATE], alpha * power.exp2());
        let is_short = count_moves(&dear.groups) <= most;
        range[usize::from(is_short)] = power;
        let found = cut(&if is_short { dear.after(&[ESTIMATE], alpha * power.exp2().sqrt()) } else { dear }.groups);
        best = if found.1 > best.1 { found } else { best };
    }
    let greedy = cut(&greedy(start.partition, alpha, most));
    Plan { groups: if greedy.1 > best.1 { greedy.0 } else { best.0 }, ..whole }
}

/// At most `most` single moves, each the best that is left. No price leads a search to these if a longer plan gains more
/// for each move.
fn greedy(mut partition: PartitionedGraph<'_>, alpha: f64, most: usize) -> Vec<Group> {
    let (problem, mut gains, mut groups) = (partition.problem, Gains::new(partition.problem), Vec::new());
    while groups.len() < most.min(GREEDY_MOVES) {
        let best_move = |pod| {
            let (part, saving) = gains.best(&partition, pod, problem.price(pod, alpha))?;
            let node = partition.node_in(pod, part).ok().filter(|_| partition.occupancy().spare(part) > 0)?;
            Some((saving - problem.price(pod, alpha), pod, node))
        };
        let movable = problem.pod_ids().filter(|&pod| problem.is_movable(pod));
        let Some((_, pod, node)) = movable.filter_map(best_move).max_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        let mut wanted = partition.occupancy().placement().to_vec();
        wanted[pod.index()] = node;
        let criteria = Criteria { alpha, rounds: 1.0, accept: Accept::NetGain };
        let Some(group) = group_moves(&mut partition, &wanted, criteria).groups.pop() else { break };
        groups.push(group);
    }
    groups
}

/// Roughly the moves of such a plan from `home`, in no order. The search is short, and starts at `start`.
pub fn draft(problem: &Problem, home: &[NodeId], start: &[NodeId], links: &[Link], alpha: f64) -> Vec<(PodId, NodeId)> {
    let mut partition = PartitionedGraph::new(problem, start, Graph::new(problem, links));
    let mut search = Search::new(&mut partition, home, alpha, MANY, 0);
    search.anneal_all((SWEEPS * search.size() / 10).min(ESTIMATE));
    search.refine();
    keep_safe_settings(&mut partition, home, alpha);
    moves_between(problem, home, partition.occupancy().placement())
}

impl<'a> Prefix<'a> {
    fn new(problem: &'a Problem, placement: &[NodeId], links: &[Link]) -> Self {
        let partition = PartitionedGraph::new(problem, placement, Graph::new(problem, links));
        Self { partition, groups: Vec::new() }
    }

    /// Each pass is made from two seeds, and the better is kept.
    fn after(mut self, passes: &[usize], alpha: f64) -> Self {
        for (&iterations, seeds) in passes.iter().zip((0..).step_by(2)) {
            let run = |partition: &mut PartitionedGraph<'a>, seed| pass(partition, iterations, alpha, seeds + seed);
            let (_, Pass { groups, is_final }) = better_of_two(&mut self.partition, run);
            self.groups.extend(groups);
            if is_final {
                break;
            }
        }
        self
    }
}

struct Pass {
    groups: Vec<Group>,
    /// Whether the groups gain all that the search found, on a cluster too large for a short search to find more.
    is_final: bool,
}

/// Searches from the partition's placement, and leaves it where the groups end. Also returns what they gain.
fn pass(partition: &mut PartitionedGraph<'_>, iterations: usize, alpha: f64, seed: u64) -> (f64, Pass) {
    let home = &partition.occupancy().placement().to_vec();
    let has_loads = partition.routes.worths().next().is_some();
    let mut draft = Search::new(partition, home, alpha, usize::MAX, seed).at_discount(DRAFT_PRICE);
    let is_large = SWEEPS * draft.size() > PASSES[0];
    let iterations = iterations.min(SWEEPS * draft.size() * iterations / PASSES[0]);
    let part = |share: f64| (iterations as f64 * share) as usize;
    draft.consider_afresh();
    draft.refine();
    draft.anneal_all(part(ANNEALING[usize::from(has_loads)]));
    draft.anneal_regions(part(0.02));
    draft.anneal_weak_ties(part(0.1));
    let mut search = Search::new(partition, home, alpha, usize::MAX, seed);
    search.refine();
    search.anneal_regions(part(0.025));
    let found = net_gain(partition, home, alpha);
    let groups = conclude(partition, home, Criteria { alpha, rounds: 1.0, accept: Accept::NetGain });
    let gain = net_gain(partition, home, alpha);
    (gain, Pass { groups, is_final: is_large && gain > found - alpha })
}
