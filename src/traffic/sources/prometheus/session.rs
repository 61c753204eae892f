//! Asks one Prometheus for rates between names, and finds out why when there are none.

use std::{collections::BTreeSet, time::Duration};

use jiff::{SignedDuration, Timestamp};

use super::{
    PrometheusError,
    client::{Client, Steps},
    cluster_choice::ClusterChoice,
    query::{self, Queries, QueryScope, UNTARGETED},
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
            dialect::Dialect,
            exposition::is_count,
            origin::ClusterLabels,
            presets,
            query_reply::Point,
            reading::{Divisible, Reading, count_once},
        },
        left_out::Omission,
        resolve::{clusters::Clusters, resolver::Resolver},
    },
};

/// The shortest range of a rate where the scrape interval is not known: four scrapes at the usual 30 seconds.
const DEFAULT_WINDOW: Duration = Duration::from_secs(120);

/// How long a measured scrape interval is trusted.
const MEASURE_EVERY: SignedDuration = SignedDuration::from_mins(10);

/// The pods of traffic that is no older than this are running, or are remembered.
const RECENT: SignedDuration = SignedDuration::from_mins(5);

/// Each edge's traffic per second at each step. No request is in two of them.
pub type Rates = Vec<(Reading, Vec<Point>)>;

/// Whether any of the traffic may be between two of our pods.
pub fn has_edges(rates: &Rates) -> bool {
    rates.iter().any(|(reading, _)| reading.omission.is_none())
}

/// What has been learnt of one source.
pub struct Session {
    pub settings: Prometheus,
    metric: Metric,
    client: Option<Client>,
    /// As named, or as found.
    pub preset: Option<Preset>,
    /// Four scrape intervals, and when they were measured.
    measured: Option<(Duration, Timestamp)>,
    /// Which clusters are ours, if the store has several.
    pub clusters: ClusterChoice,
}

/// A session that is ready to query.
pub struct Connection<'a> {
    client: &'a Client,
    settings: &'a Prometheus,
    scope: &'a QueryScope,
    resolver: Option<&'a Resolver<'a>>,
    clusters: &'a mut ClusterChoice,
    /// The newest time that is asked about.
    at: Timestamp,
    dialect: Dialect,
    /// The shortest range of a rate.
    pub window: Duration,
}

impl Session {
    /// A session that has sent nothing yet.
    pub fn new(settings: Prometheus, metric: Metric) -> Self {
        Self {
            preset: settings.preset,
            settings,
            metric,
            client: None,
            measured: None,
            clusters: ClusterChoice::default(),
        }
    }

