//! Plans for traffic that is known in advance, as `plan` does.

use super::{
    conclusion::{blocked, keep_safe_settings},
    passes::{Effort, ROUGH, THOROUGH, in_stages, probe},
};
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

/// A draft gives each pod this many perturbations, up to a limit in all.
const SWEEPS: usize = 300;
const DRAFT_ITERATIONS: usize = 20_000;
/// A plan within a number of moves tries prices up to 2 to this power times α, in this many steps.
const DEAREST: f64 = 6.0;
const BISECTIONS: usize = 5;
/// It also tries single moves, each of which takes a pass over all pods, up to this many.
const GREEDY_MOVES: usize = 20;

/// The moves worth making if `links` are all the traffic to come. The same input always gives the same plan.
pub fn plan_once(problem: &Problem, placement: &[NodeId], links: &[Link], alpha: f64) -> Plan {
    let mut partition = start(problem, placement, links);
    let price = probe(&partition, at_price(alpha));
    let groups = in_stages(&mut partition, price, THOROUGH, at_price(alpha));
    Plan { blocked: blocked(&partition, placement, alpha), groups, ..Plan::default() }
}

/// The same from a short search on one thread.
pub fn plan_roughly(problem: &Problem, placement: &[NodeId], links: &[Link], alpha: f64) -> Vec<Group> {
    let mut partition = start(problem, placement, links);
    let price = probe(&partition, at_price(alpha));
    in_stages(&mut partition, price, ROUGH, at_price(alpha))
}

/// The same with at most `most` moves.
///
/// The start of a long plan prepares for its end, so this looks for the price at which a whole plan is about that long.
pub fn plan_within(problem: &Problem, placement: &[NodeId], links: &[Link], alpha: f64, most: usize) -> Plan {
    let whole = plan_once(problem, placement, links, alpha);
    if whole.moves() <= most {
        return whole;
    }
    let (start, forecast) = (start(problem, placement, links), Forecast { per_round: links.to_vec(), rounds: 1.0 });
    let cut = |groups: &[Group]| DryRun::new(problem, placement, &forecast, alpha).first_groups(groups, most);
    let (mut best, mut range) = (cut(&whole.groups), [0.0, DEAREST]);
    for _ in 0..BISECTIONS {
        let power = (range[0] + range[1]) / 2.0;
        let mut partition = start.clone();
        let mut pass = |passes, power: f64| {
            in_stages(&mut partition, None, Effort { passes, ..THOROUGH }, at_price(alpha * power.exp2()))
        };
        let mut groups = pass(THOROUGH.first_stage, power);
        let is_short = count_moves(&groups) <= most;
        range[usize::from(is_short)] = power;
        if is_short {
            groups.extend(pass(ROUGH.passes, power / 2.0));
        }
        let found = cut(&groups);
        best = if found.1 > best.1 { found } else { best };
    }
    let greedy = cut(&greedy(start, alpha, most));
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
        let Some(group) = group_moves(&mut partition, &wanted, at_price(alpha)).groups.pop() else { break };
        groups.push(group);
    }
    groups
}

/// Roughly the moves of such a plan from `home`, in no order. The search is short, and starts at `start`.
pub fn draft(problem: &Problem, home: &[NodeId], start: &[NodeId], links: &[Link], alpha: f64) -> Vec<(PodId, NodeId)> {
    let mut partition = PartitionedGraph::new(problem, start, Graph::new(problem, links));
    let mut search = Search::new(&mut partition, home, alpha, MANY, 0);
    search.anneal_all((SWEEPS * search.size()).min(DRAFT_ITERATIONS));
    search.refine();
    keep_safe_settings(&mut partition, home, alpha);
    moves_between(problem, home, partition.occupancy().placement())
}

fn start<'a>(problem: &'a Problem, placement: &[NodeId], links: &[Link]) -> PartitionedGraph<'a> {
    PartitionedGraph::new(problem, placement, Graph::new(problem, links))
}

fn at_price(alpha: f64) -> Criteria {
    Criteria::new(alpha, 1.0, Accept::NetGain)
}
