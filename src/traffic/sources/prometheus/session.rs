//! Asks one Prometheus for rates between names, and finds out why when there are none.

use std::{collections::BTreeSet, time::Duration};

use jiff::{SignedDuration, Timestamp};

use super::{
    PrometheusError,
    client::{Client, Steps},
    query::{self, Queries, QueryScope},
};
use crate::{
    api::{
        comm_graph::Metric,
        source::{Preset, Prometheus},
    },
    format::excerpt,
    traffic::{
        Access,
        formats::{
            dialect::{Dialect, Skip},
            presets,
            query_reply::Point,
            reading::{Reading, prefer_callers},
        },
    },
};

/// The shortest range of a rate where the scrape interval is not known: four scrapes at the usual 30 seconds.
const DEFAULT_WINDOW: Duration = Duration::from_secs(120);

/// How long a measured scrape interval is trusted.
const MEASURE_EVERY: SignedDuration = SignedDuration::from_mins(10);

/// Each edge's traffic per second at each step. No request is in two of them.
pub type Rates = Vec<(Reading, Vec<Point>)>;

/// What has been learnt of one source.
pub struct Session {
    /// The source.
    pub settings: Prometheus,
    metric: Metric,
    client: Option<Client>,
    /// As named, or as found.
    pub preset: Option<Preset>,
    /// Four scrape intervals, and when they were measured.
    measured: Option<(Duration, Timestamp)>,
}

/// A session that is ready to query.
pub struct Connection<'a> {
    client: &'a Client,
    settings: &'a Prometheus,
    scope: &'a QueryScope,
    dialect: Dialect,
    window: Duration,
}

impl Session {
    /// A session that has sent nothing yet.
    pub fn new(settings: Prometheus, metric: Metric) -> Self {
        Self { preset: settings.preset, settings, metric, client: None, measured: None }
    }

    /// Reads the credentials, and finds what the settings leave open as it was `at` that time.
    pub async fn connect<'a>(
        &'a mut self,
        access: &Access,
        scope: &'a QueryScope,
        at: Timestamp,
    ) -> Result<Connection<'a>, PrometheusError> {
        let settings = &self.settings;
        if let Some(name) = settings.match_labels.keys().find(|name| !query::is_label_name(name)) {
            return Err(PrometheusError::LabelName(excerpt(name, 60)));
        }
        let credentials = access.credentials(settings.secret_ref.as_ref()).await?;
        let client = match self.client.take().filter(|client| client.credentials == credentials) {
            Some(client) => client,
            None => Client::new(&settings.url, credentials)?,
        };
        let client = self.client.insert(client);
        let window = settings.window.map_or(DEFAULT_WINDOW, |window| window.0);
        let mut connection = Connection { client, settings, scope, dialect: Dialect::default(), window };
        if settings.query.is_some() {
            connection.dialect = Dialect::custom(settings.labels.as_ref().ok_or(PrometheusError::NoLabels)?);
            return Ok(connection);
        }

        let preset = match self.preset {
            Some(preset) => preset,
            None => *self.preset.insert(connection.detect(self.metric, at).await?),
        };
        connection.dialect = presets::dialect(preset, self.metric);
        if connection.dialect.counters.is_empty() {
            return Err(PrometheusError::NoSuchMetric(preset, self.metric));
        }
        if settings.window.is_none() {
            if self.measured.is_none_or(|(_, then)| at.duration_since(then) > MEASURE_EVERY) {
                let window = connection.measure_window(at).await?;
                self.measured = window.map(|window| (window, at)).or(self.measured);
            }
            connection.window = self.measured.map_or(DEFAULT_WINDOW, |(window, _)| window);
        }
        Ok(connection)
    }
}

