//! Stands in for Hedged on traffic that never changes, where one plan serves for every round.

use super::scenario::Scenario;
use crate::partition::{
    Algorithm,
    model::{NodeId, Round},
    plan::{Forecast, Group, Move, Plan},
};

/// Offers the groups of one plan until they have been carried out.
pub struct Steady {
    groups: Vec<Group>,
    forecast: Forecast,
    /// Where the pods were in the last round.
    seen: Vec<NodeId>,
}

impl Steady {
    /// `plan` is for traffic that is expected to last for `rounds` of the scenario's.
    pub fn new(scenario: &Scenario, Plan { groups, .. }: Plan, rounds: f64) -> Self {
        let per_round = scenario.rounds.first().cloned().unwrap_or_default();
        Self { groups, forecast: Forecast { per_round, rounds }, seen: scenario.placement.clone() }
    }
}

impl Algorithm for Steady {
    fn round(&mut self, round: Round<'_>) -> Plan {
        // A later group may bring a pod back to where it is now, so only one that has just arrived shows a group made.
        let has_come =
            |step: &Move| [&self.seen[..], round.placement].map(|it| it[step.pod.index()] == step.to) == [false, true];
        self.groups.retain(|group| !group.moves.last().is_some_and(has_come));
        self.seen = round.placement.to_vec();
        Plan { groups: self.groups.clone(), ..Plan::default() }
    }

    fn forecast(&self) -> Forecast {
        self.forecast.clone()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::partition::{model::PodId, plan::Purpose};

    #[test]
    fn a_group_that_brings_a_pod_back_is_offered_until_the_pod_has_left_and_returned() {
        let step = |from, to| Move { pod: PodId(0), from: NodeId(from), to: NodeId(to), purpose: Purpose::MakesRoom };
        let groups = [step(0, 1), step(1, 0)].map(|step| Group { moves: vec![step], ..Group::default() }).to_vec();
        let (mut steady, problem) =
            (Steady { groups, forecast: Forecast::default(), seen: vec![NodeId(0)] }, &Arc::default());
        let offered =
            |node| steady.round(Round { problem, placement: &[NodeId(node)], traffic: &[], alpha: 1.0 }).moves();
        assert_eq!([0, 1, 1, 0].map(offered), [2, 1, 1, 0]);
    }
}
