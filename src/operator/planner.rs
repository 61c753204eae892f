//! Turns one round's cluster and traffic into a plan. Nothing here calls the API server.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;

use super::{checkpoint, past::INTERVALS_PER_STEP};
use crate::{
    api::comm_graph::{AlgorithmName, CommGraph, CommGraphSpec, Metric, Topology},
    cluster::{
        cache::state::ClusterState,
        snapshot::{Snapshot, SnapshotInputs, cost::TrafficCost, forecast::NamedForecast},
    },
    migrate::context::LearntTraffic,
    partition::{
        Algorithm,
        ag::Ag,
        checkpoint::Learnt,
        hedged::Hedged,
        model::{Link, NodeId, Problem, Round},
        plan::{AgProgress, Forecast, Plan},
    },
    traffic::observation::{End, Flow, Observation},
};

/// A Service's traffic must refute the model of its routing in this many rounds in a row, so that a change has had time
/// to reach its callers.
const PATIENCE: u32 = 5;

/// A shorter round is not taken to have delayed the next, however short the interval.
const LONG_ROUND: Duration = Duration::from_secs(5);

/// The algorithm and what it has learnt, which hold only while the traffic means the same.
pub struct GraphPlanner {
    made_for: (AlgorithmName, Metric, Topology),
    algorithm: Box<dyn Algorithm>,
    problem: Arc<Problem>,
    pub learnt: Arc<LearntTraffic>,
    /// The traffic of the rounds in which a source has been down, by caller and callee, and the number of intervals
    /// for which nothing has been learnt.
    deferred: (BTreeMap<(End, End), f64>, f64),
    /// The last plan, with the placement and the α that it was made for.
    last: Option<(Plan, Vec<NodeId>, f64)>,
    /// A checkpoint that the next round takes up.
    restored: Option<Learnt>,
    /// Or else the steps of the recent past that it does.
    past: Vec<Vec<Flow>>,
}

/// What a round has worked out.
pub struct Planned {
    pub snapshot: Snapshot,
    pub cost: TrafficCost,
    /// The traffic that this round has learnt, if it has.
    pub latest: Option<Vec<Link>>,
    pub plan: Plan,
    pub forecast: Forecast,
}

impl GraphPlanner {
    pub fn new(spec: &CommGraphSpec) -> Self {
        let algorithm: Box<dyn Algorithm> = match spec.algorithm {
            AlgorithmName::Hedged => Box::new(Hedged::default()),
            AlgorithmName::Ag => Box::new(Ag::default()),
        };
        let (problem, learnt, deferred, last, restored, past) = Default::default();
        Self {
            made_for: (spec.algorithm, spec.metric, spec.topology),
            algorithm,
            problem,
            learnt,
            deferred,
            last,
            restored,
            past,
        }
    }

    pub fn checkpoint(&self) -> Option<Learnt> {
        self.algorithm.checkpoint()
    }

    pub fn restore(&mut self, learnt: Learnt) {
        self.restored = Some(learnt);
    }

    pub fn recall(&mut self, past: Vec<Vec<Flow>>) {
        self.past = past;
    }

    /// A round that overran its interval makes the next one read the traffic of several, which must not look like a burst.
    pub fn round_took(&mut self, elapsed: Duration, spec: &CommGraphSpec) {
        if elapsed >= LONG_ROUND {
            self.deferred.1 += (elapsed.div_duration_f64(spec.interval.0) - 1.0).max(0.0);
        }
    }

    pub fn suits(&self, spec: &CommGraphSpec) -> bool {
        self.made_for == (spec.algorithm, spec.metric, spec.topology)
    }

