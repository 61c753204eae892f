//! What a placement really costs: the part of each link that crosses clusters.

use super::model::{ClusterId, Link, NodeId, Problem, Routing};
use super::tally::Tally;

/// For each link, the part of it, from 0 to 1, that stays within a cluster. A workload with no pods gives 0.
///
/// A [`Routing::Local`] callee keeps all the traffic of every caller that shares a cluster with one of its replicas,
/// however unevenly that loads them. The planner counts only what overloads no replica.
pub fn local_shares(problem: &Problem, placement: &[NodeId], links: &[Link]) -> Vec<f64> {
    let replicas = replicas(problem, placement);
    links.iter().map(|link| local_share(problem, &replicas, link)).collect()
}

/// The part of `links` that crosses clusters, in their own unit.
pub fn remote_traffic(problem: &Problem, placement: &[NodeId], links: &[Link]) -> f64 {
    let replicas = replicas(problem, placement);
    links.iter().map(|link| link.count * (1.0 - local_share(problem, &replicas, link))).sum()
}

/// For each workload, its pods in each cluster.
pub(super) fn replicas(problem: &Problem, placement: &[NodeId]) -> Vec<Tally<ClusterId>> {
    let mut replicas = vec![Tally::default(); problem.workloads.len()];
    for (pod, &node) in problem.pods.iter().zip(placement) {
        replicas[pod.workload.index()].add(problem.cluster_of(node), 1);
    }
    replicas
}

fn local_share(problem: &Problem, replicas: &[Tally<ClusterId>], link: &Link) -> f64 {
    let (callers, callees) = (&replicas[link.from.index()], &replicas[link.to.index()]);
    match (callers.entries(), callees.entries()) {
        ([], _) | (_, []) => 0.0,
        ([(caller, _)], [(callee, _)]) => f64::from(caller == callee),
        (entries, _) => {
            let total = f64::from(callees.total());
            let kept = |cluster| match problem.workloads[link.to.index()].routing {
                Routing::Even => f64::from(callees.get(cluster)) / total,
                Routing::Local => f64::from(callees.get(cluster) > 0),
            };
            let local: f64 = entries.iter().map(|&(cluster, count)| f64::from(count) * kept(cluster)).sum();
            local / f64::from(callers.total())
        }
    }
}
