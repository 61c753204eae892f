//! `commgraph simulate --compare`: every algorithm on the same input, side by side.

use serde::Serialize;

use super::output::Output;
use crate::format::{number, table};
use crate::simulate::adversary::Adversary;
use crate::simulate::compare::{ComparisonRow, Figures, PartitionFigures, compare};
use crate::simulate::simulation::Simulation;
use crate::terminal::Progress;

#[derive(Serialize)]
struct Comparison {
    pods: usize,
    nodes: usize,
    capacity: u32,
    epsilon: f64,
    #[serde(serialize_with = "number")]
    alpha: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    adversary: Option<Adversary>,
    algorithms: Vec<ComparisonRow>,
}

pub fn run(simulation: &Simulation<'_>, capacity: u32, output: &Output) -> anyhow::Result<()> {
    let algorithms = compare(simulation, |algorithm| Progress::start(format_args!("Running {algorithm}")));
    let problem = &simulation.scenario.problem;
    let comparison = Comparison {
        pods: problem.pods.len(),
        nodes: problem.nodes.len(),
        capacity,
        epsilon: problem.epsilon,
        alpha: simulation.alpha,
        adversary: simulation.game.map(|game| game.adversary),
        algorithms,
    };
    output.print(&comparison, || comparison.text())
}

impl Comparison {
    fn text(&self) -> String {
        let Self { pods, nodes, capacity, epsilon, alpha, algorithms, .. } = self;
        let mut ran: Vec<_> = algorithms.iter().filter_map(|row| Some((row, row.figures.as_ref()?))).collect();
        // An adversary asks each algorithm something else, so the ratio ranks them better than the total.
        let ratio = |figures: &Figures| figures.ratio_to_opt.unwrap_or(f64::INFINITY);
        ran.sort_by(|(_, a), (_, b)| ratio(a).total_cmp(&ratio(b)).then(a.total.total_cmp(&b.total)));
        let header = ["ALGORITHM", "TOTAL", "OF NEVER MOVING", "RATIO TO OPT", "MOVES", "PEAK LOAD", "TIME"];
        let mut parts = vec![
            format!("Pods: {pods}, nodes: {nodes}, capacity: {capacity}, epsilon: {epsilon}, alpha: {alpha}"),
            table(header, ran.iter().map(|(row, figures)| cells(row, figures))),
        ];
        let refused = algorithms.iter().filter_map(|row| Some([row.algorithm.to_string(), row.refused.clone()?]));
        let refused: Vec<_> = refused.collect();
        if !refused.is_empty() {
            parts.push(table(["NOT RUN", "BECAUSE IT"], refused));
        }
        parts.extend(ran.iter().flat_map(|(_, figures)| &figures.partition).map(partition_text));
        parts.join("\n\n")
    }
}

fn cells(row: &ComparisonRow, figures: &Figures) -> [String; 7] {
    let share = (figures.never_moving > 0.0).then(|| format!("{:.1}%", 100.0 * figures.total / figures.never_moving));
    [
        row.algorithm.to_string(),
        format!("{:.0}", figures.total),
        share.unwrap_or_else(|| "-".into()),
        figures.ratio_to_opt.map_or_else(|| "-".into(), |ratio| format!("{ratio:.2}")),
        figures.moves.to_string(),
        figures.peak_load.to_string(),
        format!("{:.3}s", figures.seconds),
    ]
}

/// The bound and the fills of `nonuniform`, for people.
pub fn partition_text(partition: &PartitionFigures) -> String {
    let percent = |fill: Option<f64>| fill.map_or_else(|| "-".into(), |fill| format!("{:.0}%", 100.0 * fill));
    let rows =
        partition.fills.iter().map(|it| [it.node.clone(), percent(Some(it.pods)), percent(it.cpu), percent(it.memory)]);
    format!(
        "The placement of nonuniform cuts {:.0} of the whole trace. None within capacity cuts less than {:.2}.\n\
         It fills the nodes to these parts of their capacity:\n\n{}",
        partition.cut,
        partition.relaxation,
        table(["NODE", "PODS", "CPU", "MEMORY"], rows)
    )
}
