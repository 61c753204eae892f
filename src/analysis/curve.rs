//! What a replay saves, and how many moves it makes, at each of many values of α.

use std::sync::OnceLock;

use serde::Serialize;

use super::replay::Replay;
use crate::{
    format::{number, optional_number, percent},
    simulate::{
        replay::Outcome,
        tuning::{self, SweepPoint},
    },
    terminal::Progress,
};

/// The replay at each price.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Curve {
    pub points: Vec<CurvePoint>,
    /// The α at which more moves stop buying much.
    #[serde(serialize_with = "optional_number")]
    pub knee: Option<f64>,
    /// The whole replay at the spec's own α, if that is among the prices.
    #[serde(skip)]
    pub own: Option<Outcome>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CurvePoint {
    #[serde(serialize_with = "number")]
    pub alpha: f64,
    pub moves: usize,
    pub moves_per_day: f64,
    /// Remote traffic, over the whole replay and before the price of the moves.
    pub saving: i64,
    /// The same, as a share of all the traffic.
    pub saving_percent: f64,
    /// The share of the last round's traffic that is local where the pods end.
    pub final_local_percent: f64,
}

impl Curve {
    /// Replays the traffic at all these prices.
    pub fn of(replay: &Replay, mut prices: Vec<f64>, others: &[f64]) -> (Self, Vec<SweepPoint>) {
        prices.extend(others);
        prices.sort_by(f64::total_cmp);
        prices.dedup();
        let progress = Progress::start(format_args!("Replaying at {} values of α", prices.len()));
        let own = OnceLock::new();
        let run = |alpha, on_round: &dyn Fn(usize)| {
            let outcome = replay.run(replay.spec.algorithm, alpha, on_round);
            if alpha == replay.spec.alpha {
                own.get_or_init(|| outcome.clone());
            }
            outcome
        };
        let points = tuning::sweep(&replay.scenario, &prices, run, |done, all| progress.advance(done, all));
        let traffic = replay.scenario.traffic().max(f64::MIN_POSITIVE);
        let row = |point: &SweepPoint| CurvePoint {
            alpha: point.alpha,
            moves: point.moves,
            moves_per_day: (point.moves as f64 / replay.days() * 10.0).round() / 10.0,
            saving: point.saved.round() as i64,
            saving_percent: percent(point.saved / traffic),
            final_local_percent: percent(point.final_share),
        };
        let knee = tuning::knee(&points).map(|point| point.alpha);
        (Self { points: points.iter().map(row).collect(), knee, own: own.into_inner() }, points)
    }
}
