//! Savings that need no move at all.

use std::collections::BTreeMap;

use super::cost::local_shares;
use super::load::loads;
use super::model::{Link, NodeId, Problem, Routing, WorkloadId};
use super::replicas::Replicas;

/// Shares that differ by less than this are the same but for rounding.
const TOLERANCE: f64 = 1e-9;

/// For each [`Routing::Even`] callee, the remote traffic that [`Routing::Local`] would save at `placement`, most first.
///
/// A callee is left out if it would save nothing, or if one of its replicas would carry more than `max_load`.
pub fn routing(problem: &Problem, placement: &[NodeId], links: &[Link]) -> Vec<(WorkloadId, f64)> {
    let replicas = Replicas::new(problem, placement);
    let mut callees: BTreeMap<WorkloadId, (Vec<_>, f64)> = BTreeMap::new();
    for (link, even) in links.iter().zip(local_shares(problem, placement, links)) {
        let (from, to) = (replicas.of(link.from), replicas.of(link.to));
        if problem.workloads[link.to.index()].routing == Routing::Even && to.entries().len() > 1 {
            let near: u32 = from.entries().iter().filter(|&&(at, _)| to.get(at) > 0).map(|&(_, pods)| pods).sum();
            let gained = f64::from(near) / f64::from(from.total().max(1)) - even;
            let (callers, saving) = callees.entry(link.to).or_default();
            callers.push((link.from, link.count));
            *saving += if gained > TOLERANCE { link.count * gained } else { 0.0 };
        }
    }
    let is_bearable = |callee: WorkloadId, callers: &[(WorkloadId, f64)]| {
        let loads = loads(replicas.of(callee), callers, |caller| replicas.of(caller));
        problem.max_load.is_none_or(|limit| loads.iter().all(|&(_, load)| load <= limit + TOLERANCE))
    };
    let mut advice: Vec<_> = callees
        .into_iter()
        .filter(|(callee, (callers, saving))| *saving > 0.0 && is_bearable(*callee, callers))
        .map(|(callee, (_, saving))| (callee, saving))
        .collect();
    advice.sort_by(|a, b| b.1.total_cmp(&a.1));
    advice
}
