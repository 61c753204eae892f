//! What a placement really costs: the part of each link that crosses clusters.

use super::model::{Link, NodeId, Problem, Routing};
use super::replicas::Replicas;

/// For each link, the part of it, from 0 to 1, that stays within a cluster. A workload with no pods gives 0.
///
/// A [`Routing::Local`] callee keeps all the traffic of every caller that shares a cluster with one of its replicas,
/// however unevenly that loads them. The planner counts only what overloads no replica.
pub fn local_shares(problem: &Problem, placement: &[NodeId], links: &[Link]) -> Vec<f64> {
    let replicas = Replicas::new(problem, placement);
    links.iter().map(|link| local_share(problem, &replicas, link)).collect()
}

/// The part of `links` that crosses clusters, in their own unit.
pub fn remote_traffic(problem: &Problem, placement: &[NodeId], links: &[Link]) -> f64 {
    let replicas = Replicas::new(problem, placement);
    links.iter().map(|link| link.count * (1.0 - local_share(problem, &replicas, link))).sum()
}

fn local_share(problem: &Problem, replicas: &Replicas, link: &Link) -> f64 {
    if let (Some(caller), Some(callee)) = (replicas.sole(link.from), replicas.sole(link.to)) {
        return f64::from(caller == callee);
    }
    let callers = replicas.of(link.from);
    let callees = f64::from(replicas.of(link.to).total().max(1));
    let kept = |cluster| match problem.workloads[link.to.index()].routing {
        Routing::Even => f64::from(replicas.count(link.to, cluster)) / callees,
        Routing::Local => f64::from(replicas.count(link.to, cluster) > 0),
    };
    let local = callers.entries().iter().fold(0.0, |sum, &(cluster, pods)| sum + f64::from(pods) * kept(cluster));
    local / f64::from(callers.total().max(1))
}
