//! What one source gives in one round.

use std::{collections::BTreeSet, time::Duration};

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use crate::{
    api::{
        comm_graph::Metric,
        object_ref::ObjectRef,
        source::{MAX_UNRESOLVED_NAMES, SourceStatus},
    },
    traffic::{left_out::LeftOut, observation::Flow, resolve::flow_counter::FlowCounter},
};

/// One source's traffic since its last success, and how far that can be trusted.
#[derive(Debug, Default)]
pub struct SourceReport {
    pub flows: Vec<Flow>,
    /// The workloads whose traffic is partly missing.
    pub unknown: BTreeSet<ObjectRef>,
    /// The names that resolved to nothing.
    pub unresolved: BTreeSet<String>,
    pub left_out: LeftOut,
    /// From 0 to 1.
    pub coverage: Option<f64>,
    /// Whether it only noted where the counters stand.
    pub baseline: bool,
    /// Whether too much is missing for anything to move.
    pub failed: bool,
    /// Whether it is so far above earlier rounds that it waits for a later one to confirm it.
    pub doubted: bool,
    /// How long one sample goes on affecting its counts. Zero where they are differences of counters.
    pub window: Duration,
    /// What went wrong, even if that was not enough to fail.
    pub message: String,
}

impl SourceReport {
    /// The report of a source that gave nothing.
    pub fn failure(cause: &impl ToString) -> Self {
        Self { failed: true, message: cause.to_string(), ..Self::default() }
    }

    /// The report as status shows it.
    pub fn status(&self, id: String, name: String, metric: Metric, last_success: Option<Timestamp>) -> SourceStatus {
        SourceStatus {
            id,
            name,
            healthy: !self.failed,
            last_success: last_success.map(Time),
            coverage_percent: self.coverage.map(|share| (share * 1000.0).floor() / 10.0),
            unresolved: self.unresolved.len() as i64,
            unresolved_names: self.unresolved.iter().take(MAX_UNRESOLVED_NAMES).cloned().collect(),
            left_out: self.left_out.status(metric),
            message: self.message.clone(),
        }
    }
}

impl From<FlowCounter<'_>> for SourceReport {
    fn from(counter: FlowCounter<'_>) -> Self {
        if let Err(error) = counter.check() {
            return Self::failure(&error);
        }
        let (flows, coverage) = (counter.flows(), counter.coverage());
        Self { flows, coverage, unresolved: counter.unresolved, left_out: counter.left_out, ..Self::default() }
    }
}
