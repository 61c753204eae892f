//! Runs any of the algorithms, online or offline, on a trace or against an adversary.

use std::borrow::Cow;

use super::adversary::Game;
use super::algorithm::AlgorithmChoice;
use super::pace::{Pace, Paced};
use super::replay::{Never, Outcome, replay, unchanged};
use super::scenario::Scenario;
use crate::papers::a_s::As;
use crate::papers::crep::Crep;
use crate::papers::driver::{Driver, OfflinePlacements};
use crate::papers::greedy::Greedy;
use crate::papers::icb::{Icb, Overrides};
use crate::papers::instance::{Instance, Refusal};
use crate::papers::nonuniform::Partition;
use crate::papers::pcrep::{Deletion, Pcrep};
use crate::papers::{nonuniform, opt};
use crate::partition::Algorithm;
use crate::partition::ag::Ag;
use crate::partition::hedged::Hedged;
use crate::partition::model::loads;

/// What every algorithm is given.
#[derive(Clone, Copy, Debug)]
pub struct Simulation<'a> {
    /// The cluster, and without a `game` the traffic.
    pub scenario: &'a Scenario,
    /// An adversary that chooses the traffic, in place of the rounds of `scenario`.
    pub game: Option<Game>,
    /// α.
    pub alpha: f64,
    /// The settings of single algorithms.
    pub parameters: Parameters,
    /// The rate limits, which only the operator's algorithms can be held to.
    pub pace: Option<Pace<'a>>,
}

/// Settings that only some of the papers' algorithms read. The default is what the papers say.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parameters {
    /// For the random choices of `icb` and `nonuniform`.
    pub seed: u64,
    /// The connectivity at which pCREP merges, in place of α.
    pub merge_threshold: Option<f64>,
    /// ICB's parameters.
    pub icb: Overrides,
}

/// One algorithm's run.
#[derive(Debug)]
pub struct Run<'a> {
    /// What it was asked, which an adversary makes different for each algorithm.
    pub scenario: Cow<'a, Scenario>,
    /// What it did.
    pub outcome: Outcome,
    /// What `nonuniform` found.
    pub partition: Option<Partition>,
}

impl<'a> Simulation<'a> {
    /// A replay of `scenario`, with every algorithm as its paper has it.
    pub fn new(scenario: &'a Scenario, alpha: f64) -> Self {
        Self { scenario, game: None, alpha, parameters: Parameters::default(), pace: None }
    }

    /// Runs one algorithm. `on_round` is told how many of a trace's rounds are done. The operator's own never refuse.
    pub fn run(&self, algorithm: AlgorithmChoice, on_round: impl FnMut(usize)) -> Result<Run<'a>, Refusal> {
        let Self { scenario, parameters, .. } = *self;
        let instance = Instance { problem: &scenario.problem, start: &scenario.placement, alpha: self.alpha };
        let mut driver = match algorithm {
            AlgorithmChoice::Hedged => return Ok(self.play_paced(&mut Hedged::default(), on_round)),
            AlgorithmChoice::Ag => return Ok(self.play_paced(&mut Ag::default(), on_round)),
            AlgorithmChoice::Never => return Ok(self.play(&mut Never, on_round)),
            AlgorithmChoice::Nonuniform | AlgorithmChoice::Opt if self.game.is_some() => {
                return Err(Refusal::Shape("the whole trace in advance, which an adversary does not give"));
            }
            AlgorithmChoice::Nonuniform => {
                let partition = nonuniform::solve(instance, &scenario.rounds, parameters.seed)?;
                let run = self.play(&mut OfflinePlacements::new(vec![partition.placement.clone()]), on_round);
                return Ok(Run { partition: Some(partition), ..run });
            }
            AlgorithmChoice::Opt => {
                return Ok(self.play(&mut OfflinePlacements::new(opt::solve(instance, &scenario.rounds)?), on_round));
            }
            AlgorithmChoice::As => Driver::new(As::new(instance)?),
            AlgorithmChoice::Crep => Driver::new(Crep::new(instance)?),
            AlgorithmChoice::Greedy => Driver::new(Greedy::new(instance)?),
            AlgorithmChoice::PcrepAdj => {
                Driver::new(Pcrep::new(instance, Deletion::Adjacent, parameters.merge_threshold)?)
            }
            AlgorithmChoice::PcrepCore => {
                Driver::new(Pcrep::new(instance, Deletion::Core, parameters.merge_threshold)?)
            }
            AlgorithmChoice::Icb => Driver::new(Icb::new(instance, parameters.icb, parameters.seed)?),
        };
        let run = self.play(&mut driver, on_round);
        driver.finish().map(|()| run)
    }

    fn play_paced(&self, algorithm: &mut dyn Algorithm, on_round: impl FnMut(usize)) -> Run<'a> {
        match self.pace {
            Some(pace) => self.play(&mut Paced::new(algorithm, &self.scenario.problem, pace), on_round),
            None => self.play(algorithm, on_round),
        }
    }

    fn play(&self, algorithm: &mut dyn Algorithm, on_round: impl FnMut(usize)) -> Run<'a> {
        let (scenario, outcome) = match self.game {
            None => (Cow::Borrowed(self.scenario), replay(self.scenario, algorithm, self.alpha, on_round)),
            Some(game) => {
                let (played, outcome) = game.play(self.scenario, algorithm, self.alpha);
                (Cow::Owned(played), outcome)
            }
        };
        Run { scenario, outcome, partition: None }
    }
}

impl Run<'_> {
    /// What the same requests would have cost with no moves.
    pub fn never_moving(&self) -> f64 {
        unchanged(&self.scenario).total()
    }

    /// The most pods on one node, at the start or after any round.
    pub fn peak_load(&self) -> usize {
        let mut loads = loads(&self.scenario.placement, self.scenario.problem.nodes.len());
        let mut peak = loads.iter().copied().max().unwrap_or(0);
        for step in &self.outcome.steps {
            step.moves().for_each(|step| loads[step.to.index()] += 1);
            step.moves().for_each(|step| loads[step.from.index()] -= 1);
            peak = step.moves().map(|step| loads[step.to.index()]).fold(peak, usize::max);
        }
        peak
    }
}
