//! Traffic as an undirected graph of workloads, in the form in which the planner counts it.

use std::sync::Arc;

use super::lists::Lists;
use super::model::{Link, Problem, WorkloadId};
use super::routing::Callers;

/// How the local share of an edge follows from x and y, the shares of its two workloads that are in a part or a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Overlap {
    /// x·y: calls are dealt evenly.
    Product,
    /// x²: calls among the replicas of one workload, dealt evenly.
    Own,
    /// The caller prefers near endpoints, or its replicas may not all send as much, so the edge is priced in its route.
    Routed,
}

/// One end's view of the traffic between two workloads.
#[derive(Clone, Copy, Debug)]
pub(super) struct HalfEdge {
    pub other: WorkloadId,
    pub overlap: Overlap,
    /// The traffic divided by the sizes of both workloads: what one pair of replicas stands for.
    pub weight: f64,
}

/// The links whose local share a move can change.
#[derive(Clone, Debug)]
pub(super) struct Graph {
    edges: Lists<HalfEdge>,
    /// Each workload's number of replicas.
    pub sizes: Vec<u32>,
    pub callers: Arc<Callers>,
}

impl Graph {
    /// The graph of `links` among the problem's pods.
    pub fn new(problem: &Problem, links: &[Link]) -> Self {
        Self::with_new_pods(problem, &[], links)
    }

    /// The same with more replicas, which are about to be placed. Neighbouring links between the same two workloads
    /// become one edge.
    pub fn with_new_pods(problem: &Problem, new_pods: &[WorkloadId], links: &[Link]) -> Self {
        let (mut sizes, callers) = (problem.sizes(), Callers::chosen(problem, links, new_pods));
        new_pods.iter().for_each(|workload| sizes[workload.index()] += 1);
        let mut merged: Vec<(WorkloadId, HalfEdge)> = Vec::with_capacity(links.len());
        for link in links {
            let Some(overlap) = overlap(&sizes, link, callers.routes(problem, link)) else { continue };
            let (low, other) = (link.from.min(link.to), link.from.max(link.to));
            let weight = link.count / (f64::from(sizes[low.index()]) * f64::from(sizes[other.index()]));
            match merged.last_mut() {
                Some((end, edge)) if (*end, edge.other, edge.overlap) == (low, other, overlap) => {
                    edge.weight += weight;
                }
                _ => merged.push((low, HalfEdge { other, overlap, weight })),
            }
        }
        let forward = merged.iter().map(|&(end, edge)| (end.index(), edge));
        let backward = merged.iter().filter(|(end, edge)| *end != edge.other);
        let backward = backward.map(|&(other, edge)| (edge.other.index(), HalfEdge { other, ..edge }));
        let edges = Lists::new(sizes.len(), backward.chain(forward));
        Self { edges, callers, sizes }
    }

    /// A graph with no edges, which only guards the loads that `links` cause.
    pub fn of_loads(problem: &Problem, links: &[Link]) -> Self {
        Self { callers: Callers::chosen(problem, links, &[]), ..Self::new(problem, &[]) }
    }

    /// For each workload, the running sum of one replica's traffic over its edges.
    pub fn running_weights(&self) -> Lists<f64> {
        self.edges.running_sums(|edge| edge.weight * f64::from(self.sizes[edge.other.index()]))
    }

    pub fn edges(&self, workload: WorkloadId) -> &[HalfEdge] {
        &self.edges[workload.index()]
    }
}

/// `None` for a link whose local share is the same in every placement.
fn overlap(sizes: &[u32], link: &Link, is_routed: bool) -> Option<Overlap> {
    let fewest = sizes[link.from.index()].min(sizes[link.to.index()]);
    match link.from == link.to {
        _ if fewest == 0 || link.count <= 0.0 => None,
        _ if is_routed => Some(Overlap::Routed),
        true => (fewest > 1).then_some(Overlap::Own),
        false => Some(Overlap::Product),
    }
}
