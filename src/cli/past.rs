//! The traffic that `tune` and `report` replay: a trace, a range of Prometheus, or the present rate held steady.

use std::{path::PathBuf, time::Duration};

use anyhow::ensure;

use super::{
    meter::lone_prometheus,
    situation::{self, Situation},
    trace_files,
};
use crate::{
    api::{
        comm_graph::{AlgorithmName, CommGraphSpec},
        duration,
    },
    partition::model::Link,
    simulate::{
        Contender,
        scenario::{Scenario, Sizing},
    },
    traffic::observation::Observation,
    words::{count, roughly},
};

const DAY: Duration = Duration::from_secs(24 * 3600);
/// How many rounds a steady rate is replayed in.
const STEADY_ROUNDS: u32 = 30;

const WINDOW: &str = "How long to measure [default: the last 24h of a Prometheus, or the next 10s of sidecars]";
/// The flags that mean nothing for a trace.
const CLUSTER_FLAGS: [&str; 12] = [
    "files",
    "prometheus",
    "mesh",
    "window",
    "horizon",
    "namespace",
    "all_namespaces",
    "topology",
    "single_replica",
    "min_nodes",
    "min_zones",
    "max_load",
];

#[derive(clap::Args)]
#[group(id = "past")]
#[command(mut_arg("window", |window| window.help(WINDOW)))]
pub struct Args {
    /// Replay this CSV of time,source,destination,count, and not a cluster's traffic
    #[arg(long, value_name = "FILE", conflicts_with_all = CLUSTER_FLAGS)]
    trace: Option<PathBuf>,
    /// CSV of pod,node: where the trace's pods start [default: dealt out in turn]
    #[arg(long, value_name = "FILE", requires = "trace")]
    placement: Option<PathBuf>,
    /// The length of one round [default: by a trace's times, as seconds; else to suit the window]
    #[arg(long, value_name = "DURATION")]
    step: Option<duration::Duration>,
    #[command(flatten)]
    pub situation: situation::Args,
}

pub struct Past {
    pub scenario: Scenario,
    pub spec: CommGraphSpec,
    /// The length of one round.
    pub round: Duration,
    /// Whether one measurement is repeated in every round, so that moves are made once and not at a rate.
    pub steady: bool,
    /// The cluster that the traffic is of, unless it is a trace's.
    pub cluster: Option<Situation>,
}

impl Args {
    pub async fn read(&self) -> anyhow::Result<Past> {
        let args = &self.situation;
        if let Some(trace) = &self.trace {
            let spec = args.settings.apply(args.opening.selection.for_trace()?)?.spec;
            let sizing = Sizing { capacity: spec.capacity.map(i32::unsigned_abs), epsilon: spec.epsilon };
            let (scenario, times) = trace_files::read(trace, self.placement.as_deref(), sizing)?;
            let span = times.last().zip(times.first()).map_or(0.0, |(last, first)| last.seconds - first.seconds);
            let mean = Duration::try_from_secs_f64(span / (times.len().max(2) - 1) as f64).unwrap_or_default();
            let round = [self.step.unwrap_or_default().0, mean].into_iter().find(|round| !round.is_zero());
            return Ok(Past {
                scenario,
                spec,
                round: round.unwrap_or(Duration::from_secs(1)).min(1000 * DAY),
                steady: false,
                cluster: None,
            });
        }
        let opened = args.opening.open().await?;
        let graph = args.graph(&opened)?;
        if lone_prometheus(&graph.spec).is_none() || args.opening.is_offline(&opened)? {
            let situation = args.measure(&opened, &graph).await?;
            let round: Vec<Link> = situation
                .traffic
                .iter()
                .map(|link| Link { count: link.count / f64::from(STEADY_ROUNDS), ..*link })
                .collect();
            return Ok(Past::of(situation, vec![round; STEADY_ROUNDS as usize], args.horizon / STEADY_ROUNDS, true));
        }
        let window = args.opening.sources.window.unwrap_or(DAY);
        let (steps, round) = args.opening.meter(&opened, &graph.spec)?.all_steps(window, self.step).await?;
        ensure!(
            steps.rounds.len() > 1,
            "Prometheus has traffic in only {} of {}; lower --window or --step",
            count(steps.rounds.len(), "step"),
            roughly(round)
        );
        let mean = steps.total(args.horizon.div_duration_f64(round) / steps.rounds.len() as f64);
        let situation =
            Situation::new(&opened, &graph, &Observation { flows: mean, ..Observation::default() }, Some(args.horizon));
        let rounds = steps.each().map(|(_, flows)| situation.snapshot.links(&flows)).collect();
        Ok(Past::of(situation, rounds, round, false))
    }
}

impl Past {
    fn of(situation: Situation, rounds: Vec<Vec<Link>>, round: Duration, steady: bool) -> Self {
        let snapshot = &situation.snapshot;
        let scenario = Scenario { problem: snapshot.problem.clone(), placement: snapshot.placement.clone(), rounds };
        Self { scenario, spec: snapshot.graph.spec.clone(), round, steady, cluster: Some(situation) }
    }

    pub fn contender(&self) -> Contender {
        match self.spec.algorithm {
            AlgorithmName::Hedged => Contender::Hedged,
            AlgorithmName::Ag => Contender::Ag,
        }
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
