//! Step 4 of a move: which new pods get our scheduling gate. It knows nothing of moves, and refuses no pod.

use k8s_openapi::api::core::v1 as k8s;
use kube::core::{
    DynamicObject,
    admission::{AdmissionRequest, AdmissionResponse, AdmissionReview, Operation},
};
use serde_json::json;

use crate::{
    api::{keys, object_ref::ObjectRef},
    cluster::{
        cache::state::ClusterState,
        objects::{interner::Interner, pod::Pod},
    },
    snapshot::{eligibility, scope},
};

/// Answers the API server. `objection` says why this replica should not gate the pods of a workload just now.
pub fn review(
    cluster: &ClusterState,
    objection: impl Fn(&ObjectRef) -> Option<String>,
    review: AdmissionReview<k8s::Pod>,
) -> AdmissionReview<DynamicObject> {
    let Ok(request): Result<AdmissionRequest<k8s::Pod>, _> = review.try_into() else {
        return AdmissionResponse::invalid("the review has no request").into_review();
    };
    let allowed = AdmissionResponse::from(&request);
    let patched = gate_patch(cluster, objection, request).and_then(|patch| allowed.clone().with_patch(patch).ok());
    patched.unwrap_or(allowed).into_review()
}

fn gate_patch(
    cluster: &ClusterState,
    objection: impl Fn(&ObjectRef) -> Option<String>,
    request: AdmissionRequest<k8s::Pod>,
) -> Option<json_patch::Patch> {
    let mut object =
        request.object.filter(|_| request.operation == Operation::Create && request.sub_resource.is_none())?;
    object.metadata.namespace = request.namespace;
    let pod = Pod::read(&object, &mut Interner::default()).ok()?;
    // `commgraph check` must get an answer before any CommGraph steers.
    let is_check = request.dry_run && object.metadata.annotations.is_some_and(|it| it.contains_key(keys::CHECK));
    let is_steered = || {
        scope::owning_graph(cluster, &pod).is_some_and(|graph| graph.spec.steers())
            // A pod with another's gate is not steerable, so the list is ours to write.
            && eligibility::steerable(cluster, &pod).is_ok()
    };
    if pod.node.is_some() || pod.gated || !(is_check || is_steered()) {
        return None;
    }
    let (path, value) = match objection(&cluster.workload_of(&pod)) {
        None => ("/spec/schedulingGates".to_owned(), json!([{ "name": keys::GATE }])),
        Some(why) if is_check => (format!("/metadata/annotations/{}", keys::CHECK.replace('/', "~1")), json!(why)),
        Some(_) => return None,
    };
    serde_json::from_value(json!([{ "op": "add", "path": path, "value": value }])).ok()
}
