//! Reads a saved scrape or query reply, of whichever format and mesh, with no cluster.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::{
    api::{
        comm_graph::Metric,
        source::{EdgeLabels, Preset},
    },
    format::excerpt,
    traffic::formats::{
        dialect::{COPIES, Dialect, Skip},
        envoy_clusters,
        exposition::{ExpositionError, Parser, SeriesLabels},
        presets,
        query_reply::{self, Point, ReplyError},
        reading::{Reading, Side, prefer_callers},
    },
};

/// The most series of traffic in one file.
const MAX_SERIES: usize = 1_000_000;

/// How to read the files.
pub struct Options<'a> {
    /// What to count.
    pub metric: Metric,
    /// Whose series they are. By default, each preset is tried.
    pub preset: Option<Preset>,
    /// The labels of a user's own query, in place of a preset's.
    pub labels: Option<&'a EdgeLabels>,
}

/// How much one series has counted.
#[derive(Clone, Copy, Debug)]
pub struct Amount {
    /// Requests or bytes.
    pub count: f64,
    /// For bytes whose direction is known, whether they came back from the callee.
    pub is_reply: Option<bool>,
}

/// What one file holds.
#[derive(Debug, Default)]
pub struct SavedTraffic {
    /// Its edges, as both sides count them. A caller with no name is the pod that was scraped.
    pub readings: Vec<(Reading, Amount)>,
    /// What the user should know.
    pub warnings: Vec<String>,
}

