//! A forecast by workload name, which outlives the snapshot that it was made in.

use std::sync::Arc;

use super::Snapshot;
use crate::partition::{
    model::{Link, WorkloadId},
    plan::Forecast,
};

#[derive(Clone, Debug, Default)]
pub struct NamedForecast {
    per_round: Vec<(Arc<str>, Arc<str>, f64)>,
    rounds: f64,
}

impl NamedForecast {
    pub fn new(snapshot: &Snapshot, forecast: &Forecast) -> Self {
        let name = |workload: WorkloadId| snapshot.problem.workloads[workload.index()].name.clone();
        let per_round = forecast.per_round.iter().map(|link| (name(link.from), name(link.to), link.count)).collect();
        Self { per_round, rounds: forecast.rounds }
    }

    /// The forecast in a snapshot's identifiers, less the workloads that it lacks.
    pub fn forecast(&self, snapshot: &Snapshot) -> Forecast {
        let id = |name: &str| snapshot.workload_ids.named(name);
        let links = self
            .per_round
            .iter()
            .filter_map(|(from, to, count)| Some(Link { from: id(from)?, to: id(to)?, count: *count }));
        Forecast { per_round: links.collect(), rounds: self.rounds }
    }
}
