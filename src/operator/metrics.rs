//! The Prometheus metrics. Every label has few values: a graph's name, or a word from a fixed list.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use jiff::Timestamp;
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric, text},
    metrics::{
        MetricType,
        counter::ConstCounter,
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

use crate::{
    api::{
        pod_migration::Phase,
        status::{CommGraphStatus, TRAFFIC_FRESH},
    },
    migrate::context::Meter,
};

const OUTCOMES: [Phase; 5] = [Phase::Succeeded, Phase::Missed, Phase::Failed, Phase::RolledBack, Phase::Cancelled];

pub struct Metrics {
    registry: Registry,
    graphs: Graphs,
    leader: Gauge,
    gated_pods: Gauge,
    gate_duration: Histogram,
    certificate_expiry: Gauge,
}

/// The graphs that this replica leads. Their series are read off their last status, and go when they do.
#[derive(Clone, Debug, Default)]
struct Graphs(Arc<Mutex<BTreeMap<String, Graph>>>);

#[derive(Debug)]
struct Graph {
    status: CommGraphStatus,
    outcomes: BTreeMap<Phase, u64>,
    round_duration: Histogram,
}

impl Default for Graph {
    fn default() -> Self {
        let (outcomes, round_duration) = (OUTCOMES.map(|outcome| (outcome, 0)).into(), seconds_histogram());
        Self { status: CommGraphStatus::default(), outcomes, round_duration }
    }
}

fn seconds_histogram() -> Histogram {
    Histogram::new(exponential_buckets(1.0 / 128.0, 2.0, 14))
}

impl Metrics {
    pub fn new() -> Self {
        let (leader, gated_pods, certificate_expiry) = <(Gauge, Gauge, Gauge)>::default();
        let (graphs, gate_duration, mut registry) =
            (Graphs::default(), seconds_histogram(), Registry::with_prefix("commgraph"));
        registry.register("leader", "1 on the replica that plans and moves", leader.clone());
        registry.register("gated_pods", "Pods waiting behind the scheduling gate", gated_pods.clone());
        registry.register(
            "gate_duration_seconds",
            "Time from seeing a gated pod to lifting its gate",
            gate_duration.clone(),
        );
        registry.register(
            "certificate_expiry_timestamp_seconds",
            "When the webhook's certificate expires",
            certificate_expiry.clone(),
        );
        registry.register_collector(Box::new(graphs.clone()));
        Self { registry, graphs, leader, gated_pods, gate_duration, certificate_expiry }
    }

    pub fn encode(&self) -> String {
        let mut output = String::new();
        text::encode(&mut output, &self.registry).expect("writing to a string cannot fail");
        output
    }

    pub fn set_leader(&self, leading: bool) {
        self.leader.set(leading.into());
    }

    pub fn certificate_expires(&self, when: Timestamp) {
        self.certificate_expiry.set(when.as_second());
    }

    pub fn report(&self, graph: &str, status: &CommGraphStatus) {
        self.graphs.lock().entry(graph.to_owned()).or_default().status = status.clone();
    }

    pub fn round_took(&self, graph: &str, duration: Duration) {
        self.graphs.lock().entry(graph.to_owned()).or_default().round_duration.observe(duration.as_secs_f64());
    }

    pub fn forget(&self, graph: &str) {
        self.graphs.lock().remove(graph);
    }
}

impl Meter for Metrics {
    fn move_ended(&self, graph: &str, outcome: Phase) {
        if let Some(graph) = self.graphs.lock().get_mut(graph) {
            *graph.outcomes.entry(outcome).or_default() += 1;
        }
    }

    fn gate_lifted(&self, after: Duration) {
        self.gate_duration.observe(after.as_secs_f64());
    }

    fn gated_pods(&self, count: usize) {
        self.gated_pods.set(count as i64);
    }
}

impl Graphs {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Graph>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A value, with the value of its family's own label.
type Samples = Vec<(String, f64)>;

/// A metric's name, help, type, own label if any, and samples for one graph.
type Family = (&'static str, &'static str, MetricType, Option<&'static str>, fn(&Graph) -> Samples);

fn single(value: Option<f64>) -> Samples {
    value.map(|value| (String::new(), value)).into_iter().collect()
}

const FAMILIES: [Family; 9] = [
    ("traffic", "All traffic seen, in the graph's metric", MetricType::Counter, None, |graph| {
        single(graph.status.costs.as_ref().map(|costs| costs.traffic as f64))
    }),
    ("cost", "Costs so far, in the graph's metric", MetricType::Counter, Some("kind"), |graph| {
        let costs = graph.status.costs.iter().flat_map(|c| {
            [
                ("communication", c.communication),
                ("migration", c.migration),
                ("never_moving", c.never_moving),
                ("ag", c.ag),
            ]
        });
        costs.map(|(kind, cost)| (kind.to_owned(), cost as f64)).collect()
    }),
    ("moves", "Moves that have ended", MetricType::Counter, Some("outcome"), |graph| {
        graph.outcomes.iter().map(|(outcome, moves)| (format!("{outcome:?}"), *moves as f64)).collect()
    }),
    ("local_ratio", "The share of recent traffic that stayed local", MetricType::Gauge, None, |graph| {
        single(graph.status.local_percent.map(|percent| percent / 100.0))
    }),
    ("planned_local_ratio", "The share that would, once the plan is carried out", MetricType::Gauge, None, |graph| {
        single(graph.status.planned_local_percent.map(|percent| percent / 100.0))
    }),
    ("planned_moves", "Moves that are planned and not yet started", MetricType::Gauge, None, |graph| {
        single(graph.status.planned_moves.map(|moves| moves as f64))
    }),
    ("pods_held", "Pods that are held back", MetricType::Gauge, Some("reason"), |graph| {
        graph.status.held_back.iter().map(|held| (held.reason.clone(), held.pods as f64)).collect()
    }),
    ("source_up", "1 if the last round could use the source", MetricType::Gauge, Some("source"), |graph| {
        graph.status.sources.iter().map(|source| (source.name.clone(), source.healthy.into())).collect()
    }),
    ("traffic_fresh", "1 if the traffic is known well enough to move pods", MetricType::Gauge, None, |graph| {
        let fresh = graph.status.conditions.iter().find(|c| c.type_ == TRAFFIC_FRESH && c.status != "Unknown");
        single(fresh.map(|fresh| (fresh.status == "True").into()))
    }),
];

impl Collector for Graphs {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let graphs = self.lock();
        for (name, help, kind, label, samples) in FAMILIES {
            let mut family = encoder.encode_descriptor(name, help, None, kind)?;
            for (graph, (own, value)) in
                graphs.iter().flat_map(|(name, graph)| samples(graph).into_iter().map(move |s| (name, s)))
            {
                let own = own.replace(['\\', '"', '\n'], "_");
                let labels: Vec<(&str, &str)> =
                    [("graph", graph.as_str())].into_iter().chain(label.zip(Some(&*own))).collect();
                match kind {
                    MetricType::Counter => ConstCounter::new(value).encode(family.encode_family(&labels)?)?,
                    _ => ConstGauge::new(value).encode(family.encode_family(&labels)?)?,
                }
            }
        }
        let mut family = encoder.encode_descriptor(
            "round_duration_seconds",
            "How long a round took",
            None,
            MetricType::Histogram,
        )?;
        graphs.iter().try_for_each(|(name, graph)| {
            graph.round_duration.encode(family.encode_family(&[("graph", name.as_str())])?)
        })
    }
}
