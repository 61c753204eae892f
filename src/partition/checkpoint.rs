//! What an algorithm has learnt, by name and as plain data, so that another process can carry on from it.
//!
//! It holds the traffic history and A_G's own placement. The rest is earned again from those within a few rounds.

use std::{collections::HashMap, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    forecast::TrafficHistory,
    model::{NodeId, Problem, WorkloadId},
    remap::moves_between,
};

/// Only so many of the heaviest links are kept.
const MAX_LINKS: usize = 20_000;

/// An algorithm's memory. Everything in it refers to `workloads` and `nodes` by position.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Learnt {
    workloads: Vec<Arc<str>>,
    nodes: Vec<Arc<str>>,
    /// For each half-life, the number of rounds that its sums stand for.
    spans: Vec<f64>,
    /// A caller, a callee, and their decayed sum for each half-life. The heaviest come first.
    links: Vec<(u32, u32, Vec<f32>)>,
    /// The workload of each pod, and its node in A_G's placement.
    ag_placement: Vec<(u32, u32)>,
}

impl Learnt {
    pub(super) fn new<const N: usize>(problem: &Problem, history: &TrafficHistory<N>, ag: &[NodeId]) -> Self {
        let mut sums: Vec<_> = history.sums().collect();
        // Half-lives rise, so the last sum is the largest.
        sums.sort_by(|a, b| b.2[N - 1].total_cmp(&a.2[N - 1]));
        let short = |sum: f64| (sum as f32).min(f32::MAX);
        Self {
            workloads: problem.workloads.iter().map(|workload| workload.name.clone()).collect(),
            nodes: problem.nodes.iter().map(|node| node.name.clone()).collect(),
            spans: (0..N).map(|rate| history.span(rate)).collect(),
            links: sums
                .into_iter()
                .take(MAX_LINKS)
                .map(|(from, to, sums)| (from.0, to.0, sums.map(short).into()))
                .collect(),
            ag_placement: problem.pods.iter().zip(ag).map(|(pod, node)| (pod.workload.0, node.0)).collect(),
        }
    }

    /// Whether it could have been made by [`Learnt::new`]. Nothing else may be called on one that could not.
    pub fn is_sound(&self) -> bool {
        let is_workload = |at: u32| (at as usize) < self.workloads.len();
        let is_link = |(from, to, sums): &(u32, u32, Vec<f32>)| {
            let are_amounts = sums.iter().all(|sum| sum.is_finite() && *sum >= 0.0);
            is_workload(*from) && is_workload(*to) && sums.len() == self.spans.len() && are_amounts
        };
        self.spans.iter().all(|span| (1.0..1e6).contains(span))
            && self.links.iter().all(is_link)
            && self
                .ag_placement
                .iter()
                .all(|&(workload, node)| is_workload(workload) && (node as usize) < self.nodes.len())
    }

    /// The caller and the callee of each link.
    pub fn ends(&self) -> impl Iterator<Item = (&str, &str)> {
        self.links.iter().map(|(from, to, _)| (&*self.workloads[*from as usize], &*self.workloads[*to as usize]))
    }

    /// Drops the lighter half of the links. Returns whether there were any.
    pub fn halve(&mut self) -> bool {
        let count = self.links.len();
        self.links.truncate(count / 2);
        count > 0
    }

    /// Fills a new history with the links between workloads that `problem` has.
    pub(super) fn restore_history<const N: usize>(&self, problem: &Problem, history: &mut TrafficHistory<N>) {
        let (Ok(spans), workloads) = (self.spans[..].try_into(), self.workload_ids(problem)) else { return };
        let links = self.links.iter().filter_map(|(from, to, sums)| {
            let sums = std::array::from_fn(|rate| f64::from(sums[rate]));
            Some((workloads[*from as usize]?, workloads[*to as usize]?, sums))
        });
        history.restore(spans, links);
    }

    /// A_G's placement of the pods of `problem`. A pod that it does not account for, or that cannot move, is at `real`.
    pub(super) fn ag_placement(&self, problem: &Problem, real: &[NodeId]) -> Vec<NodeId> {
        let workloads = self.workload_ids(problem);
        let nodes = positions(&self.nodes, problem.nodes.iter().map(|node| &*node.name), NodeId::at);
        let mut places = vec![Vec::new(); problem.workloads.len()];
        for &(workload, node) in self.ag_placement.iter().rev() {
            if let Some((workload, node)) = workloads[workload as usize].zip(nodes[node as usize]) {
                places[workload.index()].push(node);
            }
        }
        let wanted: Vec<_> =
            problem.pods.iter().zip(real).map(|(pod, at)| places[pod.workload.index()].pop().unwrap_or(*at)).collect();
        let mut placement = real.to_vec();
        for (pod, node) in moves_between(problem, real, &wanted).into_iter().filter(|(pod, _)| problem.is_movable(*pod))
        {
            placement[pod.index()] = node;
        }
        placement
    }

    fn workload_ids(&self, problem: &Problem) -> Vec<Option<WorkloadId>> {
        positions(&self.workloads, problem.workloads.iter().map(|workload| &*workload.name), WorkloadId::at)
    }
}

/// The identifier of each of `names` among `now`.
fn positions<'a, Id>(names: &[Arc<str>], now: impl Iterator<Item = &'a str>, id: fn(usize) -> Id) -> Vec<Option<Id>> {
    let now: HashMap<_, _> = now.zip(0..).collect();
    names.iter().map(|name| now.get(&**name).copied().map(id)).collect()
}
