//! Dry runs of the requests that steering depends on. A move makes them before it evicts, and so does `commgraph check`.

use k8s_openapi::api::{
    apps::v1::{ReplicaSet, StatefulSet},
    core::v1 as k8s,
};
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{ApiResource, DynamicObject, Patch, PatchParams, PostParams},
    core::Request,
};
use serde_json::{Value, json};

use crate::{
    api::{keys, kind::Kind},
    cluster::api_call::{CallError, call},
    controller::error::ReconcileError,
    snapshot::hold::{Hold, Reason},
};

/// The pod that the owner of `live` would make next, before admission.
pub async fn replacement(client: &Client, live: &k8s::Pod) -> Result<Value, ReconcileError> {
    let owner = live.owner_references().iter().find(|owner| owner.controller == Some(true));
    let owner = owner.ok_or_else(|| Reason::Outdated.because("the pod has no owner"))?;
    let stateful = Kind::StatefulSet.matches(owner);
    let kind = if stateful { ApiResource::erase::<StatefulSet>(&()) } else { ApiResource::erase::<ReplicaSet>(&()) };
    let owners = untyped(client, &live.namespace().unwrap_or_default(), &kind);
    let controller = call("read a pod's owner", owners.get(&owner.name)).await?;
    let template = &controller.data["spec"]["template"];
    let mut manifest = json!({
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {
            "generateName": format!("{}-", owner.name),
            "labels": if stateful { json!(live.labels()) } else { template["metadata"]["labels"].clone() },
            "annotations": template["metadata"]["annotations"],
            "ownerReferences": [{ "apiVersion": owner.api_version, "kind": owner.kind, "name": owner.name, "uid": owner.uid, "controller": true }],
        },
        "spec": template["spec"],
    });
    add_claims(&mut manifest["spec"], &controller.data["spec"]["volumeClaimTemplates"], &live.name_any());
    Ok(manifest)
}

/// Creates a pod as a dry run, so that every admission plugin and webhook has its say.
pub async fn create(client: &Client, namespace: &str, manifest: Value) -> Result<k8s::Pod, ReconcileError> {
    let manifest: DynamicObject = serde_json::from_value(manifest).map_err(unreadable)?;
    let (pods, dry_run) = (ApiResource::erase::<k8s::Pod>(&()), PostParams { dry_run: true, field_manager: None });
    let created = call("try a replacement", untyped(client, namespace, &pods).create(&dry_run, &manifest)).await;
    let created = created.map_err(|error| match (error.refusal(), error.status()) {
        (Some(why), _) => Reason::AdmissionRefused.because(format!("its replacement would be refused: {why}")).into(),
        (_, Some(status)) if status.message.contains("failed calling webhook") => {
            Reason::InjectorDown.because(format!("its replacement could not be made: {}", status.message)).into()
        }
        _ => ReconcileError::Call(error),
    })?;
    Ok(created.try_parse().map_err(unreadable)?)
}

/// Updates a running pod and its status as dry runs, as `user` if one is named.
///
/// The gated pod does not exist yet, so its sibling stands in. That finds what refuses us, or any update of such a pod.
/// It cannot find a rule on the gate or the affinity alone, as Kubernetes lets neither change on a pod that is bound.
pub async fn update(client: &Client, live: &k8s::Pod, user: Option<&str>) -> Result<(), ReconcileError> {
    let step = "try an update of a pod";
    let (pods, name) = (Request::new(k8s::Pod::url_path(&(), live.meta().namespace.as_deref())), live.name_any());
    let dry_run = PatchParams::default().dry_run();
    let annotate = Patch::Merge(json!({ "metadata": { "annotations": { keys::MIGRATION: "dry-run" } } }));
    for request in [
        pods.patch_subresource("status", &name, &dry_run, &Patch::Merge(json!({ "status": {} }))),
        pods.patch(&name, &dry_run, &annotate),
    ] {
        let mut request =
            request.map_err(|error| CallError::Failed { step, cause: Box::new(kube::Error::BuildRequest(error)) })?;
        if let Some(user) = user.and_then(|user| user.parse().ok()) {
            request.headers_mut().insert("Impersonate-User", user);
        }
        let updated = call(step, client.request_text(request)).await;
        let refusal = updated.as_ref().err().and_then(CallError::admission_refusal);
        let refusal = refusal.map(|why| format!("the update that lifts a new pod's gate would be refused: {why}"));
        Reason::AdmissionRefused.fail_if_some(refusal)?;
        updated?;
    }
    Ok(())
}

pub fn unreadable(error: impl std::fmt::Display) -> Hold {
    Reason::CannotJudge.because(format!("its replacement cannot be read: {error}"))
}

/// So that fields which this build does not know reach the API server all the same.
fn untyped(client: &Client, namespace: &str, kind: &ApiResource) -> Api<DynamicObject> {
    Api::namespaced_with(client.clone(), namespace, kind)
}

/// Adds the volumes that a StatefulSet gives each member, in place of any of the same name in its template.
fn add_claims(spec: &mut Value, claim_templates: &Value, pod: &str) {
    let names: Vec<&str> = claim_templates
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|claim| claim["metadata"]["name"].as_str())
        .collect();
    let claims = names
        .iter()
        .map(|name| json!({ "name": name, "persistentVolumeClaim": { "claimName": format!("{name}-{pod}") } }));
    let others = spec["volumes"]
        .as_array()
        .into_iter()
        .flatten()
        .filter(|volume| !names.iter().any(|name| volume["name"] == *name));
    let volumes: Vec<Value> = claims.chain(others.cloned()).collect();
    if let Some(spec) = spec.as_object_mut() {
        spec.insert("volumes".to_owned(), volumes.into());
    }
}
