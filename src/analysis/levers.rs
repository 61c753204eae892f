//! What can be had with no eviction: by safe routing, and by steering the pods of rollouts.

use std::{collections::BTreeMap, sync::Arc};

use jiff::{SignedDuration, Timestamp};

use super::Analysis;
use crate::{
    partition::{
        model::{Chooser, NodeId, Problem, ServiceId},
        plan::Plan,
        planner::{Effort, Inputs},
        routing::with_best_settings,
    },
    routing::plan::placement_after,
    snapshot::{Snapshot, SnapshotInputs},
    terminal::Progress,
};

/// Steering restarts nothing, so its price is only this share of a mean pod's traffic, which keeps idle moves out.
const STEERING_PRICE: f64 = 0.001;

/// A change is worth mentioning if it saves this share of what the traffic costs now.
pub const WORTH_MENTIONING: f64 = 0.01;

/// Where the pods end once every steerable workload has rolled out.
pub struct Steered {
    /// Its holds are those that bind steering too.
    pub snapshot: Arc<Snapshot>,
    pub plan: Plan,
    pub placement: Vec<NodeId>,
    /// The problem with the settings that it ends with.
    pub problem: Problem,
}

impl Analysis {
    /// The problem in which the planner chooses for every Service that `routing: Manage` would.
    pub fn managed(&self) -> Problem {
        let mut problem = Problem::clone(&self.snapshot.problem);
        for (at, service) in problem.services.iter_mut().enumerate() {
            if service.chooser == Chooser::Nobody && self.snapshot.service(ServiceId::at(at)).unmanaged.is_none() {
                service.chooser = Chooser::Planner;
            }
        }
        problem
    }

    /// The problem with the best settings that are safe where the pods are.
    pub fn rerouted(&self) -> Problem {
        with_best_settings(&self.managed(), &self.snapshot.real_placement(), &self.traffic).into_owned()
    }

    /// How many Services have another setting in `problem` than now.
    pub fn changed_services(&self, problem: &Problem) -> usize {
        problem.services.iter().zip(&self.snapshot.problem.services).filter(|(a, b)| a.setting != b.setting).count()
    }

    /// One rough search. It starts from `start`, where a plan of evictions ends, since steering can place those pods too.
    pub fn steered(&self, start: &[NodeId]) -> Steered {
        let _progress = Progress::start("Planning for rollouts");
        let (Snapshot { cluster, graph, .. }, unknown) = (&*self.snapshot, &self.observation.unknown);
        let (call_graph, now) = (&self.call_graph, Timestamp::now());
        let inputs = SnapshotInputs { cluster, graph, call_graph, unknown, new_pods: &[], previous: None, now };
        let snapshot = Snapshot::for_rollouts(&inputs);
        let problem = &Problem { budget: None, ..Problem::clone(&snapshot.problem) };
        let (traffic, alpha) = (&self.traffic, (STEERING_PRICE * self.all_traffic() / start.len() as f64).max(1.0));
        let plan = Inputs { problem, placement: start, traffic, intervals: 0.0, alpha, effort: Effort::ROUGH }.plan();
        let placement = placement_after(start, &plan);
        let problem = with_best_settings(problem, &placement, traffic).into_owned();
        Steered { snapshot, plan, placement, problem }
    }

    /// How many workloads must roll out for the pods to reach `placement`, and how many of them have done so `lately`.
    pub fn rollouts_to(&self, placement: &[NodeId], lately: SignedDuration) -> (usize, usize) {
        let (snapshot, mut gains) = (&self.snapshot, BTreeMap::new());
        for ((candidate, &from), &to) in snapshot.candidates.iter().zip(&snapshot.placement).zip(placement) {
            let (_, by_part) = gains.entry(&candidate.workload).or_insert((&candidate.pod, BTreeMap::new()));
            *by_part.entry(snapshot.problem.part_of(from)).or_insert(0) -= 1;
            *by_part.entry(snapshot.problem.part_of(to)).or_insert(0) += 1;
        }
        let changed = gains.values().filter(|(_, by_part)| by_part.values().any(|gain| *gain != 0));
        // A workload's first revision is its creation, which says nothing of how often it rolls out.
        let revisions = changed.clone().filter_map(|(pod, _)| snapshot.cluster.controller_of(pod));
        let revised = revisions.filter(|it| it.revision != Some(1)).filter_map(|it| it.created);
        (changed.count(), revised.filter(|time| Timestamp::now().duration_since(*time) < lately).count())
    }
}
