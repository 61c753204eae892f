//! Step 4 of a move: which new pods get our scheduling gate. It knows nothing of moves, and refuses no pod.

use k8s_openapi::api::core::v1 as k8s;
use kube::core::{
    DynamicObject,
    admission::{AdmissionRequest, AdmissionResponse, AdmissionReview, Operation},
};
use serde_json::json;

use crate::{
    api::keys,
    cluster::{
        cache::state::ClusterState,
        eligibility,
        objects::{interner::Interner, pod::Pod},
        scope,
    },
};

/// Answers the API server. `cluster` is `None` while the caches are cold, and then nothing is gated.
pub fn review(cluster: Option<&ClusterState>, review: AdmissionReview<k8s::Pod>) -> AdmissionReview<DynamicObject> {
    let Ok(request): Result<AdmissionRequest<k8s::Pod>, _> = review.try_into() else {
        return AdmissionResponse::invalid("the review has no request").into_review();
    };
    let allowed = AdmissionResponse::from(&request);
    let patched = cluster
        .and_then(|cluster| gate_patch(cluster, request))
        .and_then(|patch| allowed.clone().with_patch(patch).ok());
    patched.unwrap_or(allowed).into_review()
}

fn gate_patch(cluster: &ClusterState, request: AdmissionRequest<k8s::Pod>) -> Option<json_patch::Patch> {
    let mut object =
        request.object.filter(|_| request.operation == Operation::Create && request.sub_resource.is_none())?;
    object.metadata.namespace = request.namespace;
    let pod = Pod::read(&object, &mut Interner::default()).ok()?;
    let wanted = pod.node.is_none()
        && !pod.gated
        && scope::owning_graph(cluster, &pod).is_some_and(|graph| graph.spec.steers())
        // A pod with another's gate is not steerable, so the list is ours to write.
        && eligibility::steerable(cluster, &pod).is_ok();
    let patch = json!([{ "op": "add", "path": "/spec/schedulingGates", "value": [{ "name": keys::GATE }] }]);
    serde_json::from_value(patch).ok().filter(|_| wanted)
}
