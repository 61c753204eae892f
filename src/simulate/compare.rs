//! Runs every algorithm on one simulation, and measures each against the offline optimum.

use std::time::Instant;

use clap::ValueEnum;
use serde::Serialize;

use super::algorithm::AlgorithmChoice;
use super::simulation::{Run, Simulation};
use crate::format::number;

/// One algorithm's line of a comparison. Exactly one of `figures` and `refused` is set.
#[derive(Clone, Debug, Serialize)]
pub struct ComparisonRow {
    /// The algorithm.
    pub algorithm: AlgorithmChoice,
    /// How it did.
    #[serde(flatten)]
    pub figures: Option<Figures>,
    /// Why it does not apply, in words that read on from its name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refused: Option<String>,
}

/// How an algorithm did.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Figures {
    /// The requests that crossed nodes.
    #[serde(serialize_with = "number")]
    pub communication: f64,
    /// How many moves it made.
    pub moves: usize,
    /// Communication, and α for each move.
    #[serde(serialize_with = "number")]
    pub total: f64,
    /// What the same requests cost with no moves. An adversary makes this differ between rows.
    #[serde(serialize_with = "number")]
    pub never_moving: f64,
    /// The most pods on one node.
    pub peak_load: usize,
    /// Time on the clock, and so the only figure that differs between runs.
    pub seconds: f64,
    /// `total` over `opt`'s for the same requests, if that is known and above zero. Spare room can take it below 1.
    pub ratio_to_opt: Option<f64>,
    /// Only for `nonuniform`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partition: Option<PartitionFigures>,
}

/// How good and how full the one placement of `nonuniform` is.
#[derive(Clone, Debug, Serialize)]
pub struct PartitionFigures {
    /// The traffic of the whole trace that it cuts.
    #[serde(serialize_with = "number")]
    pub cut: f64,
    /// No placement within capacity cuts less. Rounded down to hundredths.
    pub relaxation: f64,
    /// One for each node.
    pub fills: Vec<Fill>,
}

/// What a node holds, as multiples of its capacity: above 1 it is overfilled.
#[derive(Clone, Debug, Serialize)]
pub struct Fill {
    /// Its name.
    pub node: String,
    /// Of its k.
    pub pods: f64,
    /// Of its CPU, if it has a size.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu: Option<f64>,
    /// Of its memory, if it has a size.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<f64>,
}

/// A row for every algorithm, in the order of [`AlgorithmChoice`]. What `on_start` returns for one lives while it runs.
pub fn compare<T>(simulation: &Simulation<'_>, mut on_start: impl FnMut(AlgorithmChoice) -> T) -> Vec<ComparisonRow> {
    let mut row = |&algorithm: &AlgorithmChoice| {
        let _running = on_start(algorithm);
        let start = Instant::now();
        match simulation.run(algorithm, |_| ()) {
            Ok(run) => {
                let mut figures = Figures::new(&run, start.elapsed().as_secs_f64());
                if simulation.game.is_some() {
                    let optimum = Simulation::new(&run.scenario, simulation.alpha).run(AlgorithmChoice::Opt, |_| ());
                    figures.measure_against(optimum.ok().map(|optimum| optimum.outcome.total()));
                }
                ComparisonRow { algorithm, figures: Some(figures), refused: None }
            }
            Err(refusal) => ComparisonRow { algorithm, figures: None, refused: Some(refusal.to_string()) },
        }
    };
    let mut rows: Vec<_> = AlgorithmChoice::value_variants().iter().map(&mut row).collect();
    if simulation.game.is_none() {
        let optimum = rows.iter().find(|row| row.algorithm == AlgorithmChoice::Opt);
        let optimum = optimum.and_then(|row| row.figures.as_ref()).map(|figures| figures.total);
        rows.iter_mut().flat_map(|row| &mut row.figures).for_each(|figures| figures.measure_against(optimum));
    }
    rows
}

impl Figures {
    fn new(run: &Run<'_>, seconds: f64) -> Self {
        Self {
            communication: run.outcome.communication(),
            moves: run.outcome.moves(),
            total: run.outcome.total(),
            never_moving: run.never_moving(),
            peak_load: run.peak_load(),
            seconds,
            ratio_to_opt: None,
            partition: PartitionFigures::of(run),
        }
    }

    fn measure_against(&mut self, optimum: Option<f64>) {
        self.ratio_to_opt = optimum.filter(|&optimum| optimum > 0.0).map(|optimum| self.total / optimum);
    }
}

impl PartitionFigures {
    /// `None` unless this is a run of `nonuniform`.
    pub fn of(run: &Run<'_>) -> Option<Self> {
        let partition = run.partition.as_ref()?;
        let fills = run.scenario.problem.nodes.iter().zip(&partition.fills).map(|(node, fills)| {
            let fill = |dimension: usize| fills.get(dimension).map(|fill| (fill * 1e4).round() / 1e4);
            Fill { node: node.name.to_string(), pods: fill(0).unwrap_or_default(), cpu: fill(1), memory: fill(2) }
        });
        let relaxation = (partition.relaxation * 100.0).floor() / 100.0;
        Some(Self { cut: partition.cut, relaxation, fills: fills.collect() })
    }
}
