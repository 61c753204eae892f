//! What `helm uninstall` runs first: stops the operator, and leaves no gate, released pod or unfinished move behind.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::{
    api::{
        admissionregistration::v1::MutatingWebhookConfiguration, apps::v1::Deployment, coordination::v1::Lease,
        core::v1::Pod,
    },
    apimachinery::pkg::apis::meta::v1::Time,
};
use kube::{
    Api, Client, ResourceExt,
    api::{DeleteParams, ListParams, Patch, PatchParams},
    core::Selector,
};
use serde_json::json;

use super::{
    context::{CallError, call},
    gate, record, surge,
};
use crate::api::{
    keys,
    pod_migration::{Phase, PodMigration, PodMigrationStatus, Strategy},
};

/// How long the operator's pods are waited for. One on a dead node never goes, and does no harm.
const STOP_TIMEOUT: Duration = Duration::from_secs(60);
/// A pod that was gated just before the webhook went may not be stored yet.
const ADMISSION_DELAY: Duration = Duration::from_secs(2);

/// `name` is that of the operator's Deployment, Lease and webhook configuration.
pub async fn cleanup(client: &Client, namespace: &str, name: &str) -> Result<(), CallError> {
    let delete = DeleteParams::default();
    let webhooks = Api::<MutatingWebhookConfiguration>::all(client.clone());
    unless_gone(call("delete the webhook configuration", webhooks.delete(name, &delete)).await)?;
    stop_operator(client, namespace, name).await?;
    tokio::time::sleep(ADMISSION_DELAY).await;
    end_moves(client).await?;
    let pods = |pod: &Pod| Api::<Pod>::namespaced(client.clone(), &pod.namespace().unwrap_or_default());
    for pod in list_pods(client, ListParams::default().labels(keys::RELEASED)).await? {
        unless_gone(surge::restore(&pods(&pod), &pod).await)?;
        tracing::info!(pod = pod.name_any(), namespace = pod.namespace(), "restored a released pod");
    }
    for pod in list_pods(client, ListParams::default().fields("spec.nodeName=")).await? {
        if pod.spec.iter().flat_map(|spec| spec.scheduling_gates.iter().flatten()).any(|gate| gate.name == keys::GATE) {
            unless_gone(gate::lift(&pods(&pod), &pod.name_any(), &pod.uid().unwrap_or_default()).await)?;
            tracing::info!(pod = pod.name_any(), namespace = pod.namespace(), "lifted a gate");
        }
    }
    let leases = Api::<Lease>::namespaced(client.clone(), namespace);
    unless_gone(call("delete the Lease", leases.delete(name, &delete)).await).map(drop)
}

fn unless_gone<T>(result: Result<T, CallError>) -> Result<Option<T>, CallError> {
    result.map(Some).or_else(|error| if error.has_code(404) { Ok(None) } else { Err(error) })
}

async fn list_pods(client: &Client, params: ListParams) -> Result<Vec<Pod>, CallError> {
    Ok(call("list pods", Api::<Pod>::all(client.clone()).list(&params)).await?.items)
}

async fn stop_operator(client: &Client, namespace: &str, name: &str) -> Result<(), CallError> {
    let deployments = Api::<Deployment>::namespaced(client.clone(), namespace);
    let Some(deployment) = call("read the operator's Deployment", deployments.get_opt(name)).await? else {
        return Ok(());
    };
    let to_zero = Patch::Merge(json!({ "spec": { "replicas": 0 } }));
    call("stop the operator", deployments.patch_scale(name, &PatchParams::default(), &to_zero)).await?;
    let labels = deployment.spec.and_then(|spec| spec.selector.match_labels).unwrap_or_default();
    let own = ListParams::default().labels_from(&Selector::from_iter(labels));
    let (pods, deadline) =
        (Api::<Pod>::namespaced(client.clone(), namespace), tokio::time::Instant::now() + STOP_TIMEOUT);
    while !call("list the operator's pods", pods.list(&own)).await?.items.is_empty()
        && tokio::time::Instant::now() < deadline
    {
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
    Ok(())
}

async fn end_moves(client: &Client) -> Result<(), CallError> {
    let all = Api::<PodMigration>::all(client.clone());
    for migration in
        unless_gone(call("list PodMigrations", all.list(&ListParams::default())).await)?.into_iter().flatten()
    {
        let Some(status) = migration.active() else { continue };
        let (namespace, surging) =
            (migration.namespace().unwrap_or_default(), migration.spec.strategy == Strategy::Surge);
        let pods = Api::<Pod>::namespaced(client.clone(), &namespace);
        let old = call("read a pod", pods.get_opt(&migration.spec.pod)).await?;
        let kept = old.is_some_and(|pod| {
            pod.metadata.uid.as_ref() == Some(&migration.spec.pod_uid) && pod.metadata.deletion_timestamp.is_none()
        });
        if let Some((name, uid)) =
            status.replacement.as_ref().zip(status.replacement_uid.as_ref()).filter(|_| surging && kept)
        {
            surge::mark_surplus(&pods, name, uid).await?;
        }
        let phase = match status.phase {
            Phase::Pending => Phase::Cancelled,
            _ if !kept => Phase::Failed,
            _ if surging => Phase::RolledBack,
            _ => Phase::Cancelled,
        };
        let ended = PodMigrationStatus {
            phase,
            message: "The operator was uninstalled before the move ended".to_owned(),
            cause: Some("Uninstalled".to_owned()),
            finished_at: Some(Time(Timestamp::now())),
            ..status.clone()
        };
        unless_gone(record::patch_status(&Api::namespaced(client.clone(), &namespace), &migration, &ended).await)?;
    }
    Ok(())
}
