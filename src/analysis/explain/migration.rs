//! Tells a PodMigration as sentences.

use kube::ResourceExt;
use serde::Serialize;

use crate::{
    api::pod_migration::{Phase, PodMigration, PodMigrationSpec, PodMigrationStatus, Strategy},
    format::amount,
};

#[derive(Serialize)]
pub struct MigrationExplanation<'a> {
    migration: String,
    #[serde(flatten)]
    spec: &'a PodMigrationSpec,
    status: Option<&'a PodMigrationStatus>,
    pub sentences: Vec<String>,
}

impl<'a> MigrationExplanation<'a> {
    pub fn of(migration: &'a PodMigration) -> Self {
        let (spec, status) = (&migration.spec, migration.status.as_ref());
        let when = migration.creation_timestamp().map(|time| format!(" at {}", time.0)).unwrap_or_default();
        let repaid =
            spec.payback.as_ref().map(|payback| format!(", and to repay its price in {payback}")).unwrap_or_default();
        let mut sentences = vec![
            format!(
                "The CommGraph {} decided{when} to move {} of {} from {} to {}.",
                spec.graph, spec.pod, spec.workload, spec.from, spec.to
            ),
            format!("{}.", spec.reason),
            format!(
                "The move costs {}. Its group was expected to save {} in all{repaid}.",
                amount(spec.price),
                amount(spec.expected_saving as f64)
            ),
        ];
        if spec.strategy == Strategy::Surge {
            sentences.push("It is the only replica, so the new pod starts before the old one is evicted.".to_owned());
        }
        sentences.push(outcome(status));
        let migration = format!("{}/{}", migration.namespace().unwrap_or_default(), migration.name_any());
        Self { migration, spec, status, sentences }
    }
}

/// How a move stands, as a sentence.
pub fn outcome(status: Option<&PodMigrationStatus>) -> String {
    let Some(status) = status else { return "The operator has not taken it up.".to_owned() };
    let how = match status.phase {
        Phase::Succeeded => "It succeeded",
        Phase::Missed => "It missed its target, so the workload backs off",
        Phase::Failed => "It failed, so the workload backs off",
        Phase::RolledBack => "It was rolled back, so the workload backs off",
        Phase::Cancelled => "It was cancelled, and cost nothing",
        _ => "It is under way",
    };
    format!("{how}. {}.", status.message)
}
