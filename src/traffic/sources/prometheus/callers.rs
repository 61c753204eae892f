//! Notices the workloads whose series vanish while their pods run on.
//!
//! A Prometheus that cannot scrape some targets still answers with success. Their traffic is unknown, not zero.

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};

use crate::{
    api::object_ref::ObjectRef,
    traffic::resolve::{flow_counter::Callees, resolver::Resolver},
};

/// After this long, a workload with no series is taken to be idle: some proxies drop the series that do not change.
const PATIENCE: SignedDuration = SignedDuration::from_mins(10);

/// When each workload last had a series of its own calls, and to whom.
#[derive(Default)]
pub struct Callers(BTreeMap<ObjectRef, (Timestamp, BTreeSet<ObjectRef>)>);

impl Callers {
    /// Takes in a round's series. Gives the callers that have vanished with their callees, and a sentence about them.
    pub fn advance(
        &mut self,
        callees: Callees,
        resolver: &Resolver<'_>,
        now: Timestamp,
    ) -> (BTreeSet<ObjectRef>, String) {
        self.0.retain(|_, (seen, _)| now.duration_since(*seen) < PATIENCE);
        self.0.extend(callees.into_iter().map(|(caller, callees)| (caller, (now, callees))));
        // A pod that started since has perhaps just not called anyone yet.
        let silent = resolver.selected_pods().filter_map(|(pod, _)| {
            let (seen, callees) = self.0.get(&pod.workload)?;
            (pod.serving && pod.created < *seen && *seen < now).then_some((&pod.workload, callees))
        });
        let silent: BTreeMap<_, _> = silent.collect();
        let message = silent.keys().next().map(|first| {
            format!("the series of running workloads have vanished, such as {first}; check that they are still scraped")
        });
        let unknown = silent.into_iter().flat_map(|(caller, callees)| callees.iter().chain([caller]));
        (unknown.cloned().collect(), message.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::traffic::{inventory::Inventory, testing::pod};

    #[test]
    fn a_caller_whose_series_vanish_is_unknown_with_its_callees_for_a_while() {
        let pods = vec![pod("shop/deployment/web", "web-1", 1), pod("shop/deployment/db", "db-1", 2)];
        let calls = Callees::from([(pods[0].workload.clone(), [pods[1].workload.clone()].into())]);
        let inventory = Inventory { pods, services: Vec::new() };
        let (resolver, mut callers) = (Resolver::new(&inventory, &[]), Callers::default());
        let mut unknown =
            |calls, seconds| callers.advance(calls, &resolver, Timestamp::from_second(seconds).unwrap()).0.len();
        assert_eq!([unknown(calls, 100), unknown(Callees::new(), 130), unknown(Callees::new(), 700)], [0, 2, 0]);
    }
}
