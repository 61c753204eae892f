//! What rollouts will do next, as far as their pods and ReplicaSets show.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use jiff::Timestamp;

use crate::{
    api::{comm_graph::CommGraph, kind::Kind},
    cluster::{cache::state::ClusterState, objects::pod::Pod},
    snapshot::{NewPod, eligibility, revisions::STALLED, scope},
};

/// The most pods that are placed ahead of their creation. The gated ones wait meanwhile,
const MOST_TO_COME: usize = 1000;
/// so their number times that of the nodes has a limit too.
const MOST_PAIRS: usize = 300_000;

/// One pod for each that has no node yet, or has still to be created, in the workloads of `gated` and in the graph's
/// other rollouts. Each is a copy of a pod of the new revision.
pub fn pods_to_come(cluster: &ClusterState, graph: &CommGraph, gated: &[NewPod], now: Timestamp) -> Vec<NewPod> {
    let live = || cluster.pods.iter().filter(|pod| !pod.terminating);
    let recent = live().filter(|pod| now.duration_since(pod.created) < STALLED);
    let rolls = |pod: &&Arc<Pod>| {
        cluster.controller(&cluster.workload_of(pod)).is_some_and(|controller| controller.is_rolling_out)
            && scope::owning_graph(cluster, pod).is_some_and(|owner| owner.metadata.name == graph.metadata.name)
            && eligibility::steerable(cluster, pod).is_ok()
    };
    let mut seen: HashSet<&str> = HashSet::new();
    let candidates = gated.iter().map(|new| &new.pod).chain(recent.filter(rolls));
    let newest: Vec<_> = candidates
        .filter(|pod| pod.owner.as_ref().is_some_and(|owner| owner.is(Kind::ReplicaSet)))
        .filter(|pod| seen.insert(pod.owner_uid()) && is_of_latest_revision(cluster, pod))
        .collect();

    let mut counted: BTreeMap<&str, usize> = newest.iter().map(|pod| (pod.owner_uid(), 0)).collect();
    let placed = live().filter(|pod| pod.node.is_some() || pod.nominated_node.is_some());
    for pod in placed.chain(gated.iter().map(|new| &new.pod)) {
        counted.entry(pod.owner_uid()).and_modify(|pods| *pods += 1);
    }
    let copies = |pod: &Arc<Pod>| {
        let wanted = cluster.controller(&cluster.workload_of(pod)).map_or(0, |it| it.replicas.unsigned_abs() as usize);
        std::iter::repeat_n(
            NewPod { pod: pod.clone(), replaces: None },
            wanted.saturating_sub(counted[pod.owner_uid()]),
        )
    };
    let most = MOST_TO_COME.min(MOST_PAIRS / cluster.nodes.iter().count().max(1));
    newest.into_iter().flat_map(copies).take(most).collect()
}

/// An old ReplicaSet creates pods too, when one of its own is lost.
fn is_of_latest_revision(cluster: &ClusterState, pod: &Pod) -> bool {
    let (own, workload) = (cluster.controller_of(pod).and_then(|it| it.revision), cluster.workload_of(pod));
    let mut later = cluster.replica_sets.within(&workload.namespace).filter(|it| it.revision > own);
    !later.any(|it| it.owner.as_ref().is_some_and(|owner| owner.object == workload))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::testing::{SECOND_REVISION, at, cluster};

    /// `web` is rolling out to `web-2`, whose first pod runs already. `api` has one gated pod of three.
    const ROLLING: &str = "
web: {spec: {replicas: 3}, status: {replicas: 3, updatedReplicas: 1}}
new:
  metadata:
    creationTimestamp: 2026-01-15T12:30:00Z
    ownerReferences: [{apiVersion: apps/v1, kind: ReplicaSet, name: web-2, uid: web-2, controller: true}]
  spec: {nodeName: b}
api: {apiVersion: apps/v1, kind: ReplicaSet, spec: {replicas: 3}}
gated:
  metadata: {ownerReferences: [{apiVersion: apps/v1, kind: ReplicaSet, name: api, uid: api, controller: true}]}
  status: null
";

    #[test]
    fn pods_are_to_come_in_the_gated_pods_workloads_and_in_rollouts_that_are_under_way() {
        let all = ["gated", "gated", "new", "new"];
        for (patch, time, expected) in [
            ("", "12:31:00", &all[..]),
            ("", "12:33:00", &all[..2]),
            ("old: {metadata: {creationTimestamp: 2026-01-15T12:32:30Z}}", "12:33:00", &all[..2]),
            ("web: {status: {updatedReplicas: 3}}", "12:31:00", &all[..2]),
            ("new: {metadata: {annotations: {commgraph.dev/movable: 'false'}}}", "12:31:00", &all[..2]),
            ("api: {spec: {replicas: 1}}", "12:31:00", &all[2..]),
        ] {
            let cluster = cluster(&[SECOND_REVISION, ROLLING, patch]);
            let gated = NewPod { pod: cluster.pods.get("shop", "gated").unwrap().clone(), replaces: None };
            let to_come = pods_to_come(&cluster, cluster.graphs.named("shop").unwrap(), &[gated], at(time));
            assert_eq!(to_come.iter().map(|new| &*new.pod.name).collect::<Vec<_>>(), expected, "{patch} at {time}");
        }
    }
}
