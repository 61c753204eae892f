//! `spec.sources` and `status.sources`: where traffic is read, and how that is going.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One place to read traffic from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Source {
    /// Scrapes the proxy beside each selected pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sidecars: Option<Sidecars>,
}

/// Scrapes the proxy beside each selected pod.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Sidecars {
    /// The kind of proxy. By default it is found from each pod's containers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mesh: Option<Mesh>,
}

/// A kind of sidecar proxy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub enum Mesh {
    Istio,
    Linkerd,
    Envoy,
}

/// How reading one source is going.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct SourceStatus {
    /// Which source this is.
    pub name: String,
    /// Whether the last round could use it.
    pub healthy: bool,
    /// When it last gave data, as of the last change to status.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_success: Option<Time>,
    /// What went wrong, and what to do about it.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub message: String,
}
