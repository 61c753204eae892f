//! The offline optimum that all the papers compare with: it knows the whole trace, and has no spare room.
//!
//! Invariant: no node ever holds more than k pods, and no such sequence of placements costs less. Like every algorithm
//! here it moves only between rounds, and serves the first round where the pods start.
//!
//! This is a shortest path through all ℓⁿ placements in every round. Moves cost α for each pod, so the cheapest way into
//! every placement is found one pod at a time, in n·ℓⁿ steps, without going through pairs of placements.

use super::instance::{Instance, Refusal, at_most, cut, edges};
use crate::partition::model::{Link, NodeId, loads};

const MAX_PLACEMENTS: u64 = 1 << 20;
const MAX_STEPS: u64 = 1_000_000_000;
/// A number is kept for each round and placement within capacity: 256 MiB in all.
const MAX_COSTS: u64 = 1 << 25;

/// The placement to take after each round but the last.
pub fn solve(instance: Instance<'_>, rounds: &[Vec<Link>]) -> Result<Vec<Vec<NodeId>>, Refusal> {
    instance.require_uniform(instance.share())?;
    let (pods, nodes) = (instance.pods(), instance.nodes());
    let size = nodes.saturating_pow(u32::try_from(pods).unwrap_or(u32::MAX));
    at_most(MAX_PLACEMENTS, "placements (nodes to the power of pods)", size)?;
    at_most(MAX_STEPS / (size * pods.max(1)) as u64, "rounds at this size", rounds.len())?;

    let decode = |code: usize| {
        let digits = std::iter::successors(Some(code), |code| Some(code / nodes));
        digits.take(pods).map(|code| NodeId::at(code % nodes)).collect::<Vec<_>>()
    };
    let fits = |placement: &[NodeId]| loads(placement, nodes).into_iter().all(|load| load <= instance.share());
    let (codes, states): (Vec<_>, Vec<_>) = (0..size).map(|code| (code, decode(code))).filter(|it| fits(&it.1)).unzip();
    at_most(MAX_COSTS / states.len().max(1) as u64, "rounds at this size", rounds.len())?;

    // For each round and state, the least cost of serving the later rounds up to that one, and that one in that state.
    let at_start = |state: &Vec<NodeId>| if state == instance.start { 0.0 } else { f64::INFINITY };
    let mut costs = vec![states.iter().map(at_start).collect::<Vec<_>>()];
    let mut reach = vec![0.0; size];
    for (last, round) in rounds.iter().skip(1).enumerate() {
        reach.fill(f64::INFINITY);
        codes.iter().zip(&costs[last]).for_each(|(&code, &cost)| reach[code] = cost);
        allow_moves(&mut reach, nodes, instance.alpha);
        let edges = edges(round);
        costs.push(codes.iter().zip(&states).map(|(&code, state)| reach[code] + cut(&edges, state)).collect());
    }
    Ok(trace_back(&costs[1..], &states, instance.alpha))
}

/// Lowers each placement's cost to that of any other plus α for each pod in which they differ.
fn allow_moves(costs: &mut [f64], nodes: usize, alpha: f64) {
    let mut stride = 1;
    while stride < costs.len() {
        for block in costs.chunks_mut(stride * nodes) {
            for offset in 0..stride {
                let line = (0..nodes).map(|node| offset + node * stride);
                let moved = line.clone().map(|code| block[code]).fold(f64::INFINITY, f64::min) + alpha;
                line.for_each(|code| block[code] = block[code].min(moved));
            }
        }
        stride *= nodes;
    }
}

fn trace_back(costs: &[Vec<f64>], states: &[Vec<NodeId>], alpha: f64) -> Vec<Vec<NodeId>> {
    let mut path: Vec<Vec<NodeId>> = Vec::new();
    for costs in costs.iter().rev() {
        let moves =
            |state: &Vec<NodeId>| path.last().map_or(0, |next| next.iter().zip(state).filter(|(a, b)| a != b).count());
        let options = states.iter().zip(costs).map(|(state, cost)| (cost + alpha * moves(state) as f64, state));
        let best = options.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, state)| state.clone());
        path.extend(best);
    }
    path.reverse();
    path
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::papers::testing::{Case, placements};

    fn step_cost(from: &[NodeId], to: &[NodeId], round: &[Link], alpha: f64) -> f64 {
        alpha * from.iter().zip(to).filter(|(a, b)| a != b).count() as f64 + cut(&edges(round), to)
    }

    fn brute_force(from: &[NodeId], rounds: &[Vec<Link>], states: &[Vec<NodeId>], alpha: f64) -> f64 {
        let Some((round, later)) = rounds.split_first() else { return 0.0 };
        let through = |to: &Vec<NodeId>| step_cost(from, to, round, alpha) + brute_force(to, later, states, alpha);
        states.iter().map(through).fold(f64::INFINITY, f64::min)
    }

    #[test]
    fn no_sequence_of_placements_costs_less() {
        for (seed, (nodes, share, rounds)) in (0..9).zip([(2, 2, 6), (2, 3, 4), (3, 2, 3)].into_iter().cycle()) {
            let mut case = Case::new(seed, nodes, share, 1.0, 1.5);
            let rounds: Vec<_> = (0..rounds).map(|_| case.links(3, 8)).collect();
            let fits = |state: &Vec<NodeId>| loads(state, nodes).iter().all(|&load| load <= share);
            let states: Vec<_> = placements(nodes * share, nodes).filter(fits).collect();
            let path = solve(case.instance(), &rounds).unwrap();
            assert!(path.len() == rounds.len() - 1 && path.iter().all(fits));
            let steps = std::iter::once(&case.start).chain(&path).zip(&path).zip(&rounds[1..]);
            let cost: f64 = steps.map(|((from, to), round)| step_cost(from, to, round, 1.5)).sum();
            assert_eq!(cost, brute_force(&case.start, &rounds[1..], &states, 1.5));
        }
    }
}
