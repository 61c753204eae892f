//! A plan's placement by the names of workloads and nodes, which outlives the snapshot that it was made in.

use std::{collections::HashSet, sync::Arc};

use jiff::Timestamp;

use super::{Snapshot, revisions::STALLED};
use crate::{
    partition::{
        model::{NodeId, PodId, WorkloadId},
        plan::Plan,
    },
    routing::plan::placement_after,
};

/// The node of each replica of the workloads that the plan would move. Of the others it has no opinion: they may only
/// have been too dear to evict.
#[derive(Clone, Debug, Default)]
pub struct WantedPlacement(Vec<(Arc<str>, Arc<str>)>);

impl WantedPlacement {
    /// A plan counts both revisions of a workload that is rolling out, so that keeps the places which it had before.
    pub fn update(&mut self, snapshot: &Snapshot, plan: &Plan, now: Timestamp) {
        let problem = &snapshot.problem;
        let name = |pod: PodId| &problem.workloads[problem.pods[pod.index()].workload.index()].name;
        let rolls = |pod: &PodId| {
            let candidate = snapshot.candidate(*pod);
            now.duration_since(candidate.pod.created) < STALLED
                && snapshot.cluster.controller(&candidate.workload).is_some_and(|it| it.is_rolling_out)
        };
        let rolling: HashSet<_> = problem.pod_ids().filter(rolls).map(name).collect();
        self.0.retain(|(workload, _)| rolling.contains(workload));

        let moved = plan.groups.iter().flat_map(|group| &group.moves).map(|step| name(step.pod));
        let moved: HashSet<_> = moved.filter(|workload| !rolling.contains(workload)).collect();
        let places = problem.pod_ids().zip(placement_after(&snapshot.placement, plan));
        let places = places.filter(|&(pod, _)| moved.contains(name(pod)));
        self.0.extend(places.map(|(pod, node)| (name(pod).clone(), problem.nodes[node.index()].name.clone())));
    }

    /// The places in a snapshot's identifiers, less the workloads and nodes that it lacks.
    pub fn places(&self, snapshot: &Snapshot) -> Vec<(WorkloadId, NodeId)> {
        let place = |(workload, node): &(Arc<str>, Arc<str>)| {
            snapshot.workload_ids.named(workload).zip(snapshot.node_named(node))
        };
        self.0.iter().filter_map(place).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        cluster::testing::{at, cluster},
        controller::context::LearntTraffic,
        partition::plan::{Group, Move, Purpose},
    };

    /// The nodes that are wanted once a round has planned to move `old` to the node `to`, if any.
    fn nodes_after(wanted: &mut WantedPlacement, patch: &str, to: Option<&str>) -> Vec<String> {
        let cluster = cluster(&[patch]);
        let graph = cluster.graphs.named("shop").unwrap();
        let snapshot = LearntTraffic::default().snapshot(&cluster, graph, &[], at("13:00:00"));
        let (pod, node) = (snapshot.pod_named("shop", "old").unwrap(), |name| snapshot.node_named(name).unwrap());
        let moves = to.map(|to| Move { pod, from: node("a"), to: node(to), purpose: Purpose::MakesRoom });
        let groups = vec![Group { moves: moves.into_iter().collect(), ..Group::default() }];
        wanted.update(&snapshot, &Plan { groups, ..Plan::default() }, at("13:00:00"));
        wanted.places(&snapshot).into_iter().map(|(_, node)| snapshot.node(node).name.to_string()).collect()
    }

    #[test]
    fn a_workload_has_places_while_the_plan_moves_it_and_keeps_them_through_a_rollout() {
        let mut wanted = WantedPlacement::default();
        assert_eq!(nodes_after(&mut wanted, "", Some("b")), ["b", "c"]);
        let (rolling, recent) = ("web: {status: {updatedReplicas: 1}}", "creationTimestamp: 2026-01-15T12:59:00Z");
        let advancing = format!("{rolling}\nsibling: {{metadata: {{{recent}}}}}");
        assert_eq!(nodes_after(&mut wanted, &advancing, Some("c")), ["b", "c"]);
        assert_eq!(nodes_after(&mut wanted, rolling, Some("c")), ["c", "c"], "this rollout has stalled");
        assert!(nodes_after(&mut wanted, "", None).is_empty());
    }
}
