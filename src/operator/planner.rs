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
    cluster::cache::state::ClusterState,
    controller::context::LearntTraffic,
    partition::{
        Algorithm,
        ag::Ag,
        checkpoint::Learnt,
        hedged::Hedged,
        model::{Link, NodeId, Problem, Round},
        plan::{AgProgress, Forecast, Plan},
        stop::Stop,
    },
    snapshot::{
        Snapshot, SnapshotInputs,
        comparison::compare,
        cost::{TrafficCost, traffic_cost},
        forecast::NamedForecast,
    },
    traffic::observation::{End, Flow, Observation},
};

/// A Service's traffic must refute the model of its routing in this many rounds in a row, so that a change has had time
/// to reach its callers.
const PATIENCE: u32 = 5;

/// A shorter round is not taken to have delayed the next, however short the interval.
pub const LONG_ROUND: Duration = Duration::from_secs(5);

/// The algorithm and what it has learnt, which hold only while the traffic means the same.
pub struct GraphPlanner {
    made_for: (AlgorithmName, Metric, Topology),
    algorithm: Box<dyn Algorithm>,
    /// Ends its search.
    pub stop: Stop,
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

/// What a round has seen, before it plans.
pub struct Observed {
    pub snapshot: Arc<Snapshot>,
    pub cost: TrafficCost,
    /// The traffic that this round is to learn, if there is any.
    pub latest: Option<Vec<Link>>,
    /// Whether the last plan stands, for want of any news.
    is_idle: bool,
    now: Timestamp,
}

impl GraphPlanner {
    pub fn new(spec: &CommGraphSpec) -> Self {
        let stop = Stop::default();
        let algorithm: Box<dyn Algorithm> = match spec.algorithm {
            AlgorithmName::Hedged => Box::new(Hedged::new(1.0, stop.clone())),
            AlgorithmName::Ag => Box::new(Ag::default()),
        };
        let (problem, learnt, deferred, last, restored, past) = Default::default();
        Self {
            made_for: (spec.algorithm, spec.metric, spec.topology),
            algorithm,
            stop,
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

    /// Takes the snapshot, and works out what the round is to learn.
    pub fn observe(
        &mut self,
        cluster: &Arc<ClusterState>,
        graph: &Arc<CommGraph>,
        observation: Observation,
        now: Timestamp,
    ) -> Observed {
        let Observation { mut flows, left_out, unknown, stale, baseline, .. } = observation;
        let LearntTraffic { call_graph, forecast, .. } = Arc::make_mut(&mut self.learnt);
        call_graph.note(&flows);
        if stale.is_none() {
            call_graph.note_uncounted(&flows, &left_out);
        }
        self.past.iter().for_each(|flows| call_graph.note(flows));
        if let Some(learnt) = &self.restored {
            call_graph.note(&checkpoint::flows(learnt, cluster));
        }
        let snapshot = Snapshot::for_mode(&SnapshotInputs {
            cluster,
            graph,
            call_graph,
            unknown: &unknown,
            new_pods: &[],
            previous: Some(&self.problem),
            now,
        });
        let in_problem: HashSet<_> = snapshot.candidates.iter().map(|candidate| &candidate.workload).collect();
        call_graph.retain(|workload| in_problem.contains(workload) || cluster.controller(workload).is_some());
        if !Arc::ptr_eq(&snapshot.problem, &self.problem) {
            self.last = None;
        }
        self.problem = snapshot.problem.clone();
        let (cost, spec) = (traffic_cost(&snapshot, &flows), &graph.spec);
        if let Some(learnt) = self.restored.take() {
            let (problem, placement, alpha) = (&snapshot.problem, &snapshot.placement, graph.alpha());
            self.algorithm.restore(Round { problem, placement, traffic: &[], alpha }, &learnt);
            *forecast = NamedForecast::new(&snapshot, &self.algorithm.forecast());
        }

        // A feeder that has written nothing has brought no news, so a recommendation stands. Evictions need fresh traffic.
        let idle = flows.is_empty() && spec.sources.is_empty() && !spec.edges.is_empty() && !spec.migrates();
        let is_idle = idle
            && self
                .last
                .as_ref()
                .is_some_and(|(_, placement, alpha)| *placement == snapshot.placement && *alpha == graph.alpha());
        let mut latest = None;
        if is_idle || !self.past.is_empty() {
            // The flows are not learnt.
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
            latest = Some(snapshot.links(&flows));
            call_graph.routing.note(compare(&snapshot, &flows), PATIENCE);
        }
        Observed { snapshot, cost, latest, is_idle, now }
    }

    /// Learns the round's traffic, and plans. This is what may take long.
    pub fn plan(&mut self, Observed { snapshot, latest, is_idle, now, .. }: &Observed) -> Plan {
        let (problem, placement, alpha) = (&snapshot.problem, &snapshot.placement, snapshot.graph.alpha());
        let plan = if let Some((last, ..)) = self.last.as_ref().filter(|_| *is_idle) {
            return Plan { progress: AgProgress::default(), ..last.clone() };
        } else if let Some(last) = self.past.pop() {
            for flows in std::mem::take(&mut self.past) {
                let traffic = &snapshot.links(&flows);
                self.algorithm.recall(Round { problem, placement, traffic, alpha }, INTERVALS_PER_STEP);
            }
            let plan = self.algorithm.round(Round { problem, placement, traffic: &snapshot.links(&last), alpha });
            // The costs count only what is sent from now on.
            Plan { progress: AgProgress { cost: 0.0, ..plan.progress }, ..plan }
        } else if let Some(traffic) = latest {
            let plan = self.algorithm.round(Round { problem, placement, traffic, alpha });
            self.last = (!self.stop.is_set()).then(|| (plan.clone(), placement.clone(), alpha));
            plan
        } else {
            return Plan::default();
        };
        let learnt = Arc::make_mut(&mut self.learnt);
        learnt.forecast = NamedForecast::new(snapshot, &self.algorithm.forecast());
        learnt.wanted.update(snapshot, &plan, *now);
        plan
    }

    /// What has been learnt so far, in the snapshot's identifiers.
    pub fn forecast(&self, snapshot: &Snapshot) -> Forecast {
        self.learnt.forecast.forecast(snapshot)
    }
}

/// Only members differ from each other.
fn without_ephemeral_pod(end: End) -> End {
    End { pod: end.pod.filter(|pod| pod.is_member), ..end }
}

#[cfg(test)]
mod tests;
