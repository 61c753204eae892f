//! `CommGraph`: which pods to co-locate, where their traffic is read, and what a move costs.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{duration::Duration, object_ref::ObjectRef, safety::Safety, source::Source, status::CommGraphStatus};

/// The most entries that `spec.edges` may have. etcd stores no object much larger.
pub const MAX_EDGES: usize = 15_000;

/// Which pods to co-locate, where their traffic is read, and what a move costs.
#[derive(CustomResource, KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(
    group = "commgraph.dev",
    version = "v1alpha1",
    kind = "CommGraph",
    shortname = "cg",
    status = "CommGraphStatus",
    derive = "PartialEq",
    doc = "A CommGraph co-locates the pods that it selects, when the traffic saved repays the move.",
    printcolumn(name = "Mode", type_ = "string", json_path = ".spec.mode"),
    printcolumn(name = "Alpha", type_ = "number", json_path = ".spec.alpha"),
    printcolumn(name = "Local%", type_ = "number", json_path = ".status.localPercent"),
    printcolumn(name = "Moves", type_ = "integer", json_path = ".status.costs.moves"),
    printcolumn(name = "Cost", type_ = "integer", json_path = ".status.costs.total"),
    printcolumn(name = "Never-Moving", type_ = "integer", json_path = ".status.costs.neverMoving"),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(name = "Algorithm", type_ = "string", json_path = ".spec.algorithm", priority = 1),
    printcolumn(name = "Planned%", type_ = "number", json_path = ".status.plannedLocalPercent", priority = 1),
    printcolumn(
        name = "Status",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].message"#,
        priority = 1
    )
)]
#[x_kube(validation = Rule::new("(has(self.namespaces) && size(self.namespaces) > 0) != has(self.namespaceSelector)")
    .message("set exactly one of namespaces and namespaceSelector"))]
#[x_kube(validation = Rule::new("!has(self.pricePerGiB) || self.metric == 'Bytes'")
    .message("pricePerGiB needs metric: Bytes"))]
#[serde(rename_all = "camelCase")]
pub struct CommGraphSpec {
    /// The namespaces whose pods are selected. Set this or namespaceSelector.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 1000), inner(length(min = 1, max = 63), pattern(r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?$")))]
    pub namespaces: Vec<String>,

    /// Selects namespaces by label; `{}` selects all. Set this or namespaces.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace_selector: Option<LabelSelector>,

    /// Narrows the selected pods by label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pod_selector: Option<LabelSelector>,

    /// Narrows the nodes by label. Pods on other nodes stay there, and no pod is sent to one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_selector: Option<LabelSelector>,

    /// Recommend only reports. Steer places new pods and never evicts. Migrate places new pods and moves running ones.
    #[serde(default)]
    pub mode: Mode,

    /// Hedged plans from recent traffic and keeps A_G's bound. AG is Rajaraman and Wasim's A_G by itself.
    #[serde(default)]
    pub algorithm: AlgorithmName,

    /// α: the price of one move, in the metric's unit. A higher price means fewer moves.
    #[schemars(range(max = 1e15))]
    #[x_kube(validation = Rule::new("self >= 1.0").message("alpha, the price of one move, must be at least 1"))]
    pub alpha: f64,

    /// ε: a node may hold up to ⌊(1+ε)k⌋ selected pods.
    #[serde(default = "default_epsilon")]
    #[x_kube(validation = Rule::new("self > 0.0 && self <= 10.0").message("epsilon must be above 0 and at most 10"))]
    pub epsilon: f64,

    /// k: the share of selected pods for a node of mean allocatable CPU. By default the fair share, but at least ⌈4/ε⌉.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 1_000_000))]
    pub capacity: Option<i32>,

    /// What traffic is free: that within a Node, or within a Zone. Changing it starts the costs again.
    #[serde(default)]
    pub topology: Topology,

    /// What is counted: Requests, or Bytes in both directions. Changing it starts the costs again.
    #[serde(default)]
    pub metric: Metric,

