//! What a placement really costs: the share of each link that crosses between parts, and between zones.

use std::{cell::OnceCell, sync::Arc};

pub use super::routing::Shares;
use super::{
    model::{Link, NodeId, Problem},
    routing::{Callers, Router, Routes},
};

/// For each link, the shares of it that stay within a part and within a zone. `links` are all the traffic.
pub fn shares(problem: &Problem, placement: &[NodeId], links: &[Link]) -> Vec<Shares> {
    let shares = LocalShares::new(problem, placement, links);
    links.iter().map(|link| shares.of(link)).collect()
}

/// The same for all of `links` together, if they have any traffic.
pub fn overall_shares(problem: &Problem, placement: &[NodeId], links: &[Link]) -> Option<Shares> {
    let (shares, mut sums, mut all) = (LocalShares::new(problem, placement, links), Shares::default(), 0.0);
    for link in links {
        let Shares { part, zone } = shares.of(link);
        (sums.part, sums.zone, all) = (sums.part + link.count * part, sums.zone + link.count * zone, all + link.count);
    }
    (all > 0.0).then(|| Shares { part: sums.part / all, zone: sums.zone / all })
}

/// The cost of `links`, in their own unit.
pub fn remote_traffic(problem: &Problem, placement: &[NodeId], links: &[Link]) -> f64 {
    let shares = LocalShares::new(problem, placement, links);
    links.iter().map(|link| link.count * shares.of(link).cost(problem)).sum()
}

/// Prices one round's traffic under any placement as a search does: with the price of overload, and with the best
/// setting for each Service that the planner chooses for.
pub(super) struct Objective<'a> {
    problem: &'a Problem,
    links: &'a [Link],
    callers: Arc<Callers>,
}

impl<'a> Objective<'a> {
    pub fn new(problem: &'a Problem, links: &'a [Link]) -> Self {
        Self { problem, links, callers: Callers::chosen(problem, links, &[]) }
    }

    /// One cost for each link that is dealt evenly, and one, less a constant, for each Service that has the others.
    pub fn costs(&self, placement: &[NodeId]) -> Vec<f64> {
        let (problem, shares) = (self.problem, LocalShares::new(self.problem, placement, self.links));
        let even = self.links.iter().filter(|link| !self.callers.routes(problem, link));
        let mut costs = Vec::with_capacity(self.links.len());
        costs.extend(even.map(|link| link.count * shares.of(link).cost(problem)));
        costs.extend(Routes::new(problem, placement, self.callers.clone()).worths().into_iter().map(|worth| -worth));
        costs
    }
}

/// Marks a workload with no pod, and one that is not simply one pod. No problem has so many nodes.
const NONE: NodeId = NodeId(u32::MAX);
const SEVERAL: NodeId = NodeId(u32::MAX - 1);

/// A [`Router`] with a short cut for links between single pods.
struct LocalShares<'a> {
    problem: &'a Problem,
    placement: &'a [NodeId],
    links: &'a [Link],
    /// The node of each workload that is one pod. It is small enough to stay in the cache, which `router` is not.
    sole: Vec<NodeId>,
    /// Whether being on one node is all that counts.
    is_flat: bool,
    router: OnceCell<Router<'a>>,
}

impl<'a> LocalShares<'a> {
    fn new(problem: &'a Problem, placement: &'a [NodeId], links: &'a [Link]) -> Self {
        let mut sole = vec![NONE; problem.workloads.len()];
        for (pod, &node) in problem.pods.iter().zip(placement) {
            let sole = &mut sole[pod.workload.index()];
            *sole = if *sole == NONE { node } else { SEVERAL };
        }
        let shared = problem.services.iter().filter(|service| service.endpoints.len() > 1);
        shared.flat_map(|service| &service.endpoints).for_each(|workload| sole[workload.index()] = SEVERAL);
        let is_flat = problem.parts.len() == problem.nodes.len() && !problem.has_zones();
        Self { problem, placement, links, sole, is_flat, router: OnceCell::new() }
    }

    #[inline]
    fn of(&self, link: &Link) -> Shares {
        let (problem, caller, callee) = (self.problem, self.sole[link.from.index()], self.sole[link.to.index()]);
        if caller.max(callee) >= SEVERAL {
            self.router.get_or_init(|| Router::new(problem, self.placement, self.links)).shares(link)
        } else if self.is_flat {
            Shares { part: f64::from(caller == callee), zone: 1.0 }
        } else {
            let part = f64::from(problem.part_of(caller) == problem.part_of(callee));
            Shares { part, zone: f64::from(problem.zone_of(caller) == problem.zone_of(callee)) }
        }
    }
}
