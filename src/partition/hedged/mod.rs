//! Hedged: a planner with a learnt look-ahead, which falls back to A_G.
//!
//! Invariant: with no constraints and no lag, its cost is at most twice A_G's, plus 3·α·n, plus the traffic of the
//! largest round. `docs/algorithms.md` has the argument.

mod balance;
mod once;
mod passes;
mod planner;
mod shadow;

use std::sync::Arc;

use self::balance::Balance;
pub use self::once::{draft, plan_once, plan_roughly, plan_within};
use self::planner::Planner;
use self::shadow::{Shadows, Trust};
use super::Algorithm;
use super::ag::Engine;
use super::checkpoint::Learnt;
use super::cost::remote_traffic;
use super::graph::Graph;
use super::grouping::{Accept, Carried, Criteria, group_moves};
use super::lists::Lists;
use super::model::{NodeId, PodId, Problem, Role, Round};
use super::partitioned_graph::PartitionedGraph;
use super::plan::{AgProgress, Forecast, Plan};
use super::remap::{Remap, price_between};

/// Steady traffic earns trust within this many rounds.
const EARLY_ROUNDS: u64 = 5;

/// While a plan is under way, the look-ahead keeps at least this share of its length from one round to the next.
const STEADINESS: f64 = 0.99;

/// The default algorithm.
#[derive(Debug, Default)]
pub struct Hedged {
    state: Option<HedgedState>,
}

#[derive(Debug)]
struct HedgedState {
    problem: Arc<Problem>,
    /// How many rounds it has seen.
    age: u64,
    /// How many of them had traffic.
    busy_rounds: u64,
    /// Where the pods were in the last round, where its plan led, and the price of the shortest way there.
    seen: Vec<NodeId>,
    planned: Vec<NodeId>,
    planned_price: f64,
    /// The look-ahead of the last round, and the least that it was allowed to be.
    rounds: f64,
    least_rounds: f64,
    ag: Engine,
    shadows: Shadows,
    planner: Planner,
    balance: Balance,
}

impl Algorithm for Hedged {
    fn round(&mut self, round: Round<'_>) -> Plan {
        let state = self.state.get_or_insert_with(|| HedgedState::new(round));
        state.catch_up(round);
        state.round(round)
    }

    fn forecast(&self) -> Forecast {
        self.state.as_ref().map(|state| state.shadows.forecast(state.least_rounds)).unwrap_or_default()
    }

    fn checkpoint(&self) -> Option<Learnt> {
        self.state.as_ref().map(|state| Learnt::new(&state.problem, &state.shadows.history, state.ag.placement()))
    }

    fn recall(&mut self, round: Round<'_>, rounds: u32) {
        let state = self.state.get_or_insert_with(|| HedgedState::new(round));
        (1..rounds).for_each(|_| state.shadows.history.absorb(round.traffic));
        state.age += 1;
        state.shadows.compete(round, state.age, true);
    }

    fn restore(&mut self, round: Round<'_>, learnt: &Learnt) {
        let state = self.state.insert(HedgedState::new(round));
        learnt.restore_history(round.problem, &mut state.shadows.history);
        state.ag = Engine::new(Round { placement: &learnt.ag_placement(round.problem, round.placement), ..round });
    }
}

impl HedgedState {
    fn new(round: Round<'_>) -> Self {
        Self {
            problem: Arc::clone(round.problem),
            age: 0,
            busy_rounds: 0,
            seen: round.placement.to_vec(),
            planned: round.placement.to_vec(),
            planned_price: 0.0,
            rounds: 0.0,
            least_rounds: 0.0,
            ag: Engine::new(round),
            shadows: Shadows::new(round.placement),
            planner: Planner::default(),
            balance: Balance::default(),
        }
    }

