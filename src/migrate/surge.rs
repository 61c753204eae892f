//! Make before break: releases a pod from its ReplicaSet so that a second one starts, and undoes that.
//!
//! Only the pod is edited. Its Services go on selecting it, and its Deployment becomes its owner, though not its
//! controller, so that it goes if the Deployment does.

use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, ResourceExt,
    api::{Patch, PatchParams},
};
use serde_json::{Value, json};

use super::context::{CallError, call};
use crate::{
    api::{keys, object_ref::ObjectRef},
    cluster::world::World,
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
pub fn has_home(world: &World, deployment: &ObjectRef, released: &Pod) -> bool {
    let Some(hash) = released.labels().get(keys::RELEASED) else { return true };
    let replica_set = world.replica_sets.get(&deployment.namespace, &format!("{}-{hash}", deployment.name));
    replica_set.is_some_and(|replica_set| replica_set.replicas > 0)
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
    match patch_metadata(pods, name, metadata, "mark a replacement as surplus").await {
        Err(error) if !error.has_code(404) => Err(error),
        _ => Ok(()),
    }
}

async fn patch_metadata(pods: &Api<Pod>, name: &str, metadata: Value, step: &'static str) -> Result<Pod, CallError> {
    call(step, pods.patch(name, &PatchParams::default(), &Patch::Strategic(json!({ "metadata": metadata })))).await
}
