//! Measures a cluster's traffic: from the past of a Prometheus, or from any other sources as it happens.
//!
//! A source that fails is an error, and one that is incomplete a warning.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use anyhow::{Context, bail, ensure};
use jiff::Timestamp;
use tokio::time::{Instant, MissedTickBehavior};

use super::{
    output::{self, Progress},
    steps::Steps,
};
use crate::{
    api::{
        comm_graph::CommGraphSpec,
        duration,
        source::{Prometheus, Source},
    },
    traffic::{Access, collector::Collector, directory::Directory, observation::Observation, prometheus},
};

/// How far back a Prometheus is read for a total, and how long other sources are watched, unless `--window` says.
pub const PROMETHEUS_WINDOW: Duration = Duration::from_secs(3600);
const WATCHED_WINDOW: Duration = Duration::from_secs(10);

/// A long range is read in steps, since a store may refuse one rate over all of it.
pub const STEP: Duration = Duration::from_secs(300);

/// A window is cut into at most this many steps, unless `--step` says otherwise: a day into steps of five minutes.
const STEPS: u32 = 288;
const MAX_STEPS: u32 = 10_000;

/// The longest that one reading of every source may take.
const DEADLINE: Duration = Duration::from_secs(120);

pub struct Meter<'a> {
    pub spec: &'a CommGraphSpec,
    pub directory: Arc<Directory>,
    pub access: Access,
}

/// The graph's only source, if that is a Prometheus, which alone has a past.
pub fn lone_prometheus(spec: &CommGraphSpec) -> Option<&Prometheus> {
    match (&spec.sources[..], &spec.edges[..]) {
        ([Source { prometheus, .. }], []) => prometheus.as_ref(),
        _ => None,
    }
}

impl Meter<'_> {
    /// All the traffic of a window, and the time that it really covers.
    pub async fn total(&self, window: Option<Duration>) -> anyhow::Result<(Observation, Duration)> {
        let mut total = Observation::default();
        let add = |_, step: Observation| {
            total.flows.extend(step.flows);
            total.unknown.extend(step.unknown);
            Ok(())
        };
        let span = match lone_prometheus(self.spec) {
            Some(source) => {
                let window = window.unwrap_or(PROMETHEUS_WINDOW);
                self.recall(source, window, STEP, add).await.map(|_| window)?
            }
            None => {
                let window = window.unwrap_or(WATCHED_WINDOW);
                output::notice("measuring", format_args!("traffic for {}", duration::Duration(window)));
                self.watch(window, 1, add).await?
            }
        };
        Ok((total, span))
    }

    /// Gives `take` each step's traffic and the time at which it ended, in order. Returns the length of a step.
    ///
    /// The default step is the graph's interval, but no finer than a long window needs or coarser than a short one allows.
    pub async fn steps(
        &self,
        window: Duration,
        step: Option<duration::Duration>,
        mut take: impl FnMut(Timestamp, Observation) -> anyhow::Result<()>,
    ) -> anyhow::Result<Duration> {
        let fitting = self.spec.interval.0.min(window / 10).max(window / STEPS);
        let step = step.map_or(fitting, |step| step.0).max(Duration::from_secs(1)).min(window);
        let steps = window.div_duration_f64(step).round() as u32;
        ensure!(
            steps <= MAX_STEPS,
            "that would be {steps} steps, and the limit is {MAX_STEPS}; raise --step or lower --window"
        );
        // A store that is younger than the window has nothing for its start, and that is not a quiet time.
        let mut has_begun = false;
        let from_first_traffic = |time, step: Observation| {
            has_begun |= !step.flows.is_empty();
            if has_begun { take(time, step) } else { Ok(()) }
        };
        match lone_prometheus(self.spec) {
            Some(source) => self.recall(source, window, step, from_first_traffic).await,
            None => self.watch(step, steps, from_first_traffic).await,
        }
    }

    /// [`Meter::steps`], all kept.
    pub async fn all_steps(
        &self,
        window: Duration,
        step: Option<duration::Duration>,
    ) -> anyhow::Result<(Steps, Duration)> {
        let mut steps = Steps::default();
        let keep = |time, step: Observation| {
            steps.add(time, step.flows);
            Ok(())
        };
        let length = self.steps(window, step, keep).await?;
        Ok((steps, length))
    }

    /// Reads the last `window`, and returns the length of a step.
    async fn recall(
        &self,
        source: &Prometheus,
        window: Duration,
        step: Duration,
        mut take: impl FnMut(Timestamp, Observation) -> anyhow::Result<()>,
    ) -> anyhow::Result<Duration> {
        let _progress = Progress::start("Reading Prometheus");
        let end = Timestamp::now() - source.delay.unwrap_or_default().0;
        let mut taken = Ok(());
        let visit = |time, flows| {
            if taken.is_ok() {
                taken = take(time, Observation { flows, ..Observation::default() });
            }
        };
        let (metric, range) = (self.spec.metric, [end - window, end]);
        let history = prometheus::history(source, metric, &self.directory, &self.access, range, step, visit).await;
        let history = history.context("cannot read Prometheus")?;
        unresolved(history.unresolved.len(), history.unresolved.iter()).into_iter().for_each(output::warn);
        taken.map(|()| history.step)
    }

    /// Reads every source at the start and after each of `steps`. Returns the mean time between two readings, which is
    /// more than `step` where reading is slow.
    async fn watch(
        &self,
        step: Duration,
        steps: u32,
        mut take: impl FnMut(Timestamp, Observation) -> anyhow::Result<()>,
    ) -> anyhow::Result<Duration> {
        let progress = Progress::start(format_args!("Watching the traffic for {}", duration::Duration(step * steps)));
        let (mut collector, mut ticks) = (Collector::new(true), tokio::time::interval(step));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        ticks.tick().await;
        let (start, mut span, mut warned) = (Instant::now(), Duration::ZERO, BTreeSet::new());
        let first = collector.collect(self.spec, &self.directory, &self.access, DEADLINE).await;
        // A proxy that answers may have counted nothing yet, which the next reading can mend.
        let is_unread = first.sources.iter().all(|source| source.coverage_percent.unwrap_or(0.0) == 0.0);
        if let Some(cause) = first.stale.filter(|_| is_unread) {
            bail!(cause);
        }
        for done in 1..=steps {
            ticks.tick().await;
            span = start.elapsed();
            let observation = collector.collect(self.spec, &self.directory, &self.access, DEADLINE).await;
            if let Some(cause) = observation.stale {
                bail!(cause);
            }
            for source in &observation.sources {
                let message = (!source.message.is_empty()).then(|| format!("{}: {}", source.name, source.message));
                let warnings =
                    message.into_iter().chain(unresolved(source.unresolved as usize, &source.unresolved_names));
                warnings.filter(|warning| warned.insert(warning.clone())).for_each(output::warn);
            }
            take(Timestamp::now(), observation)?;
            progress.advance(done as usize, steps as usize);
        }
        Ok(span / steps)
    }
}

fn unresolved<'a>(count: usize, names: impl IntoIterator<Item = &'a String>) -> Option<String> {
    let names = names.into_iter().take(5).cloned().collect::<Vec<_>>().join(", ");
    (count > 0).then(|| format!("left out the traffic of names that match no one workload ({count}), such as {names}"))
}
