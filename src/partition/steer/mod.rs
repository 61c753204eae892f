//! Chooses nodes for pods that are being created anyway, so that placing them costs no move.
//!
//! The new pods, with those that their rollouts have yet to create, are placed one at a time. The planner's search then
//! improves on that as if their moves were free. Old pods hold their room throughout, since most of them end only after
//! the last new pod has been placed.

mod extended;

use std::cmp::Reverse;

use self::extended::Extended;
use super::{
    model::{Link, NodeId, PodId, Problem, RuleKind, ShapeId, WorkloadId},
    partitioned_graph::PartitionedGraph,
    plan::Obstacle,
    solve::{Effort, solve},
};

/// A pod leaves the node first chosen for it only to save this share of a mean new pod's traffic.
const LEAST_GAIN: f64 = 0.05;
/// Savings that differ by less than this share of that are the same but for rounding.
const TOLERANCE: f64 = 1e-7;

/// A node for each of the first `gated` of `new_pods`. The others have still to be created.
///
/// Neither they nor `old_pods`, which they replace, are among the problem's pods. `None` leaves a pod to the scheduler:
/// no node that may take it is better than any other.
pub fn place(
    problem: &Problem,
    placement: &[NodeId],
    links: &[Link],
    (new_pods, gated): (&[(WorkloadId, ShapeId)], usize),
    old_pods: &[(WorkloadId, NodeId)],
) -> Vec<Option<NodeId>> {
    let talks =
        |&(workload, _): &(WorkloadId, ShapeId)| links.iter().any(|it| it.from == workload || it.to == workload);
    if !new_pods[..gated].iter().any(talks) {
        return vec![None; gated];
    }
    let present = Extended::new(problem, placement).with_old(old_pods);
    let (end, mut pods) = Extended::at_end(problem, placement, links, new_pods, old_pods);
    let mut planned = end.partition(&[], links);
    let least = improve(&mut planned, &pods, links, &present.hottest(links));
    pods.retain(|&pod| is_worth_steering(&planned, pod, least * TOLERANCE));

    // A rollout may pause at any point, so each pod must also be safe beside those that exist now.
    let mut now = present.partition(&new_pods[..gated], links);
    let take = |&(workload, shape): &(WorkloadId, ShapeId)| {
        let fits = |node: NodeId| now.occupancy().check_new(shape, node).is_ok();
        let is_safe = |node: NodeId| now.routes.allow_new(workload, node);
        let suits = |&pod: &PodId| {
            let like = &end.problem.pods[pod.index()];
            (like.workload, like.shape) == (workload, shape) && fits(planned.node(pod))
        };
        // Of the places that its workload will have, it takes one that no old pod is filling meanwhile.
        let merit = |at: usize| {
            let (node, part) = (planned.node(pods[at]), planned.part(pods[at]));
            let [later, present] = [&planned, &now].map(|it| i64::from(it.replicas().count(workload, part)));
            (is_safe(node), later - present, Reverse(at))
        };
        let (safe, _, Reverse(at)) = (0..pods.len()).filter(|&at| suits(&pods[at])).map(merit).max()?;
        let pod = pods.remove(at);
        if !safe {
            move_to_best(&mut planned, pod, f64::NEG_INFINITY, |node| fits(node) && is_safe(node));
        }
        now.apply_new(workload, shape, planned.node(pod));
        Some(planned.node(pod))
    };
    new_pods[..gated].iter().map(take).collect()
}

/// Searches for better nodes for `pods`, and returns the least gain for which it moved one.
///
/// No saving is worth taking a Service past both `max_load` and its load in `hottest`. A new pod must run somewhere, so
/// where that cannot be helped it goes where it overloads least.
fn improve(partition: &mut PartitionedGraph<'_>, pods: &[PodId], links: &[Link], hottest: &[f64]) -> f64 {
    let (problem, strengths) = (partition.problem, partition.graph.running_weights());
    let strength = |&pod: &PodId| strengths[partition.workload(pod).index()].last().copied().unwrap_or(0.0);
    let least = LEAST_GAIN * pods.iter().map(strength).sum::<f64>() / pods.len() as f64;
    if !least.is_normal() {
        return 0.0;
    }
    let start = partition.occupancy().placement().to_vec();
    // The pods wait at their gates meanwhile.
    solve(partition, &start, least, Effort::ROUGH.divided(3), 0);
    // Annealing could not cross so steep a price, so it applies only from here on.
    let all: f64 = links.iter().map(|link| link.count).sum();
    partition.routes.cap_loads(hottest, all * (1.0 + problem.surcharge));
    solve(partition, &start, least, Effort::QUICK, 0);
    // A search mostly draws the nodes of partners, and may miss the only one that overloads nothing.
    pods.iter().for_each(|&pod| move_to_best(partition, pod, least, |_| true));
    least
}

/// Moves `pod` to the node where it saves most, of those that `is_allowed`, if that is more than `least`.
fn move_to_best(partition: &mut PartitionedGraph<'_>, pod: PodId, least: f64, is_allowed: impl Fn(NodeId) -> bool) {
    let (problem, occupancy) = (partition.problem, partition.occupancy());
    let fits = |&node: &NodeId| occupancy.spare(problem.part_of(node)) > 0 && occupancy.check(pod, node).is_ok();
    let nodes = problem.node_ids().filter(fits).filter(|&node| is_allowed(node));
    let best = nodes.map(|node| (partition.saving(pod, node), node)).max_by(|a, b| a.0.total_cmp(&b.0));
    if let Some((_, node)) = best.filter(|&(saving, _)| saving > least) {
        partition.apply(pod, node);
        partition.commit();
    }
}

/// Whether the scheduler might choose worse for `pod`.
fn is_worth_steering(partition: &PartitionedGraph<'_>, pod: PodId, tolerance: f64) -> bool {
    partition.problem.node_ids().any(|node| match partition.occupancy().check_but_resources(pod, node) {
        Ok(()) => partition.saving(pod, node) < -tolerance,
        // Its siblings have been gathered as far as a floor allows, and the scheduler might add it to them.
        Err(Obstacle::Rule(RuleKind::MinNodes | RuleKind::MinZones)) => partition.saving(pod, node) > tolerance,
        Err(_) => false,
    })
}
