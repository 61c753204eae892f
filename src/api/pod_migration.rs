//! `PodMigration`: one decision to move a pod, and all the state that carrying it out needs.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::object_ref::ObjectRef;

/// Which pod moves where, and why. It cannot be changed.
#[derive(CustomResource, KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(
    group = "commgraph.dev",
    version = "v1alpha1",
    kind = "PodMigration",
    namespaced,
    shortname = "pm",
    status = "PodMigrationStatus",
    derive = "PartialEq",
    doc = "A PodMigration records one move of a pod. The operator writes them, and cancels any that it did not write.",
    selectable = ".status.phase",
    selectable = ".spec.graph",
    selectable = ".spec.workload",
    printcolumn(name = "Pod", type_ = "string", json_path = ".spec.pod"),
    printcolumn(name = "From", type_ = "string", json_path = ".spec.from"),
    printcolumn(name = "To", type_ = "string", json_path = ".spec.to"),
    printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(name = "Reason", type_ = "string", json_path = ".spec.reason"),
    printcolumn(name = "Payback", type_ = "string", json_path = ".spec.payback", priority = 1),
    printcolumn(name = "Replacement", type_ = "string", json_path = ".status.replacement", priority = 1),
    printcolumn(name = "Message", type_ = "string", json_path = ".status.message", priority = 1)
)]
#[x_kube(validation = Rule::new("self == oldSelf").message("a PodMigration's spec cannot be changed"))]
#[x_kube(validation = Rule::new("self.from != self.to").message("from and to must be different nodes"))]
#[serde(rename_all = "camelCase")]
pub struct PodMigrationSpec {
    /// The CommGraph that decided the move.
    #[schemars(length(min = 1, max = 253))]
    pub graph: String,
    /// The pod's workload, as namespace/kind/name.
    pub workload: ObjectRef,
    /// The pod's name.
    #[schemars(length(min = 1, max = 253))]
    pub pod: String,
    /// The pod's UID. No other pod of that name is ever evicted.
    #[serde(default)]
    #[schemars(length(max = 64))]
    pub pod_uid: String,
    /// The node that the pod is on.
    #[schemars(length(min = 1, max = 253))]
    pub from: String,
    /// The node that its replacement is steered to.
    #[schemars(length(min = 1, max = 253))]
    pub to: String,
    /// Evict removes the pod and then steers its replacement. Surge removes it once the replacement is serving.
    #[serde(default)]
    pub strategy: Strategy,
    /// Why the pod moves, in words.
    #[serde(default)]
    #[schemars(length(max = 1024))]
    pub reason: String,
    /// What the move costs: α, or the workload's own price.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub price: f64,
    /// The remote traffic that the move's group is expected to save, before the price of the moves.
    #[serde(default)]
    pub expected_saving: i64,
    /// How long the group takes to repay its moves, at the recent rate of traffic.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32))]
    pub payback: Option<String>,
    /// Moves that belong together, such as the two halves of a swap, share a group and run one after another.
    #[serde(default)]
    #[schemars(length(max = 64))]
    pub group: String,
    /// The move's place in its group, from 0.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub step: i32,
}

/// The order of the old pod's end and the new pod's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Strategy {
    #[default]
    Evict,
    Surge,
}

/// How far the move has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PodMigrationStatus {
    /// Pending, then Evicting or Releasing, Steering, Verifying and, after a surge, Retiring. It ends as Succeeded,
    /// Missed (serving on another node), Failed (not serving in time), RolledBack or Cancelled (nothing was disturbed).
    pub phase: Phase,
    /// What happened last, in words.
    #[serde(default)]
    pub message: String,
    /// For a move that did not succeed, the cause in one word.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// The UID of the ReplicaSet or StatefulSet that makes the replacement.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner_uid: Option<String>,
    /// The node that the pod would be on had it never been moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unmoved_node: Option<String>,
    /// The replacement's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replacement: Option<String>,
    /// The replacement's UID.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replacement_uid: Option<String>,
    /// The node that the replacement was scheduled to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub landed_on: Option<String>,
    /// The move's number among its CommGraph's moves, from 1. It is set once the move has cost its price.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ordinal: Option<i64>,
    /// When the checks passed and the move began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Time>,
    /// When the move is given up. It steers no pod after this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deadline: Option<Time>,
    /// When the move ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finished_at: Option<Time>,
}

/// The steps of a move, and the ways in which it ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
pub enum Phase {
    #[default]
    Pending,
    Evicting,
    Releasing,
    Steering,
    Verifying,
    Retiring,
    Succeeded,
    Missed,
    Failed,
    RolledBack,
    Cancelled,
}

impl Phase {
    /// Whether the move has ended.
    pub fn is_finished(self) -> bool {
        self >= Self::Succeeded
    }

    /// Whether a new pod of the workload would be this move's replacement.
    pub fn awaits_replacement(self) -> bool {
        matches!(self, Self::Evicting | Self::Releasing | Self::Steering)
    }
}

impl PodMigration {
    /// Whether this move is of the pod that an earlier one in its group moves, and so of that one's replacement.
    pub fn follows_on_from(&self, earlier: &Self) -> bool {
        let (own, earlier) = (&self.spec, &earlier.spec);
        own.group == earlier.group && own.step > earlier.step && own.pod_uid == earlier.pod_uid
    }

    /// The status of a move that is under way. Only the operator may write a status, so a move with none is not.
    pub fn active(&self) -> Option<&PodMigrationStatus> {
        self.status.as_ref().filter(|status| !status.phase.is_finished())
    }
}
