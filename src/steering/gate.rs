//! The writes that end a pod's wait behind our scheduling gate.

use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, ResourceExt,
    api::{Patch, PatchParams},
};
use serde_json::{Map, Value, json};

use crate::{
    api::keys,
    cluster::{
        api_call::{CallError, call},
        objects::{node_affinity::steering_term, pod::is_gated},
    },
};

/// Where a gated pod should go.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    pub node: String,
    /// The zone to prefer should the node be full, where zones are what matters: its label's key, and its name.
    pub zone: Option<(&'static str, String)>,
    /// The PodMigration that the pod is the replacement of.
    pub migration: Option<String>,
    pub unmoved_node: Option<String>,
    /// Whether the node is nominated as well as preferred.
    pub nominate: bool,
}

/// Lifts our gate and no other, and leaves the pod to the scheduler.
pub async fn lift(pods: &Api<Pod>, name: &str, uid: &str) -> Result<Pod, CallError> {
    let patch = json!({ "metadata": { "uid": uid }, "spec": { "schedulingGates": [{ "$patch": "delete", "name": keys::GATE }] } });
    call("lift a gate", pods.patch(name, &PatchParams::default(), &Patch::Strategic(patch))).await
}

/// Nominates the node, adds a preferred affinity for it, and lifts the gate.
///
/// The scheduler tries a nominated node first, with every hard rule, and takes another if it has filled. A required
/// affinity would strand the pod instead.
pub async fn steer(pods: &Api<Pod>, name: &str, uid: &str, target: &Target) -> Result<Pod, CallError> {
    let node = target.nominate.then_some(&target.node);
    let pod = nominate(pods, name, json!({ "uid": uid }), node, "nominate a node").await?;
    let Some(spec) = pod.spec.as_ref().filter(|spec| is_gated(spec)) else {
        return Ok(pod);
    };
    let (zone_key, place) = target.zone.as_ref().map_or((None, &target.node), |(key, zone)| (Some(*key), zone));
    let affinity = spec.affinity.as_ref().and_then(|affinity| affinity.node_affinity.as_ref());
    let mut preferred =
        affinity.and_then(|a| a.preferred_during_scheduling_ignored_during_execution.clone()).unwrap_or_default();
    let term = steering_term(place, zone_key, &preferred);
    let steered_to = term.is_some().then_some(place);
    preferred.extend(term);
    let notes = [
        (keys::STEERED_TO, steered_to),
        (keys::MIGRATION, target.migration.as_ref()),
        (keys::UNMOVED_NODE, target.unmoved_node.as_ref()),
    ];
    let annotations: Map<String, Value> =
        notes.into_iter().map(|(key, value)| (key.to_owned(), json!(value))).collect();
    let patch = json!({
        // The list of terms is replaced whole, so the pod must be as it was read.
        "metadata": { "resourceVersion": pod.metadata.resource_version, "annotations": annotations },
        "spec": {
            "affinity": { "nodeAffinity": { "preferredDuringSchedulingIgnoredDuringExecution": preferred } },
            "schedulingGates": [{ "$patch": "delete", "name": keys::GATE }],
        },
    });
    call("steer a pod", pods.patch(name, &PatchParams::default(), &Patch::Strategic(patch))).await
}

/// Takes a nomination back, unless the pod has changed since it was read.
pub async fn clear_nomination(pods: &Api<Pod>, pod: &Pod) -> Result<Pod, CallError> {
    nominate(pods, &pod.name_any(), json!({ "resourceVersion": pod.resource_version() }), None, "clear a nomination")
        .await
}

async fn nominate(
    pods: &Api<Pod>,
    name: &str,
    precondition: Value,
    node: Option<&String>,
    step: &'static str,
) -> Result<Pod, CallError> {
    let params = PatchParams { field_manager: Some(keys::FIELD_MANAGER.to_owned()), ..PatchParams::default() };
    let patch = Patch::Merge(json!({ "metadata": precondition, "status": { "nominatedNodeName": node } }));
    call(step, pods.patch_status(name, &params, &patch)).await
}
