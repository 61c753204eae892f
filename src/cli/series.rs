//! Reads a cluster's traffic step by step: from the past of a Prometheus, or from sidecars as it happens.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use jiff::Timestamp;

use super::{output::Progress, situation::Opened, sources};
use crate::{
    api::{
        comm_graph::CommGraphSpec,
        duration,
        source::{Prometheus, Source},
    },
    cluster::directory::directory,
    traffic::{collector::Collector, observation::Flow, prometheus},
};

/// A range is cut into at most this many steps, unless `--step` says otherwise: a day into steps of five minutes.
const STEPS: u32 = 288;
const MAX_STEPS: u32 = 10_000;

pub struct Series<'a> {
    pub opened: &'a Opened,
    pub spec: &'a CommGraphSpec,
    pub flags: &'a sources::Args,
    pub window: Duration,
    /// By default the graph's interval, but no finer than a long window needs or coarser than a short one allows.
    pub step: Option<duration::Duration>,
}

/// The graph's only source, if that is a Prometheus, which alone has a past.
pub fn lone_prometheus(spec: &CommGraphSpec) -> Option<&Prometheus> {
    match (&spec.sources[..], &spec.edges[..]) {
        ([Source { prometheus, .. }], []) => prometheus.as_ref(),
        _ => None,
    }
}

impl Series<'_> {
    /// Gives `take` each step's traffic and the time at which it ended, in order. Returns the length of a step.
    pub async fn read(
        &self,
        mut take: impl FnMut(Timestamp, Vec<Flow>) -> anyhow::Result<()>,
    ) -> anyhow::Result<Duration> {
        let fitting = self.spec.interval.0.min(self.window / 10).max(self.window / STEPS);
        let step = self.step.map_or(fitting, |step| step.0).max(Duration::from_secs(1)).min(self.window);
        let steps = self.window.div_duration_f64(step).round() as u32;
        ensure!(
            steps <= MAX_STEPS,
            "that would be {steps} steps, and the limit is {MAX_STEPS}; raise --step or lower --window"
        );
        let (listed, access) =
            (directory(&self.opened.world, self.spec), self.flags.access(self.opened.client.clone())?);
        if let Some(source) = lone_prometheus(self.spec) {
            let _progress = Progress::start("Reading Prometheus");
            let end = Timestamp::now() - source.delay.unwrap_or_default().0;
            let history =
                prometheus::history(source, self.spec.metric, &listed, &access, end - self.window, end, step).await;
            let history = history.context("cannot read Prometheus")?;
            sources::warn_of_unresolved(history.unresolved.len(), history.unresolved.iter());
            let step = self.window / history.rounds.len().max(1) as u32;
            // A store that is younger than the window has nothing for its start, and that is not a quiet time.
            let mut rounds = history.rounds.into_iter().skip_while(|(_, flows)| flows.is_empty());
            return rounds.try_for_each(|(time, flows)| take(time, flows)).map(|()| step);
        }
        let (mut collector, mut ticks) = (Collector::new(true), tokio::time::interval(step));
        let progress = Progress::start(format_args!("Watching the traffic for {}", duration::Duration(self.window)));
        for done in 0..=steps {
            ticks.tick().await;
            let observation = collector.collect(self.spec, &listed, &access, step.max(Duration::from_secs(10))).await;
            if let Some(cause) = observation.stale.filter(|_| !observation.baseline) {
                bail!(cause);
            }
            if done > 0 {
                take(Timestamp::now(), observation.flows)?;
            }
            progress.advance(done as usize, steps as usize);
        }
        Ok(step)
    }
}
