//! The guard against a hot replica: [`Problem::max_load`].
//!
//! A proxy that prefers local endpoints sends everything to them, so a replica that shares a part with most of its
//! callers gets most of the traffic.

use super::lists::Lists;
use super::model::{Link, PartId, Problem, Routing, WorkloadId};
use super::tally::Tally;

/// Rounding must not turn "unchanged" into "raised".
const TOLERANCE: f64 = 1e-9;

/// The callees whose replicas could be overloaded, and who calls them.
#[derive(Clone, Debug)]
pub(super) struct Loads {
    limit: f64,
    callers: Lists<(WorkloadId, f64)>,
    /// For each workload, the guarded callees that it calls.
    callees: Lists<WorkloadId>,
}

/// One workload's replicas as they would be after a change.
pub(super) struct ReplicaChange<'t> {
    pub workload: WorkloadId,
    pub after: &'t Tally<PartId>,
    /// Where the replica that changes comes from, unless it is new.
    pub from: Option<PartId>,
}

impl Loads {
    /// `None` if no replica can be overloaded. `sizes` has each workload's number of replicas.
    pub fn new(problem: &Problem, sizes: &[u32], links: &[Link]) -> Option<Self> {
        let limit = problem.max_load?;
        // One of r replicas carries at most r times its even share.
        let guarded = links.iter().filter(|link| {
            problem.workloads[link.to.index()].routing == Routing::Local
                && f64::from(sizes[link.to.index()]) > limit
                && link.count > 0.0
        });
        guarded.clone().next()?;
        let callers = guarded.clone().map(|link| (link.to.index(), (link.from, link.count)));
        let callees = guarded.map(|link| (link.from.index(), link.to));
        Some(Self { limit, callers: Lists::new(sizes.len(), callers), callees: Lists::new(sizes.len(), callees) })
    }

    /// Whether a move of one of this workload's pods can change a guarded load.
    pub fn concern(&self, workload: WorkloadId) -> bool {
        !self.callers[workload.index()].is_empty() || !self.callees[workload.index()].is_empty()
    }

    /// Whether `change` raises no replica's load past the limit.
    pub fn allow(&self, replicas: &[Tally<PartId>], change: &ReplicaChange<'_>) -> bool {
        let before = |workload: WorkloadId| &replicas[workload.index()];
        let after = |workload| if workload == change.workload { change.after } else { before(workload) };
        self.callees[change.workload.index()].iter().chain([&change.workload]).all(|&callee| {
            let callers = &self.callers[callee.index()];
            let new = loads(after(callee), callers, after);
            if new.iter().all(|&(_, load)| load <= self.limit + TOLERANCE) {
                return true;
            }
            let old = loads(before(callee), callers, before);
            let was = |part| old.iter().find(|&&(at, _)| Some(at) == part).map(|&(_, load)| load);
            new.iter().all(|&(part, load)| {
                let was = was(Some(part)).or_else(|| was(change.from)).unwrap_or(0.0);
                load <= was.max(self.limit) + TOLERANCE
            })
        })
    }
}

/// Under [`Routing::Local`], the load on a replica in each part of `callee`, as a multiple of its even share.
pub(super) fn loads<'t>(
    callee: &Tally<PartId>,
    callers: &[(WorkloadId, f64)],
    replicas: impl Fn(WorkloadId) -> &'t Tally<PartId>,
) -> Vec<(PartId, f64)> {
    let mut kept: Vec<_> = callee.entries().iter().map(|&(part, _)| (part, 0.0)).collect();
    let (mut dealt, mut total) = (0.0, 0.0);
    for &(caller, count) in callers {
        let caller = replicas(caller);
        let each = count / f64::from(caller.total().max(1));
        for &(part, pods) in caller.entries() {
            let sent = each * f64::from(pods);
            total += sent;
            match kept.binary_search_by_key(&part, |&(part, _)| part) {
                Ok(index) => kept[index].1 += sent,
                Err(_) => dealt += sent,
            }
        }
    }
    let size = f64::from(callee.total());
    for ((_, load), &(_, pods)) in kept.iter_mut().zip(callee.entries()) {
        *load = if total > 0.0 { (*load * size / f64::from(pods) + dealt) / total } else { 1.0 };
    }
    kept
}
