//! Who has been seen to call whom. It decides which outsiders attract pods, and who depends on a `Local` Service.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    api::object_ref::ObjectRef,
    routing::measured::MeasuredRouting,
    traffic::{left_out::LeftOut, observation::Flow},
};

/// The weight that the rounds so far keep, with each new one, in the share of callers that cannot be named.
const DECAY: f64 = 0.9;

#[derive(Clone, Debug, Default)]
pub struct CallGraph {
    /// The callers of each workload that has sent or received traffic.
    callers: BTreeMap<ObjectRef, BTreeSet<ObjectRef>>,
    /// Workloads whose members the traffic tells apart.
    by_member: BTreeSet<ObjectRef>,
    /// The recent traffic to each workload: from callers that cannot be named, and in all.
    received: BTreeMap<ObjectRef, (f64, f64)>,
    /// Where those calls went, if that is not where the Services ask.
    pub routing: MeasuredRouting,
}

impl CallGraph {
    pub fn note(&mut self, flows: &[Flow]) {
        for flow in flows {
            self.callers.entry(flow.from.workload.clone()).or_default();
            self.callers.entry(flow.to.workload.clone()).or_default().insert(flow.from.workload.clone());
            for end in [&flow.from, &flow.to] {
                match &end.pod {
                    Some(pod) if pod.is_member => drop(self.by_member.insert(end.workload.clone())),
                    Some(_) => drop(self.by_member.remove(&end.workload)),
                    None => {}
                }
            }
        }
    }

    /// Takes in how much of a round's traffic each workload got from callers that cannot be named.
    pub fn note_uncounted(&mut self, flows: &[Flow], left_out: &LeftOut) {
        self.received.values_mut().for_each(|(uncounted, all)| (*uncounted, *all) = (*uncounted * DECAY, *all * DECAY));
        let counted = flows.iter().map(|flow| (&flow.to.workload, 0.0, flow.count));
        for (callee, uncounted, all) in counted.chain(left_out.by_callee.iter().map(|(it, &count)| (it, count, count)))
        {
            let sums = self.received.entry(callee.clone()).or_default();
            *sums = (sums.0 + uncounted, sums.1 + all);
        }
    }

    /// The share of these workloads' recent traffic that came from such callers.
    pub fn uncounted_share(&self, workloads: &BTreeSet<ObjectRef>) -> f64 {
        let received = workloads.iter().filter_map(|workload| self.received.get(workload));
        let (uncounted, all) = received.fold((0.0, 0.0), |sum, (uncounted, all)| (sum.0 + uncounted, sum.1 + all));
        uncounted / f64::max(all, f64::MIN_POSITIVE)
    }

    /// Forgets the workloads that no longer exist.
    pub fn retain(&mut self, exists: impl Fn(&ObjectRef) -> bool) {
        self.by_member.retain(&exists);
        self.received.retain(|workload, _| exists(workload));
        self.callers.retain(|callee, callers| {
            callers.retain(&exists);
            exists(callee)
        });
    }

    pub fn talks(&self, workload: &ObjectRef) -> bool {
        self.callers.contains_key(workload)
    }

    pub fn callers_of(&self, workload: &ObjectRef) -> impl Iterator<Item = &ObjectRef> + use<'_> {
        self.callers.get(workload).into_iter().flatten()
    }

    pub fn tells_members_apart(&self, workload: &ObjectRef) -> bool {
        self.by_member.contains(workload)
    }
}
