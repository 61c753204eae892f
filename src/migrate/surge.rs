//! Make before break: releases a pod from its ReplicaSet so that a second one starts, and undoes that.
//!
//! Only the pod is edited. Its Services go on selecting it, and its Deployment becomes its owner, though not its
//! controller, so that it goes if the Deployment does.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, ResourceExt,
    api::{Patch, PatchParams},
};
use serde_json::{Value, json};

use crate::{
    api::{keys, object_ref::ObjectRef, pod_migration::PodMigration},
    cluster::{
        api_call::{CallError, call, unless_gone},
        cache::state::ClusterState,
        eligibility,
        hold::Reason,
        objects::{pod, selector::Labels},
    },
};

/// Takes the pod from its ReplicaSet, unless it has changed since it was read.
pub async fn release(pods: &Api<Pod>, pod: &Pod, deployment: &str, deployment_uid: &str) -> Result<Pod, CallError> {
    let metadata = json!({
        "resourceVersion": pod.resource_version(),
        "labels": { keys::TEMPLATE_HASH: null, keys::RELEASED: pod.labels().get(keys::TEMPLATE_HASH) },
        "ownerReferences": [{ "apiVersion": "apps/v1", "kind": "Deployment", "name": deployment, "uid": deployment_uid }],
    });
    patch_metadata(pods, &pod.name_any(), metadata, "release a pod from its ReplicaSet").await
}

/// Whether a released pod's ReplicaSet still wants pods. Once a rollout has emptied it, it may be pruned at any
/// moment, and a pod given back to it would be left with no owner.
pub fn can_be_restored(cluster: &ClusterState, deployment: &ObjectRef, released: &pod::Pod) -> bool {
    let Some(name) = replica_set_name(&deployment.name, &released.labels) else { return true };
    cluster.replica_sets.get(&deployment.namespace, &name).is_some_and(|replica_set| replica_set.replicas > 0)
}

/// The name of the ReplicaSet that a pod was released from, if it is released.
pub fn replica_set_name(deployment: &str, labels: &Labels) -> Option<String> {
    labels.get(keys::RELEASED).map(|hash| format!("{deployment}-{hash}"))
}

/// Why a surge should stop while its old pod can still be kept.
pub fn reason_to_call_off(
    cluster: &ClusterState,
    migration: &PodMigration,
    replacement: Option<&Arc<pod::Pod>>,
) -> Option<&'static str> {
    let old = cluster.old_pod(migration).filter(|pod| !pod.terminating)?;
    let opted_out =
        |pod: &Arc<pod::Pod>| eligibility::steerable(cluster, pod).is_err_and(|hold| hold.reason == Reason::OptedOut);
    let node_opted_out =
        cluster.nodes.named(&migration.spec.from).is_some_and(|node| node.annotations.opt_out.is_some());
    if !cluster.graph_of(migration).is_some_and(|graph| graph.spec.migrates()) {
        Some("its CommGraph no longer moves pods")
    } else {
        (opted_out(old) || replacement.is_some_and(opted_out) || node_opted_out).then_some("it has been opted out")
    }
}

/// Gives a released pod back. Its ReplicaSet adopts it, and deletes the one pod that it then has too many.
pub async fn restore(pods: &Api<Pod>, pod: &Pod) -> Result<Pod, CallError> {
    let Some(hash) = pod.labels().get(keys::RELEASED) else { return Ok(pod.clone()) };
    let ours =
        pod.owner_references().iter().filter(|owner| owner.kind == "Deployment" && owner.controller != Some(true));
    let metadata = json!({
        "uid": pod.uid(),
        "labels": { keys::TEMPLATE_HASH: hash, keys::RELEASED: null },
        "ownerReferences": ours.map(|owner| json!({ "$patch": "delete", "uid": owner.uid })).collect::<Vec<_>>(),
    });
    patch_metadata(pods, &pod.name_any(), metadata, "restore a pod to its ReplicaSet").await
}

/// Makes a replacement the pod that its ReplicaSet deletes first among those that are Ready.
pub async fn mark_surplus(pods: &Api<Pod>, name: &str, uid: &str) -> Result<(), CallError> {
    let metadata =
        json!({ "uid": uid, "annotations": { "controller.kubernetes.io/pod-deletion-cost": i32::MIN.to_string() } });
    unless_gone(patch_metadata(pods, name, metadata, "mark a replacement as surplus").await).map(drop)
}

async fn patch_metadata(pods: &Api<Pod>, name: &str, metadata: Value, step: &'static str) -> Result<Pod, CallError> {
    call(step, pods.patch(name, &PatchParams::default(), &Patch::Strategic(json!({ "metadata": metadata })))).await
}
