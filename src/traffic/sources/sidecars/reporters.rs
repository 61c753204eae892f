//! Chooses between the two sidecars that each count a request, and knows whom an unread pod talks to.
//!
//! The caller's count is taken. The callee's is taken only for an edge that no caller counts, or will count later.

use std::collections::BTreeSet;

use crate::{
    api::object_ref::ObjectRef,
    traffic::{
        observation::{End, Flow},
        resolve::flow_counter::Callees,
    },
};

/// What lasts from one round to the next.
#[derive(Default)]
pub struct Reporters {
    callees: Callees,
    /// Callees' counts that wait one round, since the caller may have been scraped just before its first request.
    waiting: Vec<Flow>,
}

impl Reporters {
    /// Takes in this round's `callees`, which has an entry for every scraped workload, and gives the callees' counts
    /// that are to be kept. `unread` workloads have a proxy that did not answer.
    pub fn settle(&mut self, mut callees: Callees, unread: &BTreeSet<ObjectRef>, inbound: Vec<Flow>) -> Vec<Flow> {
        for workload in unread {
            callees.entry(workload.clone()).or_default().extend(self.callees.remove(workload).unwrap_or_default());
        }
        self.callees = callees;
        let is_uncounted = |flow: &Flow| {
            let (End { workload: from, .. }, End { workload: to, .. }) = (&flow.from, &flow.to);
            !unread.contains(from) && self.callees.get(from).is_none_or(|callees| !callees.contains(to))
        };
        let (waiting, mut kept): (Vec<_>, Vec<_>) =
            inbound.into_iter().filter(is_uncounted).partition(|flow| self.callees.contains_key(&flow.from.workload));
        kept.extend(std::mem::replace(&mut self.waiting, waiting).into_iter().filter(is_uncounted));
        kept
    }

    /// `workloads`, and those that they call, whose inbound traffic is missing with theirs.
    pub fn with_callees(&self, workloads: BTreeSet<ObjectRef>) -> BTreeSet<ObjectRef> {
        let callees = workloads.iter().filter_map(|workload| self.callees.get(workload)).flatten();
        callees.chain(&workloads).cloned().collect()
    }
}