    /// Remaps every imaginary placement to the round's problem.
    ///
    /// A pod that someone else has moved, in a drain or a rollout, is moved in all of them. Otherwise the shadows would
    /// never see the damage, nor learn that mending it pays.
    fn catch_up(&mut self, round: Round<'_>) {
        let is_expected = round.placement == self.planned || round.placement == self.seen;
        if Arc::ptr_eq(&self.problem, round.problem) && is_expected {
            return;
        }
        let old = std::mem::replace(&mut self.problem, Arc::clone(round.problem));
        let remap = Remap::new(&old, round.problem);
        let places = [&self.seen, &self.planned].into_iter().flat_map(|placement| old.pods.iter().zip(placement));
        let places = places.map(|(pod, &node)| (pod.workload, node)).chain(self.planner.carried.targets());
        let known = places.filter_map(|(workload, node)| Some((remap.workload(workload)?.index(), remap.node(node)?)));
        let known = Lists::new(round.problem.workloads.len(), known).sorted_by_key(|&node| node);
        let keeps_apart = |id: PodId| {
            let (pod, node) = (&round.problem.pods[id.index()], round.placement[id.index()]);
            pod.role != Role::Outside && known[pod.workload.index()].binary_search(&node).is_ok()
        };
        let (placement, successors) = remap.placement(self.ag.placement(), round.placement, keeps_apart);
        self.ag.mend(round.problem, placement, &successors, round.alpha);
        self.planner.carried.remap(&remap);
        self.shadows.remap(&remap, round.placement, keeps_apart);
        self.planned = remap.placement(&self.planned, round.placement, keeps_apart).0;
    }

    fn round(&mut self, round: Round<'_>) -> Plan {
        let problem = &**round.problem;
        self.age += 1;
        self.busy_rounds += u64::from(!round.traffic.is_empty());
        self.shadows.compete(round, self.age, false);
        let is_under_way =
            self.planned_price > 0.0 && price_between(problem, round.placement, &self.planned, round.alpha) > 0.0;
        self.least_rounds = if is_under_way { self.rounds * STEADINESS } else { 0.0 };
        let (expected, rounds) = self.shadows.expected(self.least_rounds);
        self.rounds = rounds;
        let progress = self.ag.serve(round, &expected).progress;
        let slack = problem.pod_ids().map(|pod| problem.price(pod, round.alpha)).sum();
        let (remote, moved) = self.own_costs(round);
        let followed = self.balance.settle(remote + moved, progress.cost, slack);

        let mut partition = PartitionedGraph::new(problem, round.placement, Graph::new(problem, &expected));
        let criteria = |accept| Criteria { alpha: round.alpha, rounds, accept };
        let mut plan = Plan { progress: AgProgress { followed, ..progress }, ..Plan::default() };
        if followed {
            let group_moves = group_moves(&mut partition, self.ag.placement(), criteria(Accept::Everything));
            (plan.groups, plan.blocked) = (group_moves.groups, group_moves.stuck);
        } else if self.shadows.trust() != Trust::Refuted {
            if self.shadows.trust() == Trust::Earned {
                // Trying a whole placement takes long, so A_G's is tried only if it would have served the round better.
                let is_better = |ag: &&[NodeId]| remote_traffic(problem, ag, round.traffic) < remote;
                let (unfinished, ag) = (&self.planned, Some(self.ag.placement()).filter(is_better));
                plan.groups = self.planner.plan(&mut partition, unfinished, ag, criteria(Accept::NetGain), self.age);
            }
            plan.blocked = planner::blocked(&partition, round.placement, round.alpha);
        }
        self.planner.carried = Carried::new(&partition, &plan.groups);
        let is_new = (1..=EARLY_ROUNDS).contains(&self.busy_rounds);
        plan.is_early = is_new && !followed && self.shadows.trust() != Trust::Earned;
        self.planned = partition.occupancy().placement().to_vec();
        self.planned_price = price_between(problem, round.placement, &self.planned, round.alpha);
        self.seen = round.placement.to_vec();
        plan
    }

    /// The round's traffic where the last plan led, and the price of as much of that plan as was carried out.
    ///
    /// Without lag these are the real costs. With it, the planner is not blamed for advice that nobody took.
    fn own_costs(&self, round: Round<'_>) -> (f64, f64) {
        let outstanding = price_between(round.problem, round.placement, &self.planned, round.alpha);
        (remote_traffic(round.problem, &self.planned, round.traffic), (self.planned_price - outstanding).max(0.0))
    }
}
