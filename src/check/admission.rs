//! Whether a new pod would be gated and its gate lifted, by the dry runs that a move makes before it evicts.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1 as k8s;
use kube::{Api, Client, ResourceExt};
use serde_json::{Value, json};

use super::{Check, rights::Account};
use crate::{
    api::keys,
    cluster::{
        api_call::call,
        objects::pod::{Pod, is_gated},
    },
    controller::error::ReconcileError,
    format::count,
    migration::rehearsal,
    snapshot::{Snapshot, eligibility::steerable},
};

/// One pod is tried for each of at most this many workloads.
const MAX_WORKLOADS: usize = 20;

const UNREACHABLE: &str = "let the control plane reach the operator's pods on webhook.port: open that port in its \
    firewall and in any NetworkPolicy, or set hostNetwork if it has no route to pods, as on EKS with another CNI plugin";

/// `account` is the operator's, if it is installed.
pub async fn admission(client: &Client, snapshot: &Snapshot, account: Option<&Account>) -> Vec<Check> {
    let candidates =
        snapshot.candidates.iter().filter(|it| it.selected && it.pod.node.is_some() && !it.pod.is_released());
    let candidates = candidates.filter(|candidate| steerable(&snapshot.cluster, &candidate.pod).is_ok());
    let samples: BTreeMap<_, _> = candidates.map(|candidate| (&candidate.workload, &*candidate.pod)).collect();
    let samples: Vec<&Pod> = samples.values().copied().step_by(samples.len().div_ceil(MAX_WORKLOADS).max(1)).collect();
    let mut checks = match account {
        Some(_) => gating(client, samples.first().copied()).await,
        None => ["webhook", "gate"].map(|name| Check::skipped(name, "the operator is not installed")).into(),
    };
    checks.push(updates(client, &samples, account).await);
    checks
}

async fn gating(client: &Client, sample: Option<&Pod>) -> Vec<Check> {
    let created = async {
        let (namespace, mut manifest) = match sample {
            Some(pod) => (&*pod.namespace, rehearsal::replacement(client, &read(client, pod).await?).await?),
            None => ("default", plain_pod()),
        };
        manifest["metadata"]["annotations"][keys::CHECK] = json!("");
        rehearsal::create(client, namespace, manifest).await
    };
    let unknown = || Check::skipped("gate", "the webhook was not heard from");
    let pod = match created.await {
        Ok(pod) => pod,
        Err(error) => {
            let remedy = "run this as someone who may create pods, and mend any quota or policy that refuses the pod";
            return vec![
                Check::failed("webhook", format!("a dry-run pod was not admitted: {error}"), remedy),
                unknown(),
            ];
        }
    };
    let subject = format!("a dry-run pod in {}", pod.namespace().unwrap_or_default());
    let gate = match pod.annotations().get(keys::CHECK).filter(|why| !why.is_empty()) {
        Some(why) => Check::failed(
            "gate",
            format!("{subject} was not gated, as {why}"),
            "mend that cause, which the operator's log has too",
        ),
        None if pod.spec.as_ref().is_some_and(is_gated) => Check::passed("gate", format!("{subject} came back gated")),
        None => {
            return vec![
                Check::failed("webhook", format!("the webhook did not answer for {subject}"), UNREACHABLE),
                unknown(),
            ];
        }
    };
    vec![Check::passed("webhook", "the API server reaches the webhook"), gate]
}

async fn updates(client: &Client, samples: &[&Pod], account: Option<&Account>) -> Check {
    if samples.is_empty() {
        return Check::skipped("lift-gate", "no selected pod could be steered");
    }
    let user = match account {
        Some(account) if account.may_be_impersonated(client).await => Some(account.user()),
        _ => None,
    };
    let who = user.as_deref().unwrap_or("you");
    for pod in samples {
        if let Err(error) = async { rehearsal::update(client, &read(client, pod).await?, user.as_deref()).await }.await
        {
            let remedy = "let the operator's ServiceAccount update pods in that policy or role, or annotate the \
                workload with commgraph.dev/movable: \"false\"";
            return Check::failed("lift-gate", format!("tried by {who} on {}: {error}", pod.full_name()), remedy);
        }
    }
    Check::passed("lift-gate", format!("admission lets {who} update the pods of {}", count(samples.len(), "workload")))
}

async fn read(client: &Client, pod: &Pod) -> Result<k8s::Pod, ReconcileError> {
    Ok(call("read a pod", Api::namespaced(client.clone(), &pod.namespace).get(&pod.name)).await?)
}

/// For a cluster with no pod to copy. It meets the restricted Pod Security Standard.
fn plain_pod() -> Value {
    let restricted = json!({
        "runAsNonRoot": true,
        "allowPrivilegeEscalation": false,
        "capabilities": { "drop": ["ALL"] },
        "seccompProfile": { "type": "RuntimeDefault" },
    });
    let containers = json!([{ "name": "check", "image": "commgraph", "securityContext": restricted }]);
    json!({ "apiVersion": "v1", "kind": "Pod", "metadata": { "generateName": "commgraph-check-" }, "spec": { "containers": containers } })
}
