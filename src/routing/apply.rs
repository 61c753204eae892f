//! Writes one field of a Service, by server-side apply.

use k8s_openapi::api::core::v1::Service;
use kube::{
    Api, Client,
    api::{Patch, PatchParams},
};
use serde_json::json;

use crate::{
    api::keys,
    cluster::api_call::{CallError, call, unless_gone},
};

/// Applies `value` for a graph, or with `None` gives the field up. It fails if someone else has set another value.
pub async fn write(
    client: &Client,
    graph: &str,
    [namespace, name, uid]: [&str; 3],
    value: Option<&str>,
) -> Result<Option<Service>, CallError> {
    let mut applied = json!({ "apiVersion": "v1", "kind": "Service", "metadata": { "name": name, "uid": uid } });
    if let Some(value) = value {
        applied["spec"] = json!({ "trafficDistribution": value });
    }
    let (api, params) = (
        Api::<Service>::namespaced(client.clone(), namespace),
        PatchParams::apply(&format!("{}{graph}", keys::ROUTING_MANAGER)),
    );
    unless_gone(call("set a Service's trafficDistribution", api.patch(name, &params, &Patch::Apply(applied))).await)
}
