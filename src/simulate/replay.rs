//! The replay loop: serve a round where the pods are, ask the algorithm, make its moves.

use super::scenario::Scenario;
use crate::partition::Algorithm;
use crate::partition::cost::{Shares, overall_shares, remote_traffic};
use crate::partition::model::{NodeId, Round};
use crate::partition::plan::{Forecast, Move, Plan};
use crate::partition::routing::with_best_settings;

/// What happened in one round.
#[derive(Clone, Debug, PartialEq)]
pub struct RoundOutcome {
    /// The traffic that crossed parts, before the round's moves.
    pub communication: f64,
    /// The price of the round's moves.
    pub migration: f64,
    /// What the algorithm answered. All of it was carried out.
    pub plan: Plan,
}

/// A whole replay.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// One for each of the scenario's rounds.
    pub steps: Vec<RoundOutcome>,
    /// Where the pods ended.
    pub placement: Vec<NodeId>,
}

/// Runs `algorithm` through `scenario`, with the best settings for the Services that it may route. `on_round` is told how many rounds are done, after each.
pub fn replay(
    scenario: &Scenario,
    algorithm: &mut dyn Algorithm,
    alpha: f64,
    mut on_round: impl FnMut(usize),
) -> Outcome {
    let problem = &scenario.problem;
    let mut outcome = Outcome { steps: Vec::new(), placement: scenario.placement.clone() };
    for traffic in &scenario.rounds {
        let routed = with_best_settings(problem, &outcome.placement, traffic);
        let communication = remote_traffic(&routed, &outcome.placement, traffic);
        let plan = algorithm.round(Round { problem, placement: &outcome.placement, traffic, alpha });
        let mut step = RoundOutcome { communication, migration: 0.0, plan };
        step.migration = step.moves().fold(0.0, |sum, step| sum + problem.price(step.pod, alpha));
        step.moves().for_each(|step| outcome.placement[step.pod.index()] = step.to);
        outcome.steps.push(step);
        on_round(outcome.steps.len());
    }
    outcome
}

/// The replay in which no pod moves and no Service changes.
pub fn unchanged(scenario: &Scenario) -> Outcome {
    let step = |traffic: &Vec<_>| RoundOutcome {
        communication: remote_traffic(&scenario.problem, &scenario.placement, traffic),
        migration: 0.0,
        plan: Plan::default(),
    };
    Outcome { steps: scenario.rounds.iter().map(step).collect(), placement: scenario.placement.clone() }
}

impl RoundOutcome {
    /// The round's moves, in order.
    pub fn moves(&self) -> impl Iterator<Item = &Move> {
        self.plan.groups.iter().flat_map(|group| &group.moves)
    }
}

impl Outcome {
    /// All the traffic that crossed parts.
    pub fn communication(&self) -> f64 {
        self.steps.iter().map(|step| step.communication).sum()
    }

    /// The shares of the last round's traffic that are local where the pods end.
    pub fn final_shares(&self, scenario: &Scenario) -> Option<Shares> {
        let last = scenario.rounds.last()?;
        overall_shares(&with_best_settings(&scenario.problem, &self.placement, last), &self.placement, last)
    }

    /// The price of all moves.
    pub fn migration(&self) -> f64 {
        self.steps.iter().map(|step| step.migration).sum()
    }

    /// What the algorithms minimise.
    pub fn total(&self) -> f64 {
        self.communication() + self.migration()
    }

    /// How many moves were made.
    pub fn moves(&self) -> usize {
        self.steps.iter().flat_map(RoundOutcome::moves).count()
    }
}

/// The baseline: it leaves every pod where it starts.
pub struct Never;

impl Algorithm for Never {
    fn round(&mut self, _: Round<'_>) -> Plan {
        Plan::default()
    }

    fn forecast(&self) -> Forecast {
        Forecast::default()
    }
}
