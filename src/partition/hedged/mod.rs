//! Hedged: a planner with a learnt look-ahead, which falls back to A_G.
//!
//! Invariant: with no constraints and no lag, its cost is at most twice A_G's, plus 3·α·n, plus the traffic of the
//! largest round. `docs/algorithms.md` has the argument.

mod balance;
mod conclusion;
mod learner;
mod once;
mod parallel;
mod passes;
mod planner;
mod shadow;

use std::sync::Arc;

pub use self::once::{draft, plan_once, plan_roughly, plan_within};
pub(crate) use self::parallel::join;
use self::{balance::Balance, learner::Learner};
use super::{
    Algorithm,
    ag::Engine,
    checkpoint::Learnt,
    model::{Problem, Round},
    plan::{AgProgress, Forecast, Plan},
};

/// The default algorithm.
#[derive(Debug, Default)]
pub struct Hedged {
    state: Option<HedgedState>,
}

#[derive(Debug)]
struct HedgedState {
    problem: Arc<Problem>,
    ag: Engine,
    learner: Learner,
    balance: Balance,
}

impl Algorithm for Hedged {
    fn round(&mut self, round: Round<'_>) -> Plan {
        self.state.get_or_insert_with(|| HedgedState::new(round)).round(round)
    }

    fn forecast(&self) -> Forecast {
        self.state.as_ref().map(|state| state.learner.forecast()).unwrap_or_default()
    }

    fn checkpoint(&self) -> Option<Learnt> {
        self.state
            .as_ref()
            .map(|state| Learnt::new(&state.problem, &state.learner.shadows.history, state.ag.placement()))
    }

    fn recall(&mut self, round: Round<'_>, rounds: u32) {
        self.state.get_or_insert_with(|| HedgedState::new(round)).learner.recall(round, rounds);
    }

    fn restore(&mut self, round: Round<'_>, learnt: &Learnt) {
        let state = self.state.insert(HedgedState::new(round));
        learnt.restore_history(round.problem, &mut state.learner.shadows.history);
        state.ag = Engine::new(Round { placement: &learnt.ag_placement(round.problem, round.placement), ..round });
    }
}

impl HedgedState {
    fn new(round: Round<'_>) -> Self {
        let (problem, learner) = (Arc::clone(round.problem), Learner::new(round.placement));
        Self { problem, ag: Engine::new(round), learner, balance: Balance::default() }
    }

    /// The planner runs beside A_G, and only then is it known which of the two is followed.
    fn round(&mut self, round: Round<'_>) -> Plan {
        let Self { problem, ag, learner, balance } = self;
        let old = std::mem::replace(problem, Arc::clone(round.problem));
        let has_changed = !Arc::ptr_eq(&old, problem) || !learner.expects(round.placement);
        let change = has_changed.then(|| learner.remap(&old, round, ag.placement()));
        let ag_placement = change.as_ref().map_or(ag.placement(), |(placement, _)| placement).to_vec();
        // A_G judges loads by the recent traffic, and only the endpoints of a Service have any.
        let recent = || [&learner.shadows.expected(learner.shadows.rounds()), round.traffic].concat();
        let recent = if problem.services.is_empty() { Vec::new() } else { recent() };
        let run_ag = || {
            change
                .into_iter()
                .for_each(|(placement, successors)| ag.mend(problem, placement, &successors, round.alpha));
            ag.serve(round, &recent).progress
        };
        let run_learner = || learner.round(round, (!balance.is_following()).then_some(&ag_placement));
        let ((plan, cost), progress) = join(run_learner, run_ag);
        let slack = problem.pod_ids().map(|pod| problem.price(pod, round.alpha)).sum();
        let followed = balance.settle(cost, progress.cost, slack, learner.is_under_way);
        let plan = if followed { learner.follow(round, ag.placement()) } else { plan };
        Plan { progress: AgProgress { followed, ..progress }, ..plan }
    }
}