/// A file that gives no edges.
#[derive(Debug, thiserror::Error)]
pub enum SavedError {
    /// It is not a scrape.
    #[error("{0}; pass a proxy's metrics, Envoy's /clusters?format=json, or a reply of the Prometheus API")]
    Text(#[from] ExpositionError),
    /// It is not a usable reply.
    #[error("{0}")]
    Reply(#[from] ReplyError),
    /// It is not Envoy's list.
    #[error("Envoy's list of clusters cannot be read: {0}")]
    Clusters(#[from] serde_json::Error),
    /// Workloads of several clusters would be added.
    #[error("it holds several clusters, such as {0:?} and {1:?}; query one, with {{source_cluster=\"NAME\"}}")]
    SeveralClusters(String, String),
    /// Its series name no edge.
    #[error("{0}")]
    NoEdges(String),
}

/// The readings of several files together, with no request in two of them.
pub fn merge(files: impl IntoIterator<Item = Vec<(Reading, Amount)>>) -> Vec<(Reading, Amount)> {
    let mut readings = files.into_iter().flatten().collect();
    prefer_callers(&mut readings);
    readings
}

/// Reads one file's text.
pub fn read(text: &str, options: &Options<'_>) -> Result<SavedTraffic, SavedError> {
    let mut sorter = DialectDetector::new(options);
    if !text.trim_start().starts_with('{') {
        let counters: BTreeSet<_> = sorter.counters(None).collect();
        let mut parser =
            Parser::new(|name| counters.contains(name), |it| sorter.add(Some(it.name), &it.labels, it.value));
        parser.feed(text.as_bytes())?;
        parser.finish()?;
    } else if text.contains("\"cluster_statuses\"") {
        envoy_clusters::parse(text.as_bytes(), |sample| sorter.add(Some(sample.name), &sample.labels, sample.value))?;
    } else {
        (sorter.is_reply, sorter.has_copies) = (true, options.labels.is_none());
        query_reply::parse(text.as_bytes(), |labels, points| {
            let name = labels.get("__name__").filter(|_| options.labels.is_none());
            sorter.integrates |= points.len() > 1 && labels.get("__name__").is_none();
            sorter.add(name, labels, amount(&points, labels.get("__name__").is_some()));
        })?;
    }
    sorter.finish()
}

/// One value stands as it is. Several are a counter, if the series still has its name, or else rates per second.
fn amount(points: &[Point], is_counter: bool) -> f64 {
    let pairs = || points.windows(2).map(|pair| (pair[0], pair[1]));
    match points {
        [(_, value)] => *value,
        _ if is_counter => pairs().map(|((_, old), (_, new))| if new < old { new } else { new - old }).sum(),
        _ => {
            let step = pairs().map(|((earlier, _), (later, _))| later - earlier).fold(f64::INFINITY, f64::min);
            points.iter().map(|(_, rate)| rate * step).sum()
        }
    }
}

/// Adds up each edge within each copy of the store, and keeps the copy that has counted most, as a live query does.
fn largest_copies(series: Vec<(Reading, Amount, usize)>) -> Vec<(Reading, Amount)> {
    let mut edges: HashMap<_, (usize, BTreeMap<usize, f64>)> = HashMap::new();
    for (position, (reading, amount, copy)) in series.into_iter().enumerate() {
        let (_, copies) = edges.entry((reading, amount.is_reply)).or_insert((position, BTreeMap::new()));
        *copies.entry(copy).or_default() += amount.count;
    }
    let mut edges: Vec<_> = edges.into_iter().collect();
    edges.sort_by_key(|(_, (first, _))| *first);
    let largest = |copies: BTreeMap<usize, f64>| copies.into_values().fold(0.0, f64::max);
    let edges = edges.into_iter();
    edges.map(|((reading, is_reply), (_, copies))| (reading, Amount { count: largest(copies), is_reply })).collect()
}

/// Tries each series in every dialect, and keeps the first dialect that finds edges, so that two are never added.
struct DialectDetector {
    metric: Metric,
    candidates: Vec<DialectMatch>,
    is_reply: bool,
    /// Whether the series are a store's, which may hold each more than once. A user's own query has dealt with that.
    has_copies: bool,
    integrates: bool,
    /// The name of a series that no dialect counts.
    foreign: Option<String>,
    series: usize,
}

struct DialectMatch {
    metric: Metric,
    dialect: Dialect,
    /// Each with a number for the copy of the store that it is from.
    readings: Vec<(Reading, Amount, usize)>,
    copies: HashMap<Vec<Option<String>>, usize>,
    clusters: BTreeSet<String>,
    /// Whether any series was recognisably this dialect's.
    recognised: bool,
    unlabelled: Option<Side>,
}

impl DialectDetector {
    fn new(options: &Options<'_>) -> Self {
        let presets = options.preset.map_or(presets::DETECTED.into(), |preset| vec![preset]);
        let both = |preset| [Metric::Requests, Metric::Bytes].map(|metric| (metric, presets::dialect(preset, metric)));
        let dialects = match options.labels {
            Some(labels) => vec![(options.metric, Dialect::custom(labels))],
            None => presets.into_iter().flat_map(both).collect(),
        };
        let candidate = |(metric, dialect)| DialectMatch {
            metric,
            dialect,
            readings: Vec::new(),
            copies: HashMap::new(),
            clusters: BTreeSet::new(),
            recognised: false,
            unlabelled: None,
        };
        let candidates = dialects.into_iter().map(candidate).collect();
        Self {
            metric: options.metric,
            candidates,
            is_reply: false,
            has_copies: false,
            integrates: false,
            foreign: None,
            series: 0,
        }
    }

    fn counters(&self, metric: Option<Metric>) -> impl Iterator<Item = &'static str> {
        let candidates = self.candidates.iter().filter(move |it| metric.is_none_or(|metric| metric == it.metric));
        candidates.flat_map(|candidate| &candidate.dialect.counters).map(|counter| counter.name)
    }

    /// A series with no `name` has been through a query, and is known by its labels alone.
    fn add(&mut self, name: Option<&str>, labels: &SeriesLabels<'_>, count: f64) {
        self.series += 1;
        if name.is_some_and(|name| self.counters(None).all(|counter| counter != name)) {
            self.foreign = name.map(|name| excerpt(name, 100));
        }
        for candidate in self.candidates.iter_mut().take_while(|_| self.series <= MAX_SERIES) {
            let (dialect, counter) = (&candidate.dialect, name.and_then(|name| candidate.dialect.counter(name)));
            if counter.is_none() && (name.is_some() || candidate.metric != self.metric || !dialect.recognises(labels)) {
                continue;
            }
            candidate.recognised = true;
            let is_reply =
                counter.filter(|_| self.metric == Metric::Bytes && dialect.reversed.is_none()).map(|it| it.is_reply);
            match if self.is_reply { dialect.read(labels) } else { dialect.read_scraped(labels) } {
                Ok(reading) if self.has_copies => {
                    let agent = ["instance", "__name__"].into_iter().filter(|_| dialect.agents_overlap);
                    let values = COPIES.into_iter().chain(agent).map(|label| labels.get(label).map(str::to_owned));
                    let next = candidate.copies.len();
                    let copy = *candidate.copies.entry(values.collect()).or_insert(next);
                    candidate.clusters.extend(dialect.cluster(labels).map(|name| excerpt(name, 60)));
                    candidate.readings.push((reading, Amount { count, is_reply }, copy));
                }
                Ok(reading) => candidate.readings.push((reading, Amount { count, is_reply }, 0)),
                Err(Skip::Unlabelled(end)) => candidate.unlabelled = Some(end),
                Err(Skip::NotAnEdge) => {}
            }
        }
    }

    fn finish(mut self) -> Result<SavedTraffic, SavedError> {
        let metric = self.metric;
        if self.series > MAX_SERIES {
            return Err(SavedError::NoEdges(format!("it has more series of traffic than the limit of {MAX_SERIES}")));
        }
        let Some(found) = self.candidates.iter_mut().find(|it| it.metric == metric && !it.readings.is_empty()) else {
            return self
                .explain_silence()
                .map(|warning| SavedTraffic { readings: Vec::new(), warnings: vec![warning] });
        };
        if found.readings.iter().any(|(_, amount, _)| !(amount.count.is_finite() && amount.count >= 0.0)) {
            return Err(SavedError::NoEdges("some of its values are NaN, infinite or negative".to_owned()));
        }
        if let Some((one, another)) = found.clusters.pop_first().zip(found.clusters.pop_first()) {
            return Err(SavedError::SeveralClusters(one, another));
        }
        let note = "its values are taken as rates per second, and added up over the range";
        let warnings = self.integrates.then(|| note.to_owned()).into_iter().collect();
        Ok(SavedTraffic { readings: largest_copies(std::mem::take(&mut found.readings)), warnings })
    }

    /// A warning where the file is sound and has no such traffic, and an error where it could not show any.
    fn explain_silence(&self) -> Result<String, SavedError> {
        let unit = self.metric.unit();
        let mut ours = self.candidates.iter().filter(|it| it.metric == self.metric);
        if let Some(missing) = ours.find_map(|it| it.unlabelled.map(|end| it.dialect.missing(end))) {
            return Err(SavedError::NoEdges(missing));
        }
        if let Some(other) = self.candidates.iter().find(|it| !it.readings.is_empty()) {
            let other = other.metric.unit();
            return Ok(format!("it counts no {unit} between pods, but it does count {other}: try --metric {other}"));
        }
        if self.candidates.iter().any(|it| it.recognised) {
            return Ok(format!("it counts no {unit} between pods: its series are inbound, or leave the mesh"));
        }
        let known = self.counters(Some(self.metric)).collect::<Vec<_>>().join(", ");
        Err(SavedError::NoEdges(match &self.foreign {
            Some(name) => format!(
                "its metric {name} is no traffic counter, and has no source and destination labels; query one of {known}"
            ),
            None if self.is_reply && self.series == 0 => {
                "the reply is empty; check the query's metric and window".to_owned()
            }
            None if self.is_reply => "the source and destination labels are missing; keep them in the query's \
                                      `sum by`, or name them with --from-labels and --to-labels"
                .to_owned(),
            None => format!(
                "it has no counter of {unit} between pods, such as {known}; bare Envoy needs per_endpoint_stats"
            ),
        }))
    }
}
