//! Creates PodMigrations and writes their status.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time};
use kube::{
    Api, Resource, ResourceExt,
    api::{DeleteParams, Patch, PatchParams, PostParams},
};
use serde_json::json;

use super::cause::Cause;
use crate::{
    api::{
        keys,
        pod_migration::{Phase, PodMigration, PodMigrationSpec, PodMigrationStatus},
    },
    cluster::{
        api_call::{CallError, call},
        cache::state::ClusterState,
    },
    controller::context::Context,
    format::clip,
    snapshot::proposal::Proposal,
};

/// Writes a PodMigration for each move of a group. From then on each holds its room on its target.
pub async fn create_group(context: &Context, proposal: &Proposal<'_>, number: usize) -> Result<(), CallError> {
    let (snapshot, graph) = (proposal.snapshot, &proposal.snapshot.graph);
    let group = format!("{:x}-{number}", Timestamp::now().as_nanosecond());
    let mut created = Vec::new();
    for (step, (planned, made)) in (0..).zip(proposal.moves_of(number).zip(&proposal.plan.groups[number].moves)) {
        let candidate = snapshot.candidate(made.pod);
        let spec = PodMigrationSpec {
            graph: graph.name_any(),
            workload: candidate.workload.clone(),
            pod: candidate.pod.name.to_string(),
            pod_uid: candidate.pod.uid.to_string(),
            from: planned.from,
            to: planned.to,
            strategy: candidate.strategy.clone().unwrap_or_default(),
            reason: clip(planned.reason, 1024),
            price: snapshot.price(made.pod),
            expected_saving: planned.expected_saving,
            payback: planned.payback,
            group: group.clone(),
            step,
        };
        let metadata = ObjectMeta {
            generate_name: Some(format!(
                "{}-",
                clip(candidate.workload.name.to_string(), 50).trim_end_matches(['.', '-'])
            )),
            labels: Some([(keys::GRAPH_UID.to_owned(), graph.uid().unwrap_or_default())].into()),
            owner_references: graph.owner_ref(&()).map(|owner| vec![owner]),
            ..ObjectMeta::default()
        };
        let (api, migration) = (context.api(&candidate.pod.namespace), PodMigration { metadata, spec, status: None });
        let status = PodMigrationStatus {
            message: "Waiting for its turn".to_owned(),
            owner_uid: Some(candidate.pod.owner_uid().to_owned()),
            unmoved_node: Some(snapshot.node(candidate.unmoved_node).name.to_string()),
            ..PodMigrationStatus::default()
        };
        created.push((call("create a PodMigration", api.create(&PostParams::default(), &migration)).await?, status));
    }
    // The first move gets its status last, so that a group which is only partly recorded never starts.
    for (migration, status) in created.into_iter().rev() {
        context
            .cache
            .insert(patch_status(&context.api(&migration.namespace().unwrap_or_default()), &migration, &status).await?);
    }
    Ok(())
}

/// Records a waiting move again for the pod that has replaced its own, since a spec cannot be changed.
pub async fn reassign(context: &Context, migration: &PodMigration, pod: &str, pod_uid: &str) -> Result<(), CallError> {
    let _recording = context.starting.lock().await;
    let (api, old) = (context.api(&migration.namespace().unwrap_or_default()), migration.metadata.clone());
    let metadata = ObjectMeta {
        generate_name: old.generate_name,
        labels: old.labels,
        owner_references: old.owner_references,
        ..ObjectMeta::default()
    };
    let spec = PodMigrationSpec { pod: pod.to_owned(), pod_uid: pod_uid.to_owned(), ..migration.spec.clone() };
    let created = call(
        "create a PodMigration",
        api.create(&PostParams::default(), &PodMigration { metadata, spec, status: None }),
    )
    .await?;
    // In this order a crash leaves the step with no record, which ends its group, and never with two.
    call("delete a PodMigration", api.delete(&migration.name_any(), &DeleteParams::default())).await?;
    let written = patch_status(&api, &created, &migration.status.clone().unwrap_or_default()).await;
    context.cache.remove::<PodMigration>(migration);
    context.cache.insert(written?);
    Ok(())
}

/// Replaces the status, unless the PodMigration has changed since it was read. That fences off a deposed leader.
pub async fn patch_status(
    api: &Api<PodMigration>,
    migration: &PodMigration,
    status: &PodMigrationStatus,
) -> Result<PodMigration, CallError> {
    let patch =
        Patch::Merge(json!({ "metadata": { "resourceVersion": migration.resource_version() }, "status": status }));
    call("update a PodMigration", api.patch_status(&migration.name_any(), &PatchParams::default(), &patch)).await
}

/// The status that follows `status` when the move enters `phase`.
pub fn entered(
    status: &PodMigrationStatus,
    phase: Phase,
    message: impl Into<String>,
    now: Timestamp,
) -> PodMigrationStatus {
    let (message, finished_at) = (clip(message.into(), 1024), phase.is_finished().then_some(Time(now)));
    PodMigrationStatus { phase, message, finished_at, ..status.clone() }
}

/// The same for a move that has not succeeded.
pub fn ended(
    status: &PodMigrationStatus,
    phase: Phase,
    cause: Cause,
    message: impl Into<String>,
    now: Timestamp,
) -> PodMigrationStatus {
    PodMigrationStatus { cause: Some(cause.to_string()), ..entered(status, phase, message, now) }
}

/// Writes a move's next status, and reports a new phase in the log, the Events and the metrics.
pub async fn update(
    context: &Context,
    migration: &PodMigration,
    mut status: PodMigrationStatus,
) -> Result<PodMigration, CallError> {
    // The old pod has been evicted or released, so the move has cost its price.
    let is_charged = status.phase == Phase::Steering && status.ordinal.is_none();
    let _in_order = if is_charged { Some(context.numbering.lock().await) } else { None };
    if is_charged {
        status.ordinal = Some(last_ordinal(&context.cache.cluster(), migration) + 1);
    }
    let (spec, name, namespace) = (&migration.spec, migration.name_any(), migration.namespace().unwrap_or_default());
    let written = patch_status(&context.api(&namespace), migration, &status).await?;
    context.cache.refresh(written.clone());
    if migration.status.as_ref().is_none_or(|old| old.phase != status.phase) {
        tracing::info!(migration = name, namespace, pod = spec.pod, from = spec.from, to = spec.to, phase = ?status.phase, "{}", status.message);
        // Someone else wrote a PodMigration that had no status, and its names are not to be trusted.
        if migration.status.is_some() {
            context.events.move_changed(&context.cache.cluster(), &written);
            status.phase.is_finished().then(|| context.metrics.move_ended(&spec.graph, status.phase));
        }
    }
    Ok(written)
}

fn last_ordinal(cluster: &ClusterState, migration: &PodMigration) -> i64 {
    let counted =
        cluster.graph_of(migration).and_then(|graph| Some(graph.status.as_ref()?.costs.as_ref()?.last_ordinal));
    let siblings = cluster.migrations.iter().filter(|other| other.spec.graph == migration.spec.graph);
    siblings.filter_map(|other| other.status.as_ref()?.ordinal).chain(counted).max().unwrap_or(0)
}
