//! `spec.sources` and `status.sources`: where traffic is read, and how that is going.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::KubeSchema;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::duration::Duration;

/// The most names in `unresolvedNames`.
pub const MAX_UNRESOLVED_NAMES: usize = 10;

/// One place to read traffic from. Where two sources see one edge, only one of them counts it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[x_kube(validation = Rule::new("has(self.sidecars) != has(self.prometheus)")
    .message("set exactly one of sidecars and prometheus"))]
pub struct Source {
    /// Scrapes the proxy beside each selected pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sidecars: Option<Sidecars>,
    /// Queries Prometheus, Thanos, Mimir or VictoriaMetrics.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prometheus: Option<Prometheus>,
}

/// Scrapes the proxy beside each selected pod.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[x_kube(validation = Rule::new("!has(self.port) || has(self.mesh)").message("port needs mesh"))]
pub struct Sidecars {
    /// The kind of proxy: Istio, Linkerd or Envoy. By default it is found from each pod's containers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mesh: Option<Mesh>,
    /// The port that serves its counters. By default the container's port named http-envoy-prom, linkerd-admin or
    /// envoy-admin, or else 15090, 4191 or 9901.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<i32>", range(min = 1, max = 65535))]
    pub port: Option<u16>,
}

/// A kind of sidecar proxy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
pub enum Mesh {
    Istio,
    Linkerd,
    Envoy,
}

/// Queries Prometheus, Thanos, Mimir or VictoriaMetrics.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[x_kube(validation = Rule::new("!(has(self.preset) && has(self.query))").message("set at most one of preset and query"))]
#[x_kube(validation = Rule::new("has(self.query) == has(self.labels)").message("query and labels go together"))]
#[x_kube(validation = Rule::new("!(has(self.query) && has(self.matchLabels))")
    .message("matchLabels narrows a preset; write the matchers in query instead"))]
#[serde(rename_all = "camelCase")]
pub struct Prometheus {
    /// Its address, with any path prefix and without /api/v1: http://prometheus.monitoring:9090. Credentials go in
    /// secretRef.
    #[schemars(length(max = 2048), pattern(r"^https?://[^\s/?#@]+(/[^\s?#]*)?$"))]
    pub url: String,
    /// Whose counters to read: Istio, IstioAmbient, Linkerd, Envoy, Hubble, OpenTelemetry or Beyla. With no preset
    /// and no query, the first of these that has series.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preset: Option<Preset>,
    /// Narrows a preset to the series with these label values, such as one cluster's in a shared store.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 16, "additionalProperties" = { "type": "string", "maxLength": 256 }))]
    #[x_kube(validation = Rule::new("self.all(name, name.matches('^[a-zA-Z_][a-zA-Z0-9_]*$'))")
        .message("each key of matchLabels must be a Prometheus label name"))]
    pub match_labels: BTreeMap<String, String>,
    /// PromQL that gives requests or bytes per second for each edge, with $window for the range:
    /// sum by (namespace, app, peer) (rate(calls_total[$window])).
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 8192))]
    pub query: Option<String>,
    /// Which labels of the query's result name the two ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub labels: Option<EdgeLabels>,
    /// A Secret in the operator's namespace, with any of the keys token, username, password, tenant, ca.crt, tls.crt
    /// and tls.key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_ref: Option<SecretRef>,
    /// The shortest range over which a rate is taken. By default four scrape intervals, as measured for a preset, or
    /// 2m for a query.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[x_kube(validation = Rule::new("duration(self) >= duration('1s') && duration(self) <= duration('1h')")
        .message("window must be between 1s and 1h"))]
    pub window: Option<Duration>,
    /// How far behind the present to read, for a store whose samples arrive late. By default 0s.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[x_kube(validation = Rule::new("duration(self) <= duration('1h')").message("delay must be at most 1h"))]
    pub delay: Option<Duration>,
}

/// Whose counters a Prometheus holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
pub enum Preset {
    Istio,
    #[value(alias = "istioambient")]
    IstioAmbient,
    Linkerd,
    Envoy,
    Hubble,
    #[value(name = "opentelemetry", alias = "otel")]
    OpenTelemetry,
    Beyla,
}

/// Which labels name the two ends of an edge.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EdgeLabels {
    /// The caller's labels.
    pub from: EndLabels,
    /// The callee's labels.
    pub to: EndLabels,
}

/// Which labels name one end of an edge.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[x_kube(validation = Rule::new("has(self.workload) || has(self.pod) || has(self.address)")
    .message("set at least one of workload, pod and address"))]
pub struct EndLabels {
    /// The label that holds its namespace. Without one, a name must be unique among the selected pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 128))]
    pub namespace: Option<String>,
    /// The label that holds the name of its workload, of any kind, or of its Service.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 128))]
    pub workload: Option<String>,
    /// The label that holds its pod's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 128))]
    pub pod: Option<String>,
    /// The label that holds its pod's IP address, with or without a port.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 128))]
    pub address: Option<String>,
}

/// A Secret in the operator's namespace.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SecretRef {
    /// Its name.
    #[schemars(length(max = 253), pattern(r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$"))]
    pub name: String,
}

/// How reading one source is going.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct SourceStatus {
    /// Its kind and its position in spec.sources, such as prometheus-0, or else edges. Metrics are labelled with it.
    pub id: String,
    /// Which source this is, in words.
    pub name: String,
    /// Whether the last round could use it.
    pub healthy: bool,
    /// When it last gave data, as of the last change to status.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_success: Option<Time>,
    /// For sidecars, the share of the selected, serving pods whose proxy answered. For other sources, the share of
    /// the selected workloads that the data names.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coverage_percent: Option<f64>,
    /// How many names or addresses had traffic in the last round, and matched no workload or more than one.
    pub unresolved: i64,
    /// The first of those names.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_UNRESOLVED_NAMES))]
    pub unresolved_names: Vec<String>,
    /// What went wrong, and what to do about it.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub message: String,
}