impl Connection<'_> {
    /// The rates at each of `steps`. Each is taken over its step, or over the window if that is longer.
    pub async fn rates(&self, steps: Steps) -> Result<Rates, PrometheusError> {
        let window = self.window.max(steps.step);
        let query = match &self.settings.query {
            Some(query) => query.replace("$window", &query::range(window)),
            None => self.queries(&self.dialect).rates(window),
        };
        let (mut rates, mut unlabelled, mut not_numbers, mut clusters) = (Vec::new(), None, 0, BTreeSet::new());
        let request = self.client.query(&query, steps, |labels, points| {
            not_numbers += usize::from(points.iter().any(|(_, rate)| !(rate.is_finite() && *rate >= 0.0)));
            match self.dialect.read(labels) {
                Ok(reading) => {
                    clusters.extend(self.dialect.cluster(labels).map(|name| excerpt(name, 60)));
                    rates.push((reading, points));
                }
                Err(Skip::Unlabelled(end)) => unlabelled = Some(end),
                Err(Skip::NotAnEdge) => {}
            }
        });
        request.await?;
        match (unlabelled, clusters.pop_first().zip(clusters.pop_first())) {
            _ if not_numbers > 0 => Err(PrometheusError::NotANumber(not_numbers)),
            (Some(end), _) if rates.is_empty() => Err(PrometheusError::Unlabelled(self.dialect.missing(end))),
            (_, Some((one, another))) => Err(PrometheusError::SeveralClusters(one, another)),
            _ => {
                prefer_callers(&mut rates);
                Ok(rates)
            }
        }
    }

    /// Why there were no rates `at` that time. The server answers an unknown metric or label with an empty success.
    pub async fn explain_silence(&self, at: Timestamp) -> PrometheusError {
        if self.settings.query.is_some() {
            return PrometheusError::EmptyQuery;
        }
        let (query, mut example) = (self.queries(&self.dialect).example(), None);
        let request = self.client.query(&query, instant(at), |labels, _| example = Some(self.dialect.read(labels)));
        match (request.await, example) {
            (Err(error), _) => error,
            (_, None) => PrometheusError::NoCounters(counter_names([&self.dialect])),
            (_, Some(Err(Skip::Unlabelled(end)))) => PrometheusError::Unlabelled(self.dialect.missing(end)),
            (_, Some(_)) => PrometheusError::NoEdges,
        }
    }

    fn queries<'a>(&'a self, dialect: &'a Dialect) -> Queries<'a> {
        Queries { dialect, match_labels: &self.settings.match_labels, scope: self.scope }
    }

    async fn detect(&self, metric: Metric, at: Timestamp) -> Result<Preset, PrometheusError> {
        let dialects = presets::DETECTED.map(|preset| presets::dialect(preset, metric));
        for (preset, dialect) in presets::DETECTED.into_iter().zip(&dialects) {
            let query = self.queries(dialect).example();
            if !query.is_empty() && self.client.query(&query, instant(at), |_, _| {}).await? > 0 {
                return Ok(preset);
            }
        }
        Err(PrometheusError::NoCounters(counter_names(&dialects)))
    }

    /// Four scrape intervals, unless no counter has lately risen.
    async fn measure_window(&self, at: Timestamp) -> Result<Option<Duration>, PrometheusError> {
        let (query, mut seconds) = (self.queries(&self.dialect).scrape_interval(), None);
        self.client.query(&query, instant(at), |_, points| seconds = points.first().map(|(_, value)| *value)).await?;
        let seconds = seconds.filter(|seconds| (0.0..=600.0).contains(seconds));
        Ok(seconds.map(|seconds| Duration::from_secs_f64((4.0 * seconds).round().max(1.0))))
    }
}

fn instant(end: Timestamp) -> Steps {
    Steps { end, step: Duration::ZERO, count: 1 }
}

fn counter_names<'a>(dialects: impl IntoIterator<Item = &'a Dialect>) -> String {
    let names: Vec<_> = dialects.into_iter().flat_map(|dialect| &dialect.counters).map(|it| it.name).collect();
    names.join(" or ")
}
