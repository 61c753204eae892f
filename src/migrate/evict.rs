//! Step 3 of a move: the Eviction API, which is the only way in which we ever end a pod.

use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api,
    api::{DeleteParams, EvictParams, PostParams, Preconditions},
};

use super::context::Context;
use crate::{
    api::pod_migration::PodMigration,
    cluster::{
        call::{CallError, call},
        hold::{Hold, Reason},
    },
};

/// Evicts the pod of that name and UID. The inner error is the API server's refusal.
pub async fn evict(
    context: &Context,
    namespace: &str,
    name: &str,
    uid: &str,
    dry_run: bool,
) -> Result<Result<(), Hold>, CallError> {
    let preconditions = Some(Preconditions { uid: Some(uid.to_owned()), resource_version: None });
    let params = EvictParams {
        delete_options: Some(DeleteParams { preconditions, ..DeleteParams::default() }),
        post_options: PostParams { dry_run, field_manager: None },
    };
    let Err(error) = call("evict a pod", context.api::<Pod>(namespace).evict(name, &params)).await else {
        return Ok(Ok(()));
    };
    let Some(status) = error.status() else { return Err(error) };
    let mut causes = status.details.iter().flat_map(|details| &details.causes);
    let budget = causes.find(|cause| cause.reason == "DisruptionBudget").map(|cause| &cause.message);
    Ok(Err(match (status.code, budget) {
        (_, Some(budget)) => Reason::DisruptionBudget.because(budget),
        (404 | 409, _) => Reason::Outdated.because("the pod has gone"),
        (500, _) if status.message.contains("more than one PodDisruptionBudget") => {
            Reason::DisruptionBudget.because(&status.message)
        }
        (400 | 403 | 422, _) => {
            Reason::AdmissionRefused.because(format!("the eviction was refused: {}", status.message))
        }
        _ => return Err(error),
    }))
}

/// The pod that a move set out to replace, read afresh, unless it has gone or is going.
pub async fn live_old_pod(pods: &Api<Pod>, migration: &PodMigration) -> Result<Option<Pod>, CallError> {
    let pod = call("read a pod", pods.get_opt(&migration.spec.pod)).await?;
    let uid = Some(&migration.spec.pod_uid);
    Ok(pod.filter(|pod| pod.metadata.uid.as_ref() == uid && pod.metadata.deletion_timestamp.is_none()))
}
