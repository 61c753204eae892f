//! Gives each edge to one source, so that two observers are never added.
//!
//! The choice must last across rounds. Sources lag by different amounts and catch up after a failure, so taking the
//! larger count in each round would count the same requests twice.

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::report::SourceReport;
use crate::{api::object_ref::ObjectRef, traffic::observation::Flow};

/// How long a healthy source keeps an edge on which it sees nothing.
const PATIENCE: Duration = Duration::from_secs(5 * 60);

/// Tells sources apart across changes of the spec.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SourceId(pub u64);

/// The source that counts each edge between two workloads.
#[derive(Default)]
pub struct EdgeOwners(FxHashMap<(ObjectRef, ObjectRef), EdgeOwner>);

struct EdgeOwner {
    source: SourceId,
    silent_rounds: u32,
}

impl EdgeOwners {
    /// Takes the flows out of `reports`. The first source to report an edge owns it; in one round, the first listed.
    pub fn merge(&mut self, reports: &mut [(SourceId, SourceReport)], interval: Duration) -> Vec<Flow> {
        if let [(_, only)] = reports {
            self.0.clear();
            return std::mem::take(&mut only.flows);
        }
        self.0.retain(|(from, _), claim| {
            let Some((_, report)) = reports.iter().find(|(source, _)| *source == claim.source) else { return false };
            claim.silent_rounds += u32::from(!report.failed && !report.unknown.contains(from));
            claim.silent_rounds <= 3 || interval * claim.silent_rounds <= PATIENCE
        });
        let mut merged = Vec::new();
        for (source, report) in reports {
            for flow in std::mem::take(&mut report.flows) {
                let edge = (flow.from.workload.clone(), flow.to.workload.clone());
                let claim = self.0.entry(edge).or_insert(EdgeOwner { source: *source, silent_rounds: 0 });
                if claim.source == *source {
                    claim.silent_rounds = 0;
                    merged.push(flow);
                }
            }
        }
        merged
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::kind::Kind;
    use crate::traffic::observation::End;

    /// The count that one round gives, where each of two sources saw so much of one edge, or failed.
    fn context(owners: &mut EdgeOwners, seen: [Option<f64>; 2]) -> f64 {
        let end = |name| End { workload: ObjectRef::new("shop", Kind::Deployment, name), pod: None };
        let report = |count: Option<f64>| {
            let flows = count.filter(|count| *count > 0.0).map(|count| Flow { from: end("a"), to: end("b"), count });
            SourceReport { flows: flows.into_iter().collect(), failed: count.is_none(), ..SourceReport::default() }
        };
        let mut reports = [(SourceId(0), report(seen[0])), (SourceId(1), report(seen[1]))];
        owners.merge(&mut reports, Duration::from_secs(60)).iter().map(|flow| flow.count).sum()
    }

    #[test]
    fn an_owner_that_fails_and_catches_up_is_not_added_to_the_other() {
        let mut owners = EdgeOwners::default();
        let mut total = context(&mut owners, [Some(10.0), Some(10.0)]);
        total += (0..20).map(|_| context(&mut owners, [None, Some(10.0)])).sum::<f64>();
        total += context(&mut owners, [Some(210.0), Some(10.0)]);
        assert_eq!(total, 220.0);
    }

    #[test]
    fn an_edge_passes_to_another_source_once_its_owner_has_long_been_silent() {
        let mut owners = EdgeOwners::default();
        context(&mut owners, [Some(10.0), Some(7.0)]);
        let counts = [(); 7].map(|()| context(&mut owners, [Some(0.0), Some(7.0)]));
        assert_eq!(counts, [0.0, 0.0, 0.0, 0.0, 0.0, 7.0, 7.0]);
    }
}
