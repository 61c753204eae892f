//! What Hedged, A_G and periodic METIS cost, as shares of never moving.
//!
//! With no arguments it replays generated traffic. Otherwise the arguments are `FOLDER CAPACITY ALPHA`, once or more,
//! where each folder has a `trace.csv` and a `placement.csv`.

#[path = "../shared/kway.rs"]
mod kway;
mod periodic;

use std::path::Path;

use anyhow::{Context, bail};
use commgraph::input::trace::{read_placement, read_trace};
use commgraph::partition::Algorithm;
use commgraph::partition::ag::Ag;
use commgraph::partition::hedged::Hedged;
use commgraph::simulate::replay::{Never, Outcome, replay};
use commgraph::simulate::scenario::{Scenario, Sizing};
use commgraph::simulate::synthetic::Teams;
use cpu_time::ProcessTime;
use periodic::Periodic;

/// Periodic METIS is given the best of these settings for each scenario, chosen with hindsight.
const PERIODS: [usize; 4] = [2, 5, 15, 50];
const IMBALANCES: [f64; 2] = [0.03, 0.2];

fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    println!("{:16}{:>6}{:>15}{:>15}{:>15}{:>14}", "SCENARIO", "PODS", "A_G", "METIS", "HEDGED", "HEDGED'S TIME");
    if arguments.is_empty() {
        for (name, teams, capacity, alpha) in generated() {
            compare(name, &teams.scenario(sizing(capacity)), alpha);
        }
    }
    for case in arguments.chunks(3) {
        let [folder, capacity, alpha] = case else { bail!("expected FOLDER CAPACITY ALPHA, once or more") };
        let folder = Path::new(folder);
        let (trace, placement) =
            (read_trace(&folder.join("trace.csv"))?, read_placement(&folder.join("placement.csv"))?);
        let scenario = Scenario::of_trace(&trace, &placement, sizing(capacity.parse().context("CAPACITY")?))?;
        compare(&folder.file_name().unwrap_or_default().to_string_lossy(), &scenario, alpha.parse().context("ALPHA")?);
    }
    Ok(())
}

/// Each with its k and α.
fn generated() -> [(&'static str, Teams, u32, f64); 6] {
    let teams = Teams::default;
    [
        ("built-in", teams(), 16, 50.0),
        ("steady", Teams { pods: 256, churn: 0.0, rate: 10.0, rounds: 100, ..teams() }, 16, 100.0),
        ("slow", Teams { pods: 64, churn: 0.0, rate: 1.0, rounds: 1000, ..teams() }, 16, 400.0),
        ("fast", Teams { pods: 192, size: 2..=6, period: 10, churn: 0.7, ..teams() }, 8, 40.0),
        ("noisy", Teams { pods: 256, size: 4..=24, rate: 4.0, noise: 0.5, period: 60, ..teams() }, 32, 20.0),
        ("flicker", Teams { pods: 128, size: 2..=3, rate: 10.0, period: 2, churn: 1.0, ..teams() }, 16, 20.0),
    ]
}

fn sizing(capacity: u32) -> Sizing {
    Sizing { capacity: Some(capacity), epsilon: 0.25 }
}

fn compare(name: &str, scenario: &Scenario, alpha: f64) {
    let run = |algorithm: &mut dyn Algorithm| replay(scenario, algorithm, alpha, |_| ());
    let never = run(&mut Never).total();
    let cell = |outcome: Outcome| format!("{:.3} ({})", outcome.total() / never, outcome.moves());

    let ag = cell(run(&mut Ag::default()));
    let settings = PERIODS.into_iter().flat_map(|period| IMBALANCES.map(|imbalance| Periodic::new(period, imbalance)));
    let best = settings.map(|mut periodic| run(&mut periodic)).min_by(|a, b| a.total().total_cmp(&b.total()));
    let metis = best.map(cell).unwrap_or_default();
    let clock = ProcessTime::now();
    let hedged = cell(run(&mut Hedged::default()));
    let (pods, seconds) = (scenario.placement.len(), clock.elapsed().as_secs_f64());
    println!("{name:16}{pods:>6}{ag:>15}{metis:>15}{hedged:>15}{seconds:>12.1} s");
}
