//! Made-up traffic: teams of pods that talk among themselves and are formed anew from time to time, plus noise.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::scenario::{Scenario, Sizing};
use crate::partition::model::{Link, WorkloadId};

/// A recipe for a scenario. The default is the built-in workload of `commgraph simulate`.
#[derive(Clone, Debug)]
pub struct Teams {
    /// How many pods there are, at least two.
    pub pods: usize,
    /// How many pods a team has, at least two.
    pub size: RangeInclusive<usize>,
    /// How many rounds there are.
    pub rounds: usize,
    /// How many requests a pod sends in a round, on average.
    pub rate: f64,
    /// The share of requests that go to any pod at all.
    pub noise: f64,
    /// Teams are formed anew after every this many rounds,
    pub period: usize,
    /// each with this probability.
    pub churn: f64,
    /// The same seed gives the same scenario.
    pub seed: u64,
}

impl Default for Teams {
    fn default() -> Self {
        Self { pods: 96, size: 3..=10, rounds: 120, rate: 20.0, noise: 0.05, period: 40, churn: 0.3, seed: 1 }
    }
}

impl Teams {
    /// Starts from a balanced placement that knows nothing of the teams.
    pub fn scenario(&self, sizing: Sizing) -> Scenario {
        let names: Vec<_> = (0..self.pods).map(|pod| format!("pod-{pod}")).collect();
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let mut teams = self.form((0..self.pods).map(WorkloadId::at).collect(), &mut random);
        let mut rounds = Vec::new();
        for round in 1..=self.rounds {
            rounds.push(self.traffic(&teams, &mut random));
            if round % self.period == 0 {
                let freed = teams.extract_if(.., |_| random.random_bool(self.churn)).flatten().collect();
                teams.extend(self.form(freed, &mut random));
            }
        }
        Scenario { rounds, ..Scenario::uniform(&sizing.deal(&names), sizing) }
    }

    fn form(&self, mut pods: Vec<WorkloadId>, random: &mut Xoshiro256PlusPlus) -> Vec<Vec<WorkloadId>> {
        pods.shuffle(random);
        let mut teams = Vec::new();
        while !pods.is_empty() {
            teams.push(pods.split_off(pods.len().saturating_sub(random.random_range(self.size.clone()))));
        }
        teams
    }

    fn traffic(&self, teams: &[Vec<WorkloadId>], random: &mut Xoshiro256PlusPlus) -> Vec<Link> {
        let mut counts = BTreeMap::new();
        for (team, &from) in teams.iter().flat_map(|team| team.iter().map(move |pod| (team, pod))) {
            for _ in 0..(self.rate + random.random::<f64>()) as u64 {
                let stranger =
                    random.random_bool(self.noise).then(|| WorkloadId::at(random.random_range(0..self.pods)));
                if let Some(to) = stranger.or_else(|| team.choose(random).copied()).filter(|&to| to != from) {
                    *counts.entry((from, to)).or_insert(0.0) += 1.0;
                }
            }
        }
        counts.into_iter().map(|((from, to), count)| Link { from, to, count }).collect()
    }
}
