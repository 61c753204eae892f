//! Who has been seen to call whom. It decides which outsiders attract pods, and who depends on a `Local` Service.

use std::collections::{BTreeMap, BTreeSet};

use crate::{api::object_ref::ObjectRef, routing::measured::MeasuredRouting, traffic::observation::Flow};

#[derive(Clone, Debug, Default)]
pub struct CallGraph {
    /// The callers of each workload that has sent or received traffic.
    callers: BTreeMap<ObjectRef, BTreeSet<ObjectRef>>,
    /// Workloads whose members the traffic tells apart.
    by_member: BTreeSet<ObjectRef>,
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

    /// Forgets the workloads that no longer exist.
    pub fn retain(&mut self, exists: impl Fn(&ObjectRef) -> bool) {
        self.by_member.retain(&exists);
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
