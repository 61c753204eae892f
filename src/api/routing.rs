//! What a CommGraph's status and `plan` say about the routing of Services.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The replica with the greatest load.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct HottestReplica {
    /// The Service that the replica is an endpoint of, as namespace/name.
    pub service: String,
    /// The replica, as namespace/name.
    pub pod: String,
    /// The name of the replica's node.
    pub node: String,
    /// The requests that the replica gets, divided by the mean among the Service's endpoints.
    pub load: f64,
}

/// A replica that gets no requests, because every caller has a nearer one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct IdleReplica {
    /// The Service that the replica is an endpoint of, as namespace/name.
    pub service: String,
    /// The replica, as namespace/name.
    pub pod: String,
    /// The name of the replica's node.
    pub node: String,
}

/// A Service whose spec.trafficDistribution the planner chooses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RoutingChoice {
    /// The Service, as namespace/name.
    pub service: String,
    /// The value that the plan ends with. It is null if the plan ends with none.
    pub traffic_distribution: Option<String>,
    /// The value that the Service has now. It is absent if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub applied: Option<String>,
    /// A sentence that says what the value achieves, or what it waits for.
    pub message: String,
}

/// A Service whose spec.trafficDistribution someone else keeps removing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RevertedService {
    /// The Service, as namespace/name.
    pub service: String,
    /// The time at which the operator stopped setting the field. It tries again a day later.
    pub since: Time,
}

/// A Service whose traffic does not go where its settings say.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RoutingMismatch {
    /// The Service, as namespace/name.
    pub service: String,
    /// The endpoints that its callers were seen to prefer: Any, SameZone or SameNode.
    pub measured: String,
    /// A sentence that sets the measured local shares beside those that its settings would give.
    pub message: String,
}

/// An estimate of what planning placement and routing together would achieve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct JointPlan {
    /// The number of moves that it would make.
    pub moves: i64,
    /// The number of Services whose spec.trafficDistribution it would set.
    pub services: i64,
    /// The percentage of traffic that would then stay within one node, or within one zone if spec.topology is Zone.
    pub local_percent: f64,
    /// The percentage of traffic that would then stay within one zone. It is absent unless there are several zones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub zone_local_percent: Option<f64>,
    /// A sentence that states all this, and what it depends on.
    pub message: String,
}
