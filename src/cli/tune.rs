//! `commgraph tune`: what each value of α would have done with recent traffic, and which to choose.

use serde::Serialize;

use super::{
    graph_commands,
    output::{self, Output, Progress, table},
    past::{self, Past},
    situation::Situation,
};
use crate::{
    api::comm_graph::CommGraphSpec,
    simulate::{
        number::{number, optional_number},
        tuning::{self, Point},
    },
    words::{amount, percent},
};

const MAX_PRICES: usize = 100;

const EXAMPLES: &str = "\
Examples:
  commgraph tune -n shop --prometheus http://localhost:9090
  commgraph tune --graph shop --max-moves-per-day 50
  commgraph tune --trace trace.csv --placement placement.csv --alphas 10,100,1000";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The values of α to try [default: 1, 3, 10, 30 and so on, over the range that the traffic makes sensible]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = super::simulate::alpha, conflicts_with = "alpha")]
    alphas: Vec<f64>,
    /// Choose the α that saves most within this many moves a day, and not the knee
    #[arg(long, value_name = "N")]
    max_moves_per_day: Option<u32>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    past: past::Args,
}

/// The replay at each price.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Curve {
    pub points: Vec<Row>,
    /// The α at which more moves stop buying much.
    #[serde(serialize_with = "optional_number")]
    pub knee: Option<f64>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Row {
    #[serde(serialize_with = "number")]
    pub alpha: f64,
    pub moves: usize,
    pub moves_per_day: f64,
    /// Remote traffic, over the whole replay and before the price of the moves.
    pub saving: i64,
    /// The same, as a share of all the traffic.
    pub saving_percent: f64,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Report {
    #[serde(serialize_with = "number")]
    replayed_seconds: f64,
    steady: bool,
    #[serde(flatten)]
    curve: Curve,
    /// The α to use, and the command that sets it.
    #[serde(serialize_with = "optional_number")]
    alpha: Option<f64>,
    command: Option<String>,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    anyhow::ensure!(args.alphas.len() <= MAX_PRICES, "--alphas takes at most {MAX_PRICES} values");
    let past = super::block_on(args.past.read())?;
    anyhow::ensure!(past.scenario.traffic() > 0.0, "there is no traffic between running pods to replay");
    let given: Vec<f64> = args.alphas.iter().copied().chain(args.past.situation.settings.alpha).collect();
    let (curve, points) =
        Curve::of(&past, if args.alphas.is_empty() { tuning::prices(&past.scenario) } else { Vec::new() }, &given);
    let alpha = match args.max_moves_per_day {
        Some(limit) => tuning::within(&points, f64::from(limit) * past.days()).map(|point| point.alpha),
        None => curve.knee,
    };
    let command = alpha.map(|alpha| command(args, &past, alpha)).transpose()?;
    let report = Report { replayed_seconds: past.length().as_secs_f64(), steady: past.steady, curve, alpha, command };
    args.output.print(&report, || report.text(&past, args.max_moves_per_day))
}

/// The command that makes the operator do what was replayed at `alpha`.
fn command(args: &Args, past: &Past, alpha: f64) -> anyhow::Result<String> {
    let spec = CommGraphSpec { alpha, ..past.spec.clone() };
    let Some(Situation { snapshot, .. }) = &past.cluster else {
        let name = args.past.situation.opening.selection.graph.as_deref().unwrap_or("NAME");
        return Ok(graph_commands::patch_command(name, &CommGraphSpec::with_alpha(alpha), &spec));
    };
    match snapshot.graph.metadata.name.as_ref().and_then(|name| Some((name, snapshot.world.graphs.named(name)?))) {
        Some((name, stored)) => Ok(graph_commands::patch_command(name, &stored.spec, &spec)),
        None => {
            args.past.situation.opening.sources.caveats().into_iter().for_each(output::warn);
            graph_commands::apply_command(&graph_commands::manifest(&spec))
        }
    }
}

impl Curve {
    /// Replays the past at all these prices.
    pub fn of(past: &Past, mut prices: Vec<f64>, others: &[f64]) -> (Self, Vec<Point>) {
        prices.extend(others);
        prices.sort_by(f64::total_cmp);
        prices.dedup();
        let progress = Progress::start(format_args!("Replaying at {} values of α", prices.len()));
        let points = tuning::sweep(&past.scenario, past.contender(), &prices, |done, all| progress.advance(done, all));
        let traffic = past.scenario.traffic().max(f64::MIN_POSITIVE);
        let row = |point: &Point| Row {
            alpha: point.alpha,
            moves: point.moves,
            moves_per_day: (point.moves as f64 / past.days() * 10.0).round() / 10.0,
            saving: point.saved.round() as i64,
            saving_percent: percent(point.saved / traffic),
        };
        (
            Self { points: points.iter().map(row).collect(), knee: tuning::knee(&points).map(|point| point.alpha) },
            points,
        )
    }
}

impl Report {
    fn text(&self, past: &Past, limit: Option<u32>) -> String {
        let (unit, current) =
            (past.spec.metric.unit(), past.cluster.as_ref().filter(|c| c.snapshot.graph.metadata.name.is_some()));
        let row = |row: &Row| {
            let marks = [
                (self.curve.knee, "knee"),
                (limit.and(self.alpha), "within the limit"),
                (current.map(|_| past.spec.alpha), "now"),
            ];
            let marks: Vec<&str> =
                marks.into_iter().filter(|(alpha, _)| *alpha == Some(row.alpha)).map(|(_, mark)| mark).collect();
            let mark = if marks.is_empty() { String::new() } else { format!("<- {}", marks.join(", ")) };
            [
                row.alpha.to_string(),
                row.moves_per_day.to_string(),
                amount(row.saving as f64),
                format!("{}%", row.saving_percent),
                mark,
            ]
        };
        let rows = table(["ALPHA", "MOVES A DAY", "SAVED", "OF ALL TRAFFIC", ""], self.curve.points.iter().map(row));
        let chosen = self.curve.points.iter().find(|row| Some(row.alpha) == self.alpha).zip(self.command.as_ref());
        let advice = match (chosen, limit) {
            (Some((row, command)), _) => format!(
                "α = {} makes {}% more of the {unit} local, with {} moves a day. To use it:\n\n{command}",
                row.alpha, row.saving_percent, row.moves_per_day
            ),
            (None, Some(limit)) if self.curve.knee.is_some() => {
                format!(
                    "No α that was tried saves anything within {limit} moves a day. Try others with --alphas, or replay a longer time."
                )
            }
            (None, _) => "No α saves anything on this traffic. `commgraph plan` says what holds pods back.".to_owned(),
        };
        format!("{}\n\n{rows}\n\n{advice}", past.description())
    }
}