    /// Reads the credentials, and finds what the settings leave open as it was `at` that time.
    pub async fn connect<'a>(
        &'a mut self,
        access: &Access,
        scope: &'a QueryScope,
        resolver: Option<&'a Resolver<'a>>,
        at: Timestamp,
    ) -> Result<Connection<'a>, PrometheusError> {
        let settings = &self.settings;
        if let Some(name) = settings.match_labels.keys().find(|name| !query::is_label_name(name)) {
            return Err(PrometheusError::LabelName(excerpt(name, 60)));
        }
        let credentials = access.credentials(settings.secret_ref.as_ref()).await?;
        let client = match self.client.take().filter(|client| client.credentials == credentials) {
            Some(client) => client,
            None => Client::new(settings, credentials)?,
        };
        let client = self.client.insert(client);
        let window = settings.window.map_or(DEFAULT_WINDOW, |window| window.0);
        let (clusters, dialect) = (&mut self.clusters, Dialect::default());
        let mut connection = Connection { client, settings, scope, resolver, clusters, at, dialect, window };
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
    pub async fn rates(&mut self, steps: Steps) -> Result<Rates, PrometheusError> {
        let window = self.window.max(steps.step);
        let query = match &self.settings.query {
            Some(query) => query.replace("$window", &query::range(window)),
            None => self.queries(&self.dialect).rates(window),
        };
        let (mut series, mut not_numbers) = (Vec::new(), 0);
        let request = self.client.query(&query, steps, |labels, points| {
            not_numbers += usize::from(points.iter().any(|(_, rate)| !is_count(*rate)));
            let Some(reading) = self.dialect.read(None, labels) else { return };
            // A user's own query has chosen its cluster, and may give these labels another meaning.
            let cluster = self.dialect.cluster(labels).filter(|_| self.settings.query.is_none());
            let is_summed = self.dialect.is_per_proxy && labels.get(UNTARGETED).is_some();
            series.push((cluster.unwrap_or_default(), is_summed, points.part(reading.weight()), reading));
        });
        request.await?;
        if not_numbers > 0 {
            return Err(PrometheusError::NotANumber(not_numbers));
        } else if let Some(missing) = self.dialect.missing_labels(series.iter().map(|(.., reading)| reading)) {
            return Err(PrometheusError::Unlabelled(missing));
        }
        let edges = series.iter().filter(|(.., reading)| reading.omission.is_none());
        self.choose_cluster(edges.map(|(cluster, ..)| cluster.clone()).collect()).await?;
        let age = Timestamp::now().duration_since(steps.time(0)).as_secs_f64() + window.as_secs_f64();
        let knows_pods = age < RECENT.as_secs_f64() && !self.scope.folds_replicas;
        let mut rates = Vec::new();
        for (cluster, is_summed, points, mut reading) in series {
            if !self.clusters.is_ours(&cluster) {
                reading.omission = Some(Omission::OtherCluster);
            } else if is_summed && reading.omission.is_none() {
                return Err(PrometheusError::Summed);
            } else if !knows_pods {
                reading.to.allow_unknown_pod();
            }
            rates.push((reading, points));
        }
        Ok(count_once(rates))
    }

    /// Fails if the present `rates` name pods and none is ours. A store with one cluster's series has no other sign of
    /// whose they are, and workloads have the same names everywhere.
    pub fn check_pods(&self, rates: &Rates) -> Result<(), PrometheusError> {
        let is_chosen = self.settings.query.is_some() || !self.settings.match_labels.is_empty();
        let Some(resolver) = self.resolver.filter(|_| !is_chosen && !self.scope.folds_replicas) else { return Ok(()) };
        let pods = rates.iter().flat_map(|(reading, _)| [&reading.from.pod, &reading.to.pod]);
        let mut pods = pods.filter(|pod| !pod.is_empty()).peekable();
        match pods.peek().copied() {
            Some(first) if pods.all(|pod| resolver.has_generated_name(pod).is_none()) => {
                Err(PrometheusError::OtherPods(excerpt(first, 100)))
            }
            _ => Ok(()),
        }
    }

    /// Asks for the pods of the newest time, since older ones may all have been replaced.
    async fn choose_cluster(&mut self, found: BTreeSet<ClusterLabels>) -> Result<(), PrometheusError> {
        if !self.clusters.is_due(&found, self.at) {
            return Ok(());
        }
        let (query, mut clusters) = (self.queries(&self.dialect).pods_by_cluster(), Clusters::default());
        found.into_iter().for_each(|cluster| clusters.note(cluster, None));
        let request = self.client.query(&query, instant(self.at), |labels, _| {
            if let Some(cluster) = self.dialect.cluster(labels) {
                clusters.note(cluster, self.dialect.local_pod(labels));
            }
        });
        request.await?;
        Ok(self.clusters.make(clusters, self.resolver, self.at)?)
    }

    /// Why there were no rates `at` that time. The server answers an unknown metric or label with an empty success.
    pub async fn explain_silence(&self, at: Timestamp) -> PrometheusError {
        if self.settings.query.is_some() {
            return PrometheusError::EmptyQuery;
        }
        let (query, mut example) = (self.queries(&self.dialect).example(), None);
        let request =
            self.client.query(&query, instant(at), |labels, _| example = Some(self.dialect.read(None, labels)));
        match (request.await, example) {
            (Err(error), _) => error,
            (_, None) => PrometheusError::NoCounters(counter_names([&self.dialect])),
            (_, Some(reading)) => {
                self.dialect.missing_labels(&reading).map_or(PrometheusError::NoEdges, PrometheusError::Unlabelled)
            }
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
