//! A graph's running costs. They are kept in its status, and each move is counted once by its ordinal.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use crate::{
    api::{
        comm_graph::{CommGraph, Metric, Topology},
        status::{CommGraphStatus, Costs},
    },
    cluster::{cache::state::ClusterState, snapshot::cost::TrafficCost},
    partition::plan::AgProgress,
};

const GIB: f64 = (1_u64 << 30) as f64;

/// Status holds whole numbers. The fractions are kept here, so that rounding does not add up.
#[derive(Default)]
pub struct CostTotals {
    /// What is counted, and since when. `None` before the first round.
    basis: Option<(Metric, Topology, Option<Time>)>,
    cost: TrafficCost,
    migration: f64,
    ag: f64,
    moves: i64,
    last_ordinal: i64,
    phases_ended: i64,
    solver_gave_up: i64,
}

impl CostTotals {
    pub fn resume(graph: &CommGraph) -> Self {
        let Some((status, costs)) = graph.status.as_ref().and_then(|status| Some((status, status.costs.as_ref()?)))
        else {
            return Self::default();
        };
        Self {
            basis: Some((costs.metric, costs.topology, costs.since.clone())),
            cost: TrafficCost {
                traffic: costs.traffic as f64,
                remote: costs.communication as f64,
                remote_if_unmoved: costs.never_moving as f64,
            },
            migration: costs.migration as f64,
            ag: costs.ag as f64,
            moves: costs.moves,
            last_ordinal: costs.last_ordinal,
            phases_ended: status.phase.unwrap_or(1) - 1,
            solver_gave_up: status.solver_gave_up.unwrap_or(0),
        }
    }

    /// Whether any process has counted a round of this graph.
    pub fn has_begun(&self) -> bool {
        self.basis.is_some()
    }

    pub fn count_round(&mut self, graph: &CommGraph, cost: TrafficCost, progress: AgProgress) {
        let (metric, topology) = (graph.spec.metric, graph.spec.topology);
        if self.basis.as_ref().is_none_or(|basis| (basis.0, basis.1) != (metric, topology)) {
            let basis = Some((metric, topology, Some(Time(Timestamp::now()))));
            *self = Self { basis, last_ordinal: self.last_ordinal, ..Self::default() };
        }
        self.cost.traffic += cost.traffic;
        self.cost.remote += cost.remote;
        self.cost.remote_if_unmoved += cost.remote_if_unmoved;
        self.ag += progress.cost;
        self.phases_ended += progress.phases_ended as i64;
        self.solver_gave_up += progress.solver_gave_up as i64;
    }

    pub fn count_moves(&mut self, cluster: &ClusterState, graph: &CommGraph) {
        let counted = self.last_ordinal;
        for migration in cluster.migrations_of(graph) {
            if let Some(ordinal) =
                migration.status.as_ref().and_then(|status| status.ordinal).filter(|ordinal| *ordinal > counted)
            {
                self.moves += 1;
                self.migration += migration.spec.price;
                self.last_ordinal = self.last_ordinal.max(ordinal);
            }
        }
    }

    pub fn report(&self, graph: &CommGraph, status: &mut CommGraphStatus) {
        let Some((metric, topology, since)) = self.basis.clone() else { return };
        let [traffic, communication, never_moving, migration, ag] =
            [self.cost.traffic, self.cost.remote, self.cost.remote_if_unmoved, self.migration, self.ag]
                .map(|cost| cost.round() as i64);
        let total = communication.saturating_add(migration);
        let gib_saved = (self.cost.remote_if_unmoved - self.cost.remote) / GIB;
        let price = graph.spec.price_per_gib.filter(|_| metric == Metric::Bytes);
        status.costs = Some(Costs {
            metric,
            topology,
            since,
            traffic,
            communication,
            moves: self.moves,
            migration,
            total,
            never_moving,
            ag,
            net_saving: never_moving.saturating_sub(total),
            money_saved: price.map(|price| (price * gib_saved * 1e4).round() / 1e4 + 0.0),
            last_ordinal: self.last_ordinal,
        });
        status.phase = Some(self.phases_ended + 1);
        status.solver_gave_up = Some(self.solver_gave_up);
    }
}
