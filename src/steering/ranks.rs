//! Decides the pods' deletion costs. Nothing here calls the API server or reads a clock.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use jiff::Timestamp;

use super::rollouts::pods_to_come;
use crate::{
    api::{comm_graph::CommGraph, kind::Kind, object_ref::ObjectRef},
    cluster::{cache::state::ClusterState, objects::pod::Pod},
    controller::context::LearntTraffic,
    partition::{
        model::PodId,
        steer::{Floors, deletion_costs},
    },
    snapshot::{Snapshot, eligibility, scope},
};

/// A pod and its new deletion cost, if it is to have one.
pub type Rank = (Arc<Pod>, Option<i32>);

/// Says whose pods' deletion costs a graph keeps.
pub struct Keepers<'a> {
    cluster: &'a ClusterState,
    /// The workloads on whose pods or template someone else has set one.
    left_alone: HashSet<ObjectRef>,
    /// Pods of one ReplicaSet with the same labels and annotations, which are pooled, have the same graph.
    known: HashMap<(String, [usize; 2]), Option<&'a Arc<CommGraph>>>,
}

impl<'a> Keepers<'a> {
    pub fn new(cluster: &'a ClusterState) -> Self {
        let has_own = |pod: &Pod| pod.annotations.deletion_cost.is_some();
        let owned = cluster.pods.iter().filter(|pod| has_own(pod) || cluster.template_of(pod).is_some_and(has_own));
        Self { cluster, left_alone: owned.map(|pod| cluster.workload_of(pod)).collect(), known: HashMap::new() }
    }

    /// Only a ReplicaSet reads the annotation.
    pub fn of(&mut self, pod: &Pod) -> Option<&'a Arc<CommGraph>> {
        let (cluster, pooled) = (self.cluster, [Arc::as_ptr(&pod.labels).addr(), Arc::as_ptr(&pod.annotations).addr()]);
        *self.known.entry((pod.owner_uid().to_owned(), pooled)).or_insert_with(|| {
            let is_ours = pod.owner.as_ref().is_some_and(|owner| owner.is(Kind::ReplicaSet))
                && !self.left_alone.contains(&cluster.workload_of(pod))
                && eligibility::steerable(cluster, pod).is_ok();
            scope::owning_graph(cluster, pod).filter(|graph| is_ours && graph.spec.steers())
        })
    }
}

/// Whether one of the graph's rollouts has still to create or place a pod.
pub fn is_rolling_out(cluster: &ClusterState, graph: &CommGraph, now: Timestamp) -> bool {
    !pods_to_come(cluster, graph, &[], now).is_empty()
}

/// For each workload whose order has changed, the costs that must be written, of the last pod to go first. Those that
/// are rolling out come before the others.
pub fn ranks(
    cluster: &Arc<ClusterState>,
    graph: &Arc<CommGraph>,
    learnt: &LearntTraffic,
    now: Timestamp,
) -> Vec<Vec<Rank>> {
    // A scale-in takes pods that no move could.
    let snapshot = Snapshot::for_rollouts(&learnt.inputs(cluster, graph, &pods_to_come(cluster, graph, &[], now), now));
    // A move under way is at its target, where its pod is not.
    let present = snapshot.candidates.iter().map(|candidate| Some(&candidate.pod).filter(|_| !candidate.arriving));
    let (mut keepers, name) = (Keepers::new(cluster), &graph.metadata.name);
    let pods = present.chain(snapshot.serving_old_pods.iter().map(Some));
    let mut is_ranked = |pod: &&Arc<Pod>| {
        keepers.of(pod).is_some_and(|keeper| keeper.metadata.name == *name)
            && !snapshot.is_held(&cluster.workload_of(pod))
    };
    let pods: Vec<_> = pods.map(|pod| pod.filter(&mut is_ranked)).collect();

    let (safety, links) = (&graph.spec.safety, learnt.forecast.forecast(&snapshot).per_round);
    let floors = Floors { nodes: safety.min_nodes.unsigned_abs(), zones: safety.min_zones.unsigned_abs() };
    let rank = |pod: PodId| pods[pod.index()].map(|pod| pod.our_deletion_cost.unwrap_or(0));
    let mut orders = snapshot.churn(&links, &learnt.wanted.places(&snapshot)).departures(floors, rank);
    orders.sort_by_key(|order| order[0].index() < snapshot.candidates.len());
    let changes = |order: Vec<PodId>| {
        let order: Vec<&Arc<Pod>> = order.into_iter().filter_map(|pod| pods[pod.index()]).collect();
        let costs = deletion_costs(&order.iter().map(|pod| pod.our_deletion_cost).collect::<Vec<_>>());
        let changed = order.into_iter().zip(costs).filter(|(pod, cost)| pod.our_deletion_cost != Some(*cost));
        changed.map(|(pod, cost)| (pod.clone(), Some(cost))).rev().collect::<Vec<_>>()
    };
    let held =
        snapshot.candidates.iter().filter(|it| it.pod.our_deletion_cost.is_some() && snapshot.is_held(&it.workload));
    orders
        .into_iter()
        .map(changes)
        .chain(held.map(|it| vec![(it.pod.clone(), None)]))
        .filter(|changes| !changes.is_empty())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::testing::cluster;

    const COST: &str = "annotations: {controller.kubernetes.io/pod-deletion-cost: '8'}";

    fn managed_by(managers: &[&str]) -> String {
        let fields = "{'f:metadata': {'f:annotations': {'f:controller.kubernetes.io/pod-deletion-cost': {}}}}";
        let entries: Vec<_> = managers.iter().map(|it| format!("{{manager: {it}, fieldsV1: {fields}}}")).collect();
        format!("sibling: {{metadata: {{{COST}, managedFields: [{}]}}}}", entries.join(", "))
    }

    #[test]
    fn a_workload_is_ranked_while_its_graph_steers_and_nobody_else_sets_its_costs() {
        let ours = "commgraph-deletion-cost";
        for (patch, is_kept) in [
            (String::new(), true),
            (managed_by(&[ours]), true),
            (managed_by(&["kubectl-annotate"]), false),
            (managed_by(&[ours, "kruise"]), false),
            (managed_by(&[]), false),
            (format!("web-1: {{spec: {{template: {{metadata: {{{COST}}}}}}}}}"), false),
            ("web: {metadata: {annotations: {commgraph.dev/movable: 'false'}}}".to_owned(), false),
            ("shop: {spec: {mode: Steer}}".to_owned(), true),
            ("shop: {spec: {mode: Recommend}}".to_owned(), false),
            ("shop: {spec: {suspend: true}}".to_owned(), false),
            ("shop: null".to_owned(), false),
        ] {
            let cluster = cluster(&[&patch]);
            assert_eq!(
                Keepers::new(&cluster).of(cluster.pods.get("shop", "old").unwrap()).is_some(),
                is_kept,
                "{patch}"
            );
        }
    }

    #[test]
    fn our_own_cost_is_not_read_as_an_owners() {
        let costs = |manager| {
            let pod = cluster(&[&managed_by(&[manager])]).pods.get("shop", "sibling").unwrap().clone();
            (pod.our_deletion_cost, pod.annotations.deletion_cost)
        };
        assert_eq!([costs("commgraph-deletion-cost"), costs("kubectl")], [(Some(8), None), (None, Some(8))]);
    }
}
