//! Counts a Prometheus source round after round, so that each stretch of time is counted once.
//!
//! A round's traffic is a rate times the time since the last success. After missed rounds that time is cut into slices
//! of about one interval, as if none had been missed: one long range would overlap the ranges before and after it.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::timeout_at;

use super::{
    PrometheusError,
    callers::Callers,
    client::{Steps, parse_url},
    scope,
    session::{Connection, Rates, Session, has_edges},
};
use crate::{
    api::{comm_graph::Metric, source::Prometheus},
    traffic::{
        resolve::flow_counter::FlowCounter,
        sources::{context::ReadContext, report::SourceReport},
    },
};

/// The most slices that one gap is cut into.
const MAX_SLICES: u32 = 12;

/// The longest gap that is made up.
const MAX_GAP: Duration = Duration::from_secs(6 * 3600);

/// How many rounds may fail to read a slice of the past before it is given up.
const MAX_TRIES: u8 = 3;

const NOT_OURS: &str = "none of its edges joins a selected pod to a known one; check the selectors and unresolvedNames";

/// One `prometheus` source, across rounds.
pub struct PrometheusReader {
    session: Session,
    /// All traffic before this time is counted, or in `backlog`.
    counted_until: Option<Timestamp>,
    /// Slices of the past that are still to count, each with its failed tries.
    backlog: Vec<(Steps, u8)>,
    callers: Callers,
}

impl PrometheusReader {
    /// A reader that counts from its first round on.
    pub fn new(settings: Prometheus, metric: Metric) -> Self {
        Self {
            session: Session::new(settings, metric),
            counted_until: None,
            backlog: Vec::new(),
            callers: Callers::default(),
        }
    }

    /// What status calls it.
    pub fn name(&self) -> String {
        let preset = self.session.preset.map(|preset| format!(" ({preset:?})")).unwrap_or_default();
        let url =
            parse_url(&self.session.settings.url).map(|url| format!(" at {}", url.as_str().trim_end_matches('/')));
        let cluster = self.session.clusters.chosen().map(|cluster| format!(", for {cluster}"));
        format!("Prometheus{preset}{}{}", url.unwrap_or_default(), cluster.unwrap_or_default())
    }

    /// The traffic since the last success. The newest slice decides whether the source is healthy.
    pub async fn read(&mut self, context: &ReadContext<'_>) -> SourceReport {
        let delay = self.session.settings.delay.unwrap_or_default().0;
        let end =
            Timestamp::from_millisecond(context.now.as_millisecond() - delay.as_millis() as i64).unwrap_or(context.now);
        let start = *self.counted_until.get_or_insert(end);
        let (newest, older) = slices(start, end, context.interval);
        let scope = scope(context.resolver);
        let first = async {
            let mut connection = self.session.connect(context.access, &scope, Some(context.resolver), end).await?;
            let rates = connection.rates(newest).await?;
            connection.check_pods(&rates)?;
            if has_edges(&rates) { Ok((connection, rates)) } else { Err(connection.explain_silence(end).await) }
        };
        let (mut connection, rates) =
            match timeout_at(context.deadline, first).await.unwrap_or(Err(PrometheusError::TimedOut)) {
                Ok(found) => found,
                Err(error) => return SourceReport::failure(&error),
            };

        let mut counter = FlowCounter::new(context.resolver);
        count(&mut counter, rates, newest.step);
        let (unknown, message) = self.callers.advance(counter.callees(), context.resolver, context.now);
        self.counted_until = Some(end.max(start));
        self.backlog.extend(older.into_iter().map(|slice| (slice, 0)));
        let loss = catch_up(&mut self.backlog, &mut connection, &mut counter, context).await;
        let message = loss.unwrap_or(message);
        match (SourceReport { baseline: newest.step.is_zero(), unknown, window: connection.window, ..counter.into() }) {
            report if report.failed => report,
            report if report.coverage.is_some_and(|share| share > 0.0) => SourceReport { message, ..report },
            report => SourceReport { failed: true, message: NOT_OURS.to_owned(), ..report },
        }
    }
}

/// Counts the backlog until a query fails, and says in words what it has given up, if anything.
///
/// A slice with no samples is done with: none will come.
async fn catch_up(
    backlog: &mut Vec<(Steps, u8)>,
    connection: &mut Connection<'_>,
    counter: &mut FlowCounter<'_>,
    context: &ReadContext<'_>,
) -> Option<String> {
    while let Some((slice, tries)) = backlog.pop() {
        match timeout_at(context.deadline, connection.rates(slice)).await.unwrap_or(Err(PrometheusError::TimedOut)) {
            Ok(rates) => count(counter, rates, slice.step),
            Err(error) => {
                let mut lost = Duration::ZERO;
                if tries + 1 < MAX_TRIES {
                    backlog.push((slice, tries + 1))
                } else {
                    lost = slice.step
                }
                let oldest = backlog.drain(..backlog.len().saturating_sub(4 * MAX_SLICES as usize));
                let seconds = oldest.fold(lost, |lost, (slice, _)| lost + slice.step).as_secs();
                return (seconds > 0)
                    .then(|| format!("{seconds} s of past traffic are left out of the costs: {error}"));
            }
        }
    }
    None
}

fn count(counter: &mut FlowCounter<'_>, rates: Rates, span: Duration) {
    for (reading, points) in rates {
        counter.add_reading(&reading, points.last().map_or(0.0, |(_, rate)| rate * span.as_secs_f64()));
    }
}

/// Cuts the time from `start` to `end` into equal slices: the newest, and the others.
fn slices(start: Timestamp, end: Timestamp, interval: Duration) -> (Steps, Vec<Steps>) {
    let gap = Duration::try_from(end.duration_since(start)).unwrap_or_default().min(MAX_GAP);
    let count = (gap.div_duration_f64(interval).round() as u32).clamp(1, MAX_SLICES);
    let all = Steps { end, step: gap / count, count };
    let slice = |position| Steps { end: all.time(position), count: 1, ..all };
    (slice(count - 1), (0..count - 1).map(slice).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cut(start: i64, end: i64) -> Vec<(i64, u64)> {
        let time = |seconds| Timestamp::from_second(seconds).unwrap();
        let (newest, older) = slices(time(start), time(end), Duration::from_secs(30));
        older.into_iter().chain([newest]).map(|slice| (slice.end.as_second(), slice.step.as_secs())).collect()
    }

    #[test]
    fn slices_cover_a_gap_once() {
        assert_eq!(cut(100, 134), [(134, 34)]);
        assert_eq!(cut(100, 196), [(132, 32), (164, 32), (196, 32)]);
        assert_eq!(cut(0, 3600).iter().map(|(_, step)| step).sum::<u64>(), 3600);
    }

    #[test]
    fn a_clock_that_goes_back_counts_nothing() {
        assert_eq!(cut(100, 90), [(90, 0)]);
    }
}
