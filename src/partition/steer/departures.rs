//! The order in which each workload's replicas should go, so that every scale-in leaves the best placement of its size.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::{
    Churn, LEAST_GAIN,
    extended::{Extended, is_worth_steering},
};
use crate::partition::{
    lists::Lists,
    model::{NodeId, PodId, Predicate, Problem, WorkloadId},
    partitioned_graph::PartitionedGraph,
    routing::Capped,
    tally::Tally,
};

/// How many nodes are priced again for each departure. The others are judged by their last price.
const CANDIDATES: usize = 16;

/// `safety.minNodes` and `safety.minZones`, which hold at every size.
#[derive(Clone, Copy, Debug)]
pub struct Floors {
    pub nodes: u32,
    pub zones: u32,
}

impl Churn<'_> {
    /// For each workload that has traffic, its pods that have a `rank`, the first to go first. They keep the order of their
    /// ranks unless another is clearly better.
    ///
    /// The old pods that serve are numbered after the problem's own. While a workload has any, only they are ordered.
    pub fn departures(&self, floors: Floors, rank: impl Fn(PodId) -> Option<i32>) -> Vec<Vec<PodId>> {
        let present = Extended::at_present(self);
        let held = self.held_room(&present);
        let (problem, mut partition) = (&present.problem, present.partition(&[]));
        present.cap_loads(&mut partition, Capped::All);
        let serving = problem.pod_ids().filter(|pod| problem.pods[pod.index()].serves);
        let replicas = serving.map(|pod| (partition.workload(pod).index(), pod));
        let replicas = Lists::new(problem.workloads.len(), replicas).sorted_by_key(|&pod| rank(pod));
        let is_old = |pod: PodId| pod.index() >= self.problem.pods.len();
        let order = |workload: WorkloadId| {
            let replicas = &replicas[workload.index()];
            let rolls = replicas.iter().any(|&pod| is_old(pod));
            let ranked = |&pod: &PodId| rank(pod).is_some() && is_old(pod) == rolls;
            let ranked: Vec<_> = replicas.iter().copied().filter(ranked).collect();
            (ranked.len() > 1 && !partition.graph.edges(workload).is_empty()).then(|| {
                in_order(&mut partition, replicas, ranked, floors, |node| rolls && held.contains(&(workload, node)))
            })
        };
        (0..problem.workloads.len()).map(WorkloadId::at).filter_map(order).collect()
    }

    /// The nodes where a rollout's new pods are wanted, and do not fit yet.
    fn held_room(&self, present: &Extended<'_>) -> FxHashSet<(WorkloadId, NodeId)> {
        if self.old_pods.is_empty() {
            return FxHashSet::default();
        }
        let (end, pods) = Extended::at_end(self);
        let ((wanted, least), mut now) = (end.solve(&pods, present), present.occupancy());
        let held = |pod: PodId| {
            let (shape, node) = (end.problem.pods[pod.index()].shape, wanted.node(pod));
            let fits = now.has_room(shape, node);
            now.apply_new(shape, node);
            (!fits).then(|| (wanted.workload(pod), node))
        };
        pods.into_iter().filter(|&pod| is_worth_steering(&wanted, pod, least)).filter_map(held).collect()
    }
}

