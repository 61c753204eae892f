//! Reads all of one CommGraph's sources, round after round.

use std::{sync::Arc, time::Duration};

use futures::future::join_all;
use jiff::Timestamp;
use tokio::time::Instant;

use super::{
    Access,
    directory::Directory,
    edges::Totals,
    index::Index,
    observation::Observation,
    owners::{Owners, SourceId},
    prometheus,
    report::Report,
    roster::Roster,
    round::Round,
    sidecars,
};
use crate::api::{
    comm_graph::{CommGraphSpec, Metric},
    source::{Source, SourceStatus},
};

/// The share of the deadline that the sources get. The rest is for adding up.
const READING_SHARE: f64 = 0.9;

const EDGES: SourceId = SourceId(0);

/// Where the counters of one CommGraph stood in the last round.
pub struct Collector {
    edges_are_counted: bool,
    totals: Totals,
    feeds: Vec<Feed>,
    last_id: SourceId,
    roster: Roster,
    owners: Owners,
}

/// One entry of `spec.sources`. It starts afresh when the entry or the metric changes.
struct Feed {
    id: SourceId,
    source: Source,
    metric: Metric,
    reader: Reader,
    last_success: Option<Timestamp>,
}

enum Reader {
    Sidecars(sidecars::Reader),
    Prometheus(Box<prometheus::Reader>),
}

impl Collector {
    /// With `resumed`, an earlier process has counted this graph, so the totals now in `spec.edges` are not new.
    pub fn new(resumed: bool) -> Self {
        let (totals, feeds, roster, owners) = Default::default();
        Self { edges_are_counted: resumed, totals, feeds, last_id: EDGES, roster, owners }
    }

    /// The traffic since the last call. What cannot be read within `deadline` is unknown, and is counted when it can.
    pub async fn collect(
        &mut self,
        spec: &CommGraphSpec,
        directory: &Arc<Directory>,
        access: &Access,
        deadline: Duration,
    ) -> Observation {
        let (now, deadline) = (Timestamp::now(), Instant::now() + deadline.mul_f64(READING_SHARE));
        self.follow(spec);
        self.roster.advance(directory, now);
        let index = Index::new(directory, self.roster.gone());
        let round = Round { index: &index, roster: &self.roster, access, interval: spec.interval.0, now, deadline };

        let mut reports = join_all(self.feeds.iter_mut().map(|feed| feed.read(&round))).await;
        let mut sources: Vec<_> =
            self.feeds.iter().zip(&reports).enumerate().map(|(at, (feed, (_, it)))| feed.status(at, it)).collect();
        let edges = self.totals.read(&spec.edges, &index, std::mem::take(&mut self.edges_are_counted));
        if !spec.edges.is_empty() {
            sources.push(edges.status("edges".to_owned(), "edges".to_owned(), Some(now)));
            reports.push((EDGES, edges));
        }

        let flows = self.owners.merge(&mut reports, spec.interval.0);
        Observation {
            baseline: flows.is_empty() && reports.iter().any(|(_, report)| report.baseline),
            unknown: reports.into_iter().flat_map(|(_, report)| report.unknown).collect(),
            stale: sources.iter().find(|it| !it.healthy).map(|it| format!("{}: {}", it.name, it.message)),
            sources,
            flows,
        }
    }

    /// Keeps the feeds that the spec still has, in its order, and starts the others.
    fn follow(&mut self, spec: &CommGraphSpec) {
        let detected = [Source::default()];
        let sources = if spec.sources.is_empty() && spec.edges.is_empty() { &detected[..] } else { &spec.sources };
        let mut before = std::mem::take(&mut self.feeds);
        for source in sources {
            let kept = before.iter().position(|feed| feed.source == *source && feed.metric == spec.metric);
            self.feeds.push(kept.map(|position| before.remove(position)).unwrap_or_else(|| {
                self.last_id.0 += 1;
                Feed::new(self.last_id, source, spec.metric)
            }));
        }
    }
}

impl Feed {
    fn new(id: SourceId, source: &Source, metric: Metric) -> Self {
        let reader = match &source.prometheus {
            Some(settings) => Reader::Prometheus(Box::new(prometheus::Reader::new(settings.clone(), metric))),
            None => Reader::Sidecars(sidecars::Reader::new(source.sidecars.clone().unwrap_or_default(), metric)),
        };
        Self { id, source: source.clone(), metric, reader, last_success: None }
    }

    async fn read(&mut self, round: &Round<'_>) -> (SourceId, Report) {
        let report = match &mut self.reader {
            Reader::Sidecars(reader) => reader.read(round).await,
            Reader::Prometheus(reader) => reader.read(round).await,
        };
        if !report.failed {
            self.last_success = Some(round.now);
        }
        (self.id, report)
    }

    fn status(&self, position: usize, report: &Report) -> SourceStatus {
        let (kind, name) = match &self.reader {
            Reader::Sidecars(reader) => ("sidecars", reader.name()),
            Reader::Prometheus(reader) => ("prometheus", reader.name()),
        };
        report.status(format!("{kind}-{position}"), name, self.last_success)
    }
}

#[cfg(test)]
mod tests;
