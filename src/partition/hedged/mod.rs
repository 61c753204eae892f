//! Hedged: a planner with a learnt look-ahead, which falls back to A_G.
//!
//! Invariant: with no constraints, the cost of the placements that it wants is at most twice A_G's, plus 3·α·n, plus the
//! traffic of the largest round. `docs/algorithms.md` has the argument.

mod learner;

use std::sync::Arc;

use self::learner::Learner;
use super::{
    Algorithm,
    ag::Engine,
    checkpoint::Learnt,
    cost::remote_traffic,
    model::{NodeId, Problem, Round},
    plan::{AgProgress, Forecast, Plan},
    remap::moves_between,
    stop::Stop,
};
use crate::parallel::join;

/// Hedged may cost this many times what A_G does before it has to follow it.
const FACTOR: f64 = 2.0;

/// The default algorithm.
#[derive(Debug)]
pub struct Hedged {
    intervals: f64,
    stop: Stop,
    state: Option<HedgedState>,
}

#[derive(Debug)]
struct HedgedState {
    problem: Arc<Problem>,
    ag: Engine,
    learner: Learner,
    /// How far its cost is above [`FACTOR`] times A_G's, and whether it is following A_G because of that.
    excess: f64,
    follows: bool,
}

impl Default for Hedged {
    fn default() -> Self {
        Self::new(1.0, Stop::default())
    }
}

impl Hedged {
    /// Each round stands for so many of the operator's `intervals`, in which the look-ahead is measured.
    pub fn new(intervals: f64, stop: Stop) -> Self {
        Self { intervals, stop, state: None }
    }

    fn state(&mut self, round: Round<'_>) -> &mut HedgedState {
        self.state.get_or_insert_with(|| HedgedState {
            problem: Arc::clone(round.problem),
            ag: Engine::new(round),
            learner: Learner::new(round.placement, self.intervals, self.stop.clone()),
            excess: 0.0,
            follows: false,
        })
    }
}

impl Algorithm for Hedged {
    fn round(&mut self, round: Round<'_>) -> Plan {
        self.state(round).round(round)
    }

    fn forecast(&self) -> Forecast {
        self.state.as_ref().map(|state| state.learner.shadows.forecast()).unwrap_or_default()
    }

    fn checkpoint(&self) -> Option<Learnt> {
        self.state
            .as_ref()
            .map(|state| Learnt::new(&state.problem, &state.learner.shadows.history, state.ag.placement()))
    }

    fn recall(&mut self, round: Round<'_>, rounds: u32) {
        self.state(round).learner.recall(round, rounds);
    }

    fn restore(&mut self, round: Round<'_>, learnt: &Learnt) {
        let state = self.state(round);
        learnt.restore_history(round.problem, &mut state.learner.shadows.history);
        state.ag = Engine::new(Round { placement: &learnt.ag_placement(round.problem, round.placement), ..round });
    }
}

impl HedgedState {
    /// The planner runs beside A_G, and only then is it known which of the two is followed.
    fn round(&mut self, round: Round<'_>) -> Plan {
        let Self { problem, ag, learner, excess, follows } = self;
        let old = std::mem::replace(problem, Arc::clone(round.problem));
        let has_changed = !Arc::ptr_eq(&old, problem) || !learner.expects(round.placement);
        let change = has_changed.then(|| learner.remap(&old, round, ag.placement()));
        // A_G judges loads by the recent traffic, and only the endpoints of a Service have any.
        let recent = || [&learner.shadows.expected(), round.traffic].concat();
        let recent = if problem.services.is_empty() { Vec::new() } else { recent() };
        let run_ag = || {
            if let Some((placement, successors)) = change {
                ag.mend(problem, placement, &successors, round.alpha);
            }
            (unreachable_saving(round, ag.placement()), ag.serve(round, &recent).progress)
        };
        let ((plan, cost), (unreachable, progress)) = join(|| learner.round(round, !*follows), run_ag);
        // While it follows, the placement that it wants is A_G's, however far the real one can get.
        let ag_cost = progress.cost + unreachable;
        *excess += if *follows { ag_cost } else { cost } - FACTOR * ag_cost;
        // A change of sides can cost the price of moving every pod, and must not be what runs the excess up.
        let slack = problem.pod_ids().map(|pod| problem.price(pod, round.alpha)).sum();
        *follows = *excess > if *follows { 0.0 } else { slack };
        let plan = if *follows { learner.follow(round, ag.placement()) } else { plan };
        Plan { progress: AgProgress { followed: *follows, ..progress }, ..plan }
    }
}

/// What A_G's imaginary placement saves of the round's traffic by pods that may not move there now. The planner cannot
/// want those moves, so they are not held against it.
fn unreachable_saving(round: Round<'_>, imagined: &[NodeId]) -> f64 {
    let Round { problem, placement, traffic, .. } = round;
    if problem.pod_ids().all(|pod| problem.is_movable(pod) || imagined[pod.index()] == placement[pod.index()]) {
        return 0.0;
    }
    let mut reachable = placement.to_vec();
    for (pod, to) in moves_between(problem, placement, imagined).into_iter().filter(|&(pod, _)| problem.is_movable(pod))
    {
        reachable[pod.index()] = to;
    }
    (remote_traffic(problem, &reachable, traffic) - remote_traffic(problem, imagined, traffic)).max(0.0)
}