/// Takes `ranked` out of `replicas` one by one: of those that the floors and their owner's rules can best do without, the
/// one whose loss costs least. One that `holds_room` goes before any other that overloads no less.
fn in_order(
    partition: &mut PartitionedGraph<'_>,
    replicas: &[PodId],
    mut ranked: Vec<PodId>,
    floors: Floors,
    holds_room: impl Fn(NodeId) -> bool,
) -> Vec<PodId> {
    let (problem, workload) = (partition.problem, partition.workload(replicas[0]));
    let traffic = partition.strength(workload) * replicas.len() as f64;
    let (mut left, mut order) = (replicas.to_vec(), Vec::new());
    let mut gains: BTreeMap<NodeId, f64> = BTreeMap::new();
    let mut in_parts = Tally::default();
    left.iter().for_each(|&pod| in_parts.add(partition.part(pod), 1));
    while ranked.len() > 1 {
        let each = 1.0 / (left.len() - 1) as f64;
        let gain = |node: NodeId| {
            let part = problem.part_of(node);
            partition.routes.saving_of_departure(workload, node)
                - partition.wanted.worth(workload, part, in_parts.get(part) - 1, 1)
                - partition.dealt_ties(workload, node) * replicas.len() as f64 * each
                + if holds_room(node) { 2.0 * traffic * (1.0 + problem.surcharge) } else { 0.0 }
        };
        let mut candidates = ranked.clone();
        keep_dispensable(problem, partition.occupancy().placement(), &left, floors, &mut candidates);
        let mut seen = FxHashSet::default();
        candidates.retain(|&pod| seen.insert(partition.node(pod)));
        let last_gain = |&pod: &PodId| gains.get(&partition.node(pod)).copied().unwrap_or(f64::INFINITY);
        candidates[1..].sort_by(|a, b| last_gain(b).total_cmp(&last_gain(a)));
        candidates.truncate(if order.is_empty() { usize::MAX } else { CANDIDATES });
        gains.extend(candidates.iter().map(|&pod| (partition.node(pod), gain(partition.node(pod)))));

        let gain = |pod: PodId| gains[&partition.node(pod)];
        let enough = candidates.iter().map(|&pod| gain(pod)).fold(f64::MIN, f64::max) - LEAST_GAIN * traffic * each;
        let first = ranked.iter().find(|&&pod| candidates.contains(&pod) && gain(pod) >= enough);
        let pod = first.copied().unwrap_or(candidates[0]);
        [&mut left, &mut ranked].into_iter().for_each(|pods| pods.retain(|&other| other != pod));
        partition.routes.push_departure(workload, partition.node(pod));
        in_parts.remove(partition.part(pod));
        order.push(pod);
    }
    while partition.routes.pop() {}
    order.extend(ranked);
    order
}

/// Narrows `candidates` to those of the replicas `left` that each floor and each rule on their spread would lose first.
fn keep_dispensable(
    problem: &Problem,
    placement: &[NodeId],
    left: &[PodId],
    floors: Floors,
    candidates: &mut Vec<PodId>,
) {
    let shape = &problem.shapes[problem.pods[candidates[0].index()].shape.index()];
    let mut narrow = |domain: &dyn Fn(NodeId) -> Option<usize>, least: u32| {
        let mut counts: BTreeMap<_, u32> = BTreeMap::new();
        left.iter().for_each(|pod| *counts.entry(domain(placement[pod.index()])).or_default() += 1);
        let count = |pod: &PodId| counts[&domain(placement[pod.index()])];
        // With at most `each` in a domain, the pods that could stay are just enough for the largest size that allows.
        let is_tight =
            |&each: &u32| counts.values().map(|&pods| pods.min(each)).sum::<u32>() <= least.saturating_mul(each);
        let fullest = candidates.iter().map(count).max().unwrap_or(0);
        let needed = (1..fullest).rev().find(is_tight).unwrap_or(0);
        candidates.retain(|pod| count(pod) > needed);
    };
    narrow(&|node| Some(problem.zone_of(node).index()), floors.zones);
    narrow(&|node| Some(node.index()), floors.nodes);
    for rule in shape.rules.iter().filter(|rule| shape.counted_in.contains(&rule.counter)) {
        if matches!(rule.predicate, Predicate::Spread { .. } | Predicate::NoMore | Predicate::Anchor { .. }) {
            let topology = &problem.counters[rule.counter.index()].topology;
            narrow(&|node| topology.domain_of[node.index()].map(|domain| domain.index()), u32::MAX);
        }
    }
}
