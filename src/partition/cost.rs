//! What a placement really costs: the share of each link that crosses between parts.

use std::cell::OnceCell;

use super::{
    model::{Link, NodeId, PartId, Problem, Routing},
    replicas::Replicas,
};

/// For each link, the share of it, from 0 to 1, that stays within a part. A workload with no pods gives 0.
///
/// A [`Routing::Local`] callee keeps all the traffic of every caller that shares a part with one of its replicas,
/// however unevenly that loads them. The planner counts only what overloads no replica.
pub fn local_shares(problem: &Problem, placement: &[NodeId], links: &[Link]) -> Vec<f64> {
    let shares = LocalShares::new(problem, placement);
    links.iter().map(|link| shares.share(link)).collect()
}

/// The share of `links` that crosses between parts, in their own unit.
pub fn remote_traffic(problem: &Problem, placement: &[NodeId], links: &[Link]) -> f64 {
    let shares = LocalShares::new(problem, placement);
    links.iter().map(|link| link.count * (1.0 - shares.share(link))).sum()
}

/// The share of all of `links`, from 0 to 1, that stays within a part, if they have any traffic.
pub fn local_share(problem: &Problem, placement: &[NodeId], links: &[Link]) -> Option<f64> {
    let shares = LocalShares::new(problem, placement);
    let local: f64 = links.iter().map(|link| link.count * shares.share(link)).sum();
    let all: f64 = links.iter().map(|link| link.count).sum();
    (all > 0.0).then(|| local / all)
}

/// Marks a workload with no pod, and one with several. No problem has so many parts.
const NONE: PartId = PartId(u32::MAX);
const SEVERAL: PartId = PartId(u32::MAX - 1);

/// Gives the local share of any link under one placement. See [`local_shares`].
pub(super) struct LocalShares<'a> {
    problem: &'a Problem,
    placement: &'a [NodeId],
    /// The part of each workload that is one pod. It is small enough to stay in the cache, which `replicas` is not.
    sole: Vec<PartId>,
    replicas: OnceCell<Replicas>,
}

impl<'a> LocalShares<'a> {
    pub fn new(problem: &'a Problem, placement: &'a [NodeId]) -> Self {
        let mut sole = vec![NONE; problem.workloads.len()];
        for (pod, &node) in problem.pods.iter().zip(placement) {
            let sole = &mut sole[pod.workload.index()];
            *sole = if *sole == NONE { problem.part_of(node) } else { SEVERAL };
        }
        Self { problem, placement, sole, replicas: OnceCell::new() }
    }

    #[inline]
    pub fn share(&self, link: &Link) -> f64 {
        let (caller, callee) = (self.sole[link.from.index()], self.sole[link.to.index()]);
        if caller.max(callee) < SEVERAL {
            return f64::from(caller == callee);
        }
        among_replicas(self.problem, self.replicas.get_or_init(|| Replicas::new(self.problem, self.placement)), link)
    }
}

fn among_replicas(problem: &Problem, replicas: &Replicas, link: &Link) -> f64 {
    let callers = replicas.of(link.from);
    let callees = f64::from(replicas.of(link.to).total().max(1));
    let kept = |part| match problem.workloads[link.to.index()].routing {
        Routing::Even => f64::from(replicas.count(link.to, part)) / callees,
        Routing::Local => f64::from(replicas.count(link.to, part) > 0),
    };
    let local = callers.entries().iter().fold(0.0, |sum, &(part, pods)| sum + f64::from(pods) * kept(part));
    local / f64::from(callers.total().max(1))
}
