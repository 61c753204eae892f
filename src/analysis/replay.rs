//! The traffic that `tune` and `report` replay: a trace, a range of Prometheus, or the present rate held steady.

use std::{sync::Arc, time::Duration};

use super::{
    Analysis,
    sampler::{SampleError, Sampler},
};
use crate::{
    api::{
        comm_graph::{CommGraph, CommGraphSpec},
        duration,
    },
    cluster::cache::state::ClusterState,
    format::{count, roughly},
    input::trace::TraceRound,
    partition::model::Link,
    simulate::scenario::Scenario,
    traffic::observation::Observation,
};

const DAY: Duration = Duration::from_secs(24 * 3600);
/// How many rounds a steady rate is replayed in.
const STEADY_ROUNDS: u32 = 30;

pub struct Replay {
    pub scenario: Scenario,
    pub spec: CommGraphSpec,
    /// The length of one round.
    pub round: Duration,
    /// Whether one measurement is repeated in every round, so that moves are made once and not at a rate.
    pub steady: bool,
    /// The cluster that the traffic is of, unless it is a trace's.
    pub analysis: Option<Analysis>,
}

impl Replay {
    /// A round lasts for `step`, or else for the mean time between the trace's rounds.
    pub fn of_trace(
        scenario: Scenario,
        times: &[TraceRound],
        spec: CommGraphSpec,
        step: Option<duration::Duration>,
    ) -> Self {
        let span = times.last().zip(times.first()).map_or(0.0, |(last, first)| last.seconds - first.seconds);
        let mean = Duration::try_from_secs_f64(span / (times.len().max(2) - 1) as f64).unwrap_or_default();
        let round = [step.unwrap_or_default().0, mean].into_iter().find(|round| !round.is_zero());
        let round = round.unwrap_or(Duration::from_secs(1)).min(1000 * DAY);
        Self { scenario, spec, round, steady: false, analysis: None }
    }

    /// The traffic that is expected over `horizon`, in equal rounds.
    pub fn steady(analysis: Analysis, horizon: Duration) -> Self {
        let share = |link: &Link| Link { count: link.count / f64::from(STEADY_ROUNDS), ..*link };
        let rounds = vec![analysis.traffic.iter().map(share).collect(); STEADY_ROUNDS as usize];
        Self::of(analysis, rounds, horizon / STEADY_ROUNDS, true)
    }

    /// The last `window` of a Prometheus, a day by default. The plan is for its mean rate over `horizon`.
    pub async fn of_prometheus(
        cluster: &Arc<ClusterState>,
        graph: &Arc<CommGraph>,
        sampler: &Sampler<'_>,
        window: Option<Duration>,
        step: Option<duration::Duration>,
        horizon: Duration,
    ) -> Result<Self, SampleError> {
        let (series, step) = sampler.all_steps(window.unwrap_or(DAY), step).await?;
        let steps = series.rounds.len();
        if steps < 2 {
            return Err(SampleError::TooFewSteps { steps, step });
        }
        let flows = series.total(horizon.div_duration_f64(step) / steps as f64);
        let analysis = Analysis::new(cluster, graph, &Observation { flows, ..Observation::default() }, Some(horizon));
        let rounds = series.each().map(|(_, flows)| analysis.snapshot.links(&flows)).collect();
        Ok(Self::of(analysis, rounds, step, false))
    }

    fn of(analysis: Analysis, rounds: Vec<Vec<Link>>, round: Duration, steady: bool) -> Self {
        let snapshot = &analysis.snapshot;
        let scenario = Scenario { problem: snapshot.problem.clone(), placement: snapshot.placement.clone(), rounds };
        Self { scenario, spec: snapshot.graph.spec.clone(), round, steady, analysis: Some(analysis) }
    }

    pub fn length(&self) -> Duration {
        self.round.saturating_mul(self.scenario.rounds.len() as u32)
    }

    /// The days over which a replay's moves are spread. Steady traffic needs no more of them in a day than in an hour.
    pub fn days(&self) -> f64 {
        if self.steady { 1.0 } else { self.length().div_duration_f64(DAY) }
    }

    /// What was replayed, as a sentence.
    pub fn description(&self) -> String {
        let (length, rounds) = (roughly(self.length()), count(self.scenario.rounds.len(), "round"));
        if self.steady {
            format!(
                "The present traffic, held steady for {length}. Real traffic shifts and needs more moves: replay a day from Prometheus, or from a recording, to see how many."
            )
        } else if self.days() < 0.5 {
            format!(
                "{length} of traffic in {rounds}. Moves a day are scaled up from that, first tidying included, so they overstate a real day's."
            )
        } else {
            format!("{length} of traffic in {rounds}.")
        }
    }
}
