//! A CommGraph's status: conditions, costs, the plan, and what is held back.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    comm_graph::{Metric, Topology},
    pod_migration::Phase,
    source::SourceStatus,
};

/// The most entries in any list of the status.
pub const MAX_LISTED: usize = 20;

/// The types of a CommGraph's conditions.
pub const READY: &str = "Ready";
pub const RECONCILING: &str = "Reconciling";
pub const STALLED: &str = "Stalled";
pub const TRAFFIC_FRESH: &str = "TrafficFresh";
pub const SETTLED: &str = "Settled";

/// What the operator has seen, decided and spent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CommGraphStatus {
    /// The generation of the spec that the last round used.
    #[serde(default = "never_observed")]
    pub observed_generation: i64,
    /// Ready sums up. Reconciling and Stalled exist only while true. TrafficFresh says whether the traffic is known
    /// well enough to move pods, and Settled that no move is planned or under way.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The costs so far, in the metric's unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub costs: Option<Costs>,
    /// The share of recent traffic that stayed within a node or zone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub local_percent: Option<f64>,
    /// The share that would, once the plan is carried out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub planned_local_percent: Option<f64>,
    /// The number of A_G's current phase, from 1. A phase ends when its components no longer fit the nodes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<i64>,
    /// How many phases ended because the solver gave up, with no proof that the components do not fit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub solver_gave_up: Option<i64>,
    /// How many running pods the graph selects.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pods: Option<i64>,
    /// k, as given or as worked out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capacity: Option<i64>,
    /// How many moves are planned and not yet started.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub planned_moves: Option<i64>,
    /// The first of those moves, best first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub plan: Vec<PlannedMove>,
    /// The last moves that were started, newest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub decisions: Vec<Decision>,
    /// How many pods are held back for each reason.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub held_back: Vec<HeldBack>,
    /// The links that carry the most traffic.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub heaviest_edges: Vec<HeavyEdge>,
    /// Changes to Services that would save traffic, with the amount.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub advice: Vec<Advice>,
    /// How reading each source of traffic is going.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<SourceStatus>,
}

fn never_observed() -> i64 {
    -1
}

/// The costs so far. They are counted on the real placement, and survive a restart of the operator.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Costs {
    /// The unit of these costs.
    pub metric: Metric,
    /// The boundary that remote traffic crosses.
    pub topology: Topology,
    /// When counting began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
    /// All traffic seen, local or remote.
    pub traffic: i64,
    /// The traffic that crossed nodes or zones.
    pub communication: i64,
    /// The pods that were replaced, whether or not the replacement landed on its target.
    pub moves: i64,
    /// The price of those moves: α each, as α was at the time.
    pub migration: i64,
    /// communication + migration.
    pub total: i64,
    /// What the same traffic would have cost had no pod been moved or steered.
    pub never_moving: i64,
    /// What A_G would have cost, with its moves made at once.
    pub ag: i64,
    /// neverMoving − total. It is negative until the moves have paid for themselves.
    pub net_saving: i64,
    /// neverMoving − communication, at spec.pricePerGiB. The price of the moves is not taken off.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub money_saved: Option<f64>,
    /// The ordinal of the last PodMigration counted here, so that none is counted twice.
    pub last_ordinal: i64,
}

/// A move that the algorithm wants.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PlannedMove {
    /// The pod, as namespace/name.
    pub pod: String,
    /// Its workload, as namespace/kind/name.
    pub workload: String,
    /// The node that it is on.
    pub from: String,
    /// The node that it should go to.
    pub to: String,
    /// Moves with one number belong together, such as the two halves of a swap.
    pub group: i64,
    /// Why, in words.
    pub reason: String,
    /// The remote traffic that its group is expected to save, before the price of the moves.
    pub expected_saving: i64,
    /// How long its group takes to repay its moves, at the recent rate of traffic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payback: Option<String>,
}

/// A move that was started.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Decision {
    /// Its PodMigration, as namespace/name.
    pub migration: String,
    /// When it was decided.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Time>,
    /// The pod, as namespace/name.
    pub pod: String,
    /// The node that it was on.
    pub from: String,
    /// The node that it was sent to.
    pub to: String,
    /// How far the move has come.
    pub phase: Phase,
    /// Why, in words.
    pub reason: String,
}

/// The pods that stay where they are for one reason.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct HeldBack {
    /// The reason, in one word.
    pub reason: String,
    /// How many pods.
    pub pods: i64,
    /// One of them, as namespace/name.
    pub example: String,
    /// What holds that one, in words.
    pub message: String,
}

/// A change to a Service that would save traffic with no move.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Advice {
    /// The Service, as namespace/name.
    pub service: String,
    /// The value to give its spec.trafficDistribution.
    pub traffic_distribution: String,
    /// The share of all traffic that this would keep local, once the plan is carried out.
    pub saving_percent: f64,
    /// The same as an amount. In status it is that of one interval.
    pub saving: i64,
    /// All this in words.
    pub message: String,
}

/// A link that carries much traffic.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct HeavyEdge {
    /// The caller.
    pub from: String,
    /// The callee.
    pub to: String,
    /// Its recent traffic in one interval.
    pub count: i64,
    /// The share of it that stays local.
    pub local_percent: f64,
}
