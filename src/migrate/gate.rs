//! The writes that end a pod's wait behind our scheduling gate.

use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api,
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
    /// The zone to prefer should the node be full, where zones are what matters.
    pub zone: Option<String>,
    /// The PodMigration that the pod is the replacement of.
    pub migration: Option<String>,
    pub unmoved_node: Option<String>,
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
    let nomination =
        Patch::Merge(json!({ "metadata": { "uid": uid }, "status": { "nominatedNodeName": target.node } }));
    let pod = call("nominate a node", pods.patch_status(name, &PatchParams::default(), &nomination)).await?;
    let Some(spec) = pod.spec.as_ref().filter(|spec| is_gated(spec)) else {
        return Ok(pod);
    };
    let place = target.zone.as_ref().unwrap_or(&target.node);
    let affinity = spec.affinity.as_ref().and_then(|affinity| affinity.node_affinity.as_ref());
    let mut preferred =
        affinity.and_then(|a| a.preferred_during_scheduling_ignored_during_execution.clone()).unwrap_or_default();
    preferred.push(steering_term(place, target.zone.is_some()));
    let notes = [
        (keys::STEERED_TO, Some(place)),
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
