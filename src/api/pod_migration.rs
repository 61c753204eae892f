//! `PodMigration`: one decision to move a pod, and all the state that carrying it out needs.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::object_ref::ObjectRef;

/// The spec says which pod moves to which node, and why. It cannot be changed.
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
    /// The name of the CommGraph that decided on this move.
    #[schemars(length(min = 1, max = 253))]
    pub graph: String,
    /// The workload that the pod belongs to, as namespace/kind/name, such as shop/deployment/frontend.
    pub workload: ObjectRef,
    /// The name of the pod to move, which is in the same namespace as this PodMigration.
    #[schemars(length(min = 1, max = 253))]
    pub pod: String,
    /// The UID of the pod to move. The eviction is conditional on it, so another pod of the same name is never evicted.
    #[serde(default)]
    #[schemars(length(max = 64))]
    pub pod_uid: String,
    /// The name of the node that the pod was on when the move was decided.
    #[schemars(length(min = 1, max = 253))]
    pub from: String,
    /// The name of the target node, on which the pod's replacement should be scheduled.
    #[schemars(length(min = 1, max = 253))]
    pub to: String,
    /// The order in which the pod is replaced. Evict, the default, evicts the pod and then directs its replacement to
    /// the target node. Surge starts the replacement first, and evicts the pod once the replacement is serving.
    #[serde(default)]
    pub strategy: Strategy,
    /// A sentence that explains why the pod is being moved.
    #[serde(default)]
    #[schemars(length(max = 1024))]
    pub reason: String,
    /// The price of this move, in requests or bytes according to the CommGraph's spec.metric. It is the CommGraph's
    /// spec.alpha, or the commgraph.dev/move-cost annotation of the pod, its workload or its namespace if that is
    /// higher.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub price: f64,
    /// The traffic between nodes or zones that this move is expected to save, together with the other moves that have
    /// the same spec.group. It is in requests or bytes according to the CommGraph's spec.metric, and the price of the
    /// moves is not subtracted.
    #[serde(default)]
    pub expected_saving: i64,
    /// How long this move and the others with the same spec.group will take to save as much traffic as they cost, at
    /// the recent rate of traffic. It is an approximate duration, and is absent if they save nothing at that rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32))]
    pub payback: Option<String>,
    /// An identifier shared by moves that only make sense together, such as the two halves of a swap. The moves of a
    /// group run one after another, in the order of spec.step.
    #[serde(default)]
    #[schemars(length(max = 64))]
    pub group: String,
    /// The position of this move among the moves that have the same spec.group, counted from 0.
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

/// The status says how far the move has come and how it ended. Only the operator writes it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PodMigrationStatus {
    /// The stage that the move has reached. It is Pending until it may start. It is then Evicting, or under the Surge
    /// strategy Releasing, which detaches the pod from its ReplicaSet. It is Steering until the replacement pod has
    /// been directed to the target node, and Verifying until that pod is serving. A surge is then Retiring while the
    /// old pod is evicted. The move ends as Succeeded, Missed (the replacement is serving, but not on the target),
    /// Failed (the replacement was lost or did not serve in time), RolledBack (a surge was undone and the old pod
    /// stays) or Cancelled (no pod was disturbed).
    pub phase: Phase,
    /// A sentence that says what last happened to the move, or what it is waiting for.
    #[serde(default)]
    pub message: String,
    /// The reason why the move did not succeed, as one CamelCase word such as WebhookDown or Deadline. It is absent
    /// while the move is under way and after a success.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// The UID of the ReplicaSet or StatefulSet that owns the pod and will create its replacement.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner_uid: Option<String>,
    /// The node that the pod would be on if the operator had never moved or placed it or the pods that it replaced. The
    /// CommGraph's status.costs.neverMoving is computed from it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unmoved_node: Option<String>,
    /// The name of the new pod that replaces the one being moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replacement: Option<String>,
    /// The UID of the new pod that replaces the one being moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replacement_uid: Option<String>,
    /// The name of the node on which the replacement pod was scheduled, which may differ from spec.to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub landed_on: Option<String>,
    /// The sequence number of this move among the moves of its CommGraph, counted from 1. It is set once the pod has
    /// been evicted or released from its ReplicaSet, which is when the move's price is added to the costs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ordinal: Option<i64>,
    /// The time at which the last checks passed and the operator began to replace the pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Time>,
    /// The time at which the operator gives the move up if it has not finished. No pod is directed to the target node
    /// for this move after that time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deadline: Option<Time>,
    /// The time at which the move reached its final phase.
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