    pub fn plan(
        &mut self,
        cluster: &Arc<ClusterState>,
        graph: &Arc<CommGraph>,
        observation: Observation,
        now: Timestamp,
    ) -> Planned {
        let Observation { mut flows, unknown, stale, baseline, .. } = observation;
        let LearntTraffic { call_graph, forecast } = Arc::make_mut(&mut self.learnt);
        call_graph.note(&flows);
        self.past.iter().for_each(|flows| call_graph.note(flows));
        self.restored.iter().for_each(|learnt| call_graph.note(&checkpoint::flows(learnt, cluster)));
        let mut snapshot =
            Snapshot::take(&SnapshotInputs { cluster, graph, call_graph, unknown: &unknown, new_pods: &[], now });
        snapshot.leave_room_for_surges(now, |snapshot| match forecast.forecast(snapshot).per_round {
            none if none.is_empty() => snapshot.links(self.past.last().unwrap_or(&flows)),
            learnt => learnt,
        });
        let in_problem: HashSet<_> = snapshot.candidates.iter().map(|candidate| &candidate.workload).collect();
        call_graph.retain(|workload| in_problem.contains(workload) || cluster.controller(workload).is_some());
        // The algorithms do less work on a problem that they know to be the last round's.
        if snapshot.problem == self.problem {
            snapshot.problem = self.problem.clone();
        } else {
            self.last = None;
        }
        self.problem = snapshot.problem.clone();
        let (cost, spec) = (snapshot.cost(&flows), &graph.spec);
        if let Some(learnt) = self.restored.take() {
            let (problem, placement, alpha) = (&snapshot.problem, &snapshot.placement, spec.alpha);
            self.algorithm.restore(Round { problem, placement, traffic: &[], alpha }, &learnt);
            *forecast = NamedForecast::new(&snapshot, &self.algorithm.forecast());
        }

        // A feeder that has written nothing has brought no news, so a recommendation stands. Evictions need fresh traffic.
        let idle = flows.is_empty() && spec.sources.is_empty() && !spec.edges.is_empty() && !spec.migrates();
        let standing = self
            .last
            .as_ref()
            .filter(|(_, placement, alpha)| idle && *placement == snapshot.placement && *alpha == spec.alpha);
        let (mut plan, mut latest) = (Plan::default(), None);
        if let Some((last, ..)) = standing {
            plan = Plan { progress: AgProgress::default(), ..last.clone() };
        } else if let Some(last) = self.past.pop() {
            let (problem, placement, alpha) = (&snapshot.problem, &snapshot.placement, spec.alpha);
            for flows in std::mem::take(&mut self.past) {
                let traffic = &snapshot.links(&flows);
                self.algorithm.recall(Round { problem, placement, traffic, alpha }, INTERVALS_PER_STEP);
            }
            plan = self.algorithm.round(Round { problem, placement, traffic: &snapshot.links(&last), alpha });
            // The costs count only what is sent from now on.
            plan.progress.cost = 0.0;
            *forecast = NamedForecast::new(&snapshot, &self.algorithm.forecast());
        } else if baseline {
            self.deferred = Default::default();
        } else if stale.is_some() {
            // Traffic that is unknown must not be learnt as none. A source that was down reports what it missed once
            // it is back, so the other sources' traffic waits for that, and the mean of all is learnt as one round.
            self.deferred.1 += 1.0;
            for flow in flows {
                let ends = (without_ephemeral_pod(flow.from), without_ephemeral_pod(flow.to));
                *self.deferred.0.entry(ends).or_default() += flow.count;
            }
        } else {
            let (deferred, rounds) = std::mem::take(&mut self.deferred);
            flows.extend(deferred.into_iter().map(|((from, to), count)| Flow { from, to, count }));
            flows.iter_mut().for_each(|flow| flow.count /= rounds + 1.0);
            let (problem, placement, alpha) = (&snapshot.problem, &snapshot.placement, spec.alpha);
            let traffic = latest.insert(snapshot.links(&flows));
            plan = self.algorithm.round(Round { problem, placement, traffic, alpha });
            call_graph.routing.note(snapshot.compare(&flows), PATIENCE);
            *forecast = NamedForecast::new(&snapshot, &self.algorithm.forecast());
            self.last = Some((plan.clone(), placement.clone(), alpha));
        }
        Planned { cost, latest, forecast: forecast.forecast(&snapshot), snapshot, plan }
    }
}

/// Only members differ from each other.
fn without_ephemeral_pod(end: End) -> End {
    End { pod: end.pod.filter(|pod| pod.is_member), ..end }
}

#[cfg(test)]
mod tests;
