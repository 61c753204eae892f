//! Adds up one source's traffic in one round, in bounded memory.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::resolver::{Endpoint, Resolver, WorkloadIndex};
use crate::{
    api::{kind::Kind, object_ref::ObjectRef},
    format::excerpt,
    traffic::{
        formats::{
            members::MemberShares,
            reading::{Name, Reading, Side},
        },
        left_out::{LeftOut, Omission},
        observation::Flow,
    },
};

/// Past this many pairs, interchangeable replicas are folded into their workloads.
const MAX_POD_PAIRS: usize = 50_000;

/// The most edges in a round, after folding.
const MAX_EDGES: usize = 500_000;

/// Unresolved names are counted up to this many.
const MAX_UNRESOLVED: usize = 10_000;

/// For each workload, the workloads that a source has a series of its calls to.
pub type Callees = BTreeMap<ObjectRef, BTreeSet<ObjectRef>>;

/// A counter that has had to leave some traffic out.
#[derive(Debug, thiserror::Error)]
#[error("there are more edges than the limit of {MAX_EDGES}; select fewer pods")]
pub struct TooManyEdges;

/// Counts between endpoints, and the names that stood for none.
pub struct FlowCounter<'a> {
    pub resolver: &'a Resolver<'a>,
    counts: FxHashMap<(Endpoint, Endpoint), f64>,
    folded: bool,
    calls: FxHashSet<(WorkloadIndex, WorkloadIndex)>,
    /// The names that had traffic and resolved to nothing.
    pub unresolved: BTreeSet<String>,
    pub left_out: LeftOut,
}

impl<'a> FlowCounter<'a> {
    pub fn new(resolver: &'a Resolver<'a>) -> Self {
        let (counts, calls, unresolved, left_out) = Default::default();
        Self { resolver, counts, folded: false, calls, unresolved, left_out }
    }

    /// Counts a series, or notes why it is left out.
    pub fn add_reading(&mut self, reading: &Reading, count: f64) {
        match reading.omission {
            Some(why) => self.left_out.add(why, reading.omitted_end(), count),
            None => drop(self.add_named(&reading.from, &reading.to, count)),
        }
        if let Some(Omission::Unnamed(Side::Caller) | Omission::Unlabelled(Side::Caller)) = reading.omission {
            self.add_unknown_caller(&self.resolver.resolve(&reading.to, None), count);
        }
    }

    /// Notes where the traffic of a caller that cannot be named went.
    pub fn add_unknown_caller(&mut self, callees: &[(Endpoint, f64)], count: f64) {
        for (callee, share) in callees {
            self.left_out.add_callee(self.resolver.workload(callee.workload), count * share);
        }
    }

    /// Counts an edge between two names, or notes the name that does not resolve. Says whether both did.
    pub fn add_named(&mut self, from: &Name, to: &Name, count: f64) -> bool {
        let (callers, callees) = (self.resolver.resolve(from, None), self.resolver.resolve(to, None));
        if !callers.is_empty() && !callees.is_empty() {
            self.add(&callers, &callees, count);
            return true;
        }
        // A name that talks only to pods which we do not select is no concern of this graph.
        let mut known = callers.iter().chain(&callees).peekable();
        if known.peek().is_some() && !known.any(|(endpoint, _)| self.resolver.is_selected(*endpoint)) {
            self.left_out.add(Omission::Unselected, &"", count);
        } else if count > 0.0 {
            self.add_unknown_caller(&callees, count);
            self.left_out.add(Omission::Unmatched, &unmatched(if callees.is_empty() { to } else { from }), count);
            for (name, _) in [(from, callers), (to, callees)].into_iter().filter(|(_, found)| found.is_empty()) {
                self.note_unresolved(name);
            }
        }
        false
    }

    /// Counts an edge, if either end is selected. A count of zero shows only that the source knows of both ends.
    pub fn add(&mut self, callers: &[(Endpoint, f64)], callees: &[(Endpoint, f64)], count: f64) {
        for (from, from_share) in callers {
            // What a proxy hands to its own application is not traffic between pods.
            for (to, to_share) in callees.iter().filter(|(to, _)| to != from || to.pod.is_none()) {
                let count = count * from_share * to_share;
                if self.resolver.is_selected(*from) || self.resolver.is_selected(*to) {
                    self.calls.insert((from.workload, to.workload));
                    self.left_out.counted += count;
                    self.add_pair(*from, *to, count);
                } else {
                    self.left_out.add(Omission::Unselected, &"", count);
                }
            }
        }
        if !self.folded && self.counts.len() > MAX_POD_PAIRS {
            self.folded = true;
            for ((from, to), count) in std::mem::take(&mut self.counts) {
                self.add_pair(from, to, count);
            }
        }
    }