    /// What a GiB of remote traffic costs, in any currency. Status then gives the saving in money.
    #[serde(rename = "pricePerGiB", skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 1_000_000))]
    pub price_per_gib: Option<f64>,

    /// The time between rounds. A round reads the traffic, plans, and starts moves.
    #[serde(default = "default_interval")]
    #[x_kube(validation = Rule::new("duration(self) >= duration('1s') && duration(self) <= duration('24h')")
        .message("interval must be between 1s and 24h"))]
    pub interval: Duration,

    /// Stops rounds and steering, and calls off the moves that have evicted nothing yet.
    #[serde(default)]
    pub suspend: bool,

    /// Where traffic is read. With no sources and no edges, each selected pod's sidecar is found and scraped.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 8))]
    pub sources: Vec<Source>,

    /// Running totals of traffic, written by any feeder. A new edge counts from zero, and a drop is a reset.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_EDGES), extend("x-kubernetes-list-type" = "atomic"))]
    pub edges: Vec<Edge>,

    /// Limits on what may move, and how fast.
    #[serde(default)]
    pub safety: Safety,
}

/// A running total of the traffic from one workload or pod to another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Edge {
    /// The caller, as namespace/kind/name: shop/deployment/frontend.
    pub from: ObjectRef,
    /// The callee, as namespace/kind/name: shop/pod/redis-0.
    pub to: ObjectRef,
    /// The total so far, in the metric's unit.
    #[schemars(range(min = 0))]
    pub count: i64,
}

/// How much the operator may do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Mode {
    #[default]
    Recommend,
    Steer,
    Migrate,
}

/// The algorithms that a CommGraph may run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
pub enum AlgorithmName {
    #[default]
    Hedged,
    #[serde(rename = "AG")]
    Ag,
}

/// The unit within which traffic is free.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
pub enum Topology {
    #[default]
    Node,
    Zone,
}

/// The unit of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
pub enum Metric {
    #[default]
    Requests,
    Bytes,
}

impl Metric {
    /// The unit's name in a sentence.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Requests => "requests",
            Self::Bytes => "bytes",
        }
    }
}

impl Topology {
    /// The unit's name in a sentence.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Node => "node",
            Self::Zone => "zone",
        }
    }
}

fn default_epsilon() -> f64 {
    0.25
}

fn default_interval() -> Duration {
    Duration::from_secs(30)
}

impl CommGraphSpec {
    /// A spec with every default, which selects nothing yet.
    pub fn with_alpha(alpha: f64) -> Self {
        serde_json::from_value(serde_json::json!({ "alpha": 1 }))
            .map(|spec| Self { alpha, ..spec })
            .expect("alpha is the only field with no default")
    }

    /// The first value that the API server would refuse, for a spec that has not been through one.
    pub fn out_of_bounds(&self) -> Option<&'static str> {
        let safety = &self.safety;
        let bounds = [
            ((1.0..=1e15).contains(&self.alpha), "alpha, the price of one move, must be between 1 and 1e15"),
            (self.epsilon > 0.0 && self.epsilon <= 10.0, "epsilon must be above 0 and at most 10"),
            (self.capacity.is_none_or(|k| (1..=1_000_000).contains(&k)), "capacity must be between 1 and 1000000"),
            (
                self.namespaces.is_empty() == self.namespace_selector.is_some(),
                "set exactly one of namespaces and namespaceSelector",
            ),
            (self.edges.iter().all(|edge| edge.count >= 0), "the count of an edge must not be negative"),
            (safety.min_nodes >= 1 && safety.min_zones >= 1, "safety.minNodes and safety.minZones must be at least 1"),
            (safety.max_load >= 1.0, "safety.maxLoad must be at least 1"),
        ];
        bounds.into_iter().find_map(|(holds, message)| (!holds).then_some(message))
    }

    /// Whether new pods are gated and placed.
    pub fn steers(&self) -> bool {
        self.mode != Mode::Recommend && !self.suspend
    }

    /// Whether running pods are evicted.
    pub fn migrates(&self) -> bool {
        self.mode == Mode::Migrate && !self.suspend
    }
}