    fn add_pair(&mut self, from: Endpoint, to: Endpoint, count: f64) {
        let pair = if self.folded { (self.resolver.fold(from), self.resolver.fold(to)) } else { (from, to) };
        if count > 0.0 && self.check().is_ok() {
            let total = self.counts.entry(pair).or_default();
            *total = (*total + count).min(f64::from(f32::MAX));
        }
    }

    /// Divides the calls to each workload among its members, as they have `received` them.
    pub fn divide_among_members(&mut self, received: &Self) {
        let resolver = self.resolver;
        let member = |end: &Endpoint| resolver.fold(*end).pod;
        let edge = |(from, to): &(Endpoint, Endpoint)| (from.workload, to.workload);
        let members = MemberShares::new(
            received.counts.iter().filter_map(|(pair, count)| Some((edge(pair), member(&pair.1)?, *count))),
            self.counts.iter().map(|(pair, count)| (edge(pair), pair.1.pod, *count)),
        );
        let unnamed = self.counts.keys().filter(|(_, to)| to.pod.is_none());
        let divided: Vec<_> = unnamed.filter_map(|it| Some((*it, members.of(&edge(it), it.0.pod.as_ref())?))).collect();
        let counts: Vec<_> = divided.iter().map(|(pair, _)| self.counts.remove(pair).unwrap_or_default()).collect();
        for (((from, to), shares), count) in divided.into_iter().zip(counts) {
            for (pod, share) in shares {
                // Which replica called which member is not known, and must not look measured.
                self.add_pair(resolver.fold(from), Endpoint { pod: pod.copied(), ..to }, count * share);
            }
        }
    }

    /// Notes a name that had traffic and resolves to nothing.
    pub fn note_unresolved(&mut self, name: &Name) {
        if self.unresolved.len() < MAX_UNRESOLVED {
            self.unresolved.insert(unmatched(name));
        }
    }

    /// Fails if there are more than [`MAX_EDGES`], so that some traffic is not counted.
    pub fn check(&self) -> Result<(), TooManyEdges> {
        if self.counts.len() > MAX_EDGES { Err(TooManyEdges) } else { Ok(()) }
    }

    /// The share of the selected workloads that are an end of some edge, if any is selected.
    pub fn coverage(&self) -> Option<f64> {
        let selected: FxHashSet<_> = self.resolver.selected_pods().map(|(_, endpoint)| endpoint.workload).collect();
        let named: FxHashSet<_> = self.calls.iter().flat_map(|(from, to)| [*from, *to]).collect();
        (!selected.is_empty()).then(|| selected.intersection(&named).count() as f64 / selected.len() as f64)
    }

    /// Who calls whom, whether or not they did in this round.
    pub fn callees(&self) -> Callees {
        let mut callees = Callees::new();
        for (from, to) in &self.calls {
            callees
                .entry(self.resolver.workload(*from).clone())
                .or_default()
                .insert(self.resolver.workload(*to).clone());
        }
        callees
    }

    /// The traffic, in order of caller and callee.
    pub fn flows(&self) -> Vec<Flow> {
        let flow = |((from, to), count): (&(Endpoint, Endpoint), &f64)| Flow {
            from: self.resolver.end(*from),
            to: self.resolver.end(*to),
            count: *count,
        };
        let mut flows: Vec<_> = self.counts.iter().map(flow).collect();
        flows.sort_unstable_by(|a, b| (&a.from, &a.to).cmp(&(&b.from, &b.to)));
        flows
    }
}

/// How to show a name that resolves to nothing.
pub fn unmatched(name: &Name) -> String {
    // We may well have a workload of that name. It is the pod that we lack.
    let pod = (name.may_be_remote && name.kind != Some(Kind::Service))
        .then(|| Name { workload: String::new(), ..name.clone() });
    excerpt(&pod.as_ref().filter(|pod| !pod.is_empty()).unwrap_or(name).to_string(), 400)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::traffic::{inventory::Inventory, testing::pod};

    #[test]
    fn many_pairs_fold_into_workloads_but_keep_stateful_members_and_the_total() {
        let replicas = (0..250).map(|number| pod("shop/deployment/web", &format!("web-{number}"), number));
        let members = (0..250).map(|number| pod("shop/statefulset/db", &format!("db-{number}"), number));
        let inventory = Inventory { pods: replicas.chain(members).collect(), services: Vec::new() };
        let resolver = Resolver::new(&inventory, &[]);
        let places: Vec<Vec<_>> = resolver.selected_pods().map(|(_, endpoint)| vec![(endpoint, 1.0)]).collect();
        let mut counter = FlowCounter::new(&resolver);
        for caller in &places[..250] {
            places[250..].iter().for_each(|callee| counter.add(caller, callee, 1.0));
        }
        let flows = counter.flows();
        assert_eq!(flows.len(), 250);
        assert!(flows.iter().all(|flow| flow.from.pod.is_none() && flow.to.pod.is_some() && flow.count == 250.0));
    }
}
