//! `spec.edges`: running totals that any feeder writes.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    directory::Directory,
    index::Index,
    observation::Flow,
    reading::Name,
    report::Report,
    tally::{Tally, TooManyEdges},
};
use crate::api::{comm_graph::Edge, object_ref::ObjectRef};

/// The whole of each edge's count as flows, and the names that match no workload, pod or Service.
pub fn resolve(edges: &[Edge], directory: &Directory) -> Result<(Vec<Flow>, Vec<ObjectRef>), TooManyEdges> {
    let index = Index::new(directory, &[]);
    let mut tally = Tally::new(&index);
    let mut unresolved = BTreeSet::new();
    for edge in edges {
        if !tally.add_named(&name(&edge.from), &name(&edge.to), edge.count as f64) {
            unresolved
                .extend([&edge.from, &edge.to].into_iter().filter(|it| index.resolve(&name(it), None).is_empty()));
        }
    }
    tally.check()?;
    Ok((tally.flows(), unresolved.into_iter().cloned().collect()))
}

/// How much of each edge's total has been counted.
#[derive(Default)]
pub(super) struct Totals(BTreeMap<(ObjectRef, ObjectRef), i64>);

impl Totals {
    /// What the totals have gained. With `baseline`, they are only noted.
    pub fn read(&mut self, edges: &[Edge], index: &Index<'_>, baseline: bool) -> Report {
        let mut totals = BTreeMap::<_, i64>::new();
        for edge in edges {
            let total = totals.entry((edge.from.clone(), edge.to.clone())).or_default();
            *total = total.saturating_add(edge.count.max(0));
        }
        let mut tally = Tally::new(index);
        for (ends, total) in &mut totals {
            let before = if baseline { *total } else { self.0.get(ends).copied().unwrap_or(0) };
            let counted = if before <= *total { before } else { 0 };
            // An edge may be written before its pods exist. Its traffic waits for them.
            if !tally.add_named(&name(&ends.0), &name(&ends.1), (*total - counted) as f64) {
                *total = counted;
            }
        }
        self.0 = totals;
        Report { baseline, ..tally.into() }
    }
}

fn name(object: &ObjectRef) -> Name {
    let namespace = object.namespace.to_string();
    if object.is_pod() {
        Name { namespace, pod: object.name.to_string(), ..Name::default() }
    } else {
        Name { namespace, kind: object.kind.to_string(), workload: object.name.to_string(), ..Name::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::traffic::testing::{pod, summary};

    fn edge(from: &str, to: &str, count: i64) -> Edge {
        Edge { from: from.parse().unwrap(), to: to.parse().unwrap(), count }
    }

    fn shop() -> Directory {
        let pods = vec![pod("shop/deployment/web", "web-1", 1), pod("shop/statefulset/db", "db-0", 2)];
        Directory { pods, services: Vec::new() }
    }

    #[test]
    fn a_name_of_the_wrong_kind_is_unresolved() {
        let edges = [edge("shop/Deployment/web", "shop/pod/db-0", 5), edge("shop/deployment/web", "shop/job/db", 7)];
        let (flows, unresolved) = resolve(&edges, &shop()).unwrap();
        assert_eq!(summary(&flows), "web>db-0=5");
        assert_eq!(unresolved, [edges[1].to.clone()]);
    }

    #[test]
    fn a_total_counts_from_zero_waits_for_its_pods_and_may_reset() {
        let (mut totals, empty, shop) = (Totals::default(), Directory::default(), shop());
        let mut gain = |count, directory| {
            let edges = [edge("shop/deployment/web", "shop/statefulset/db", count)];
            summary(&totals.read(&edges, &Index::new(directory, &[]), false).flows)
        };
        let gains = [gain(10, &empty), gain(12, &shop), gain(12, &shop), gain(20, &shop), gain(3, &shop)];
        assert_eq!(gains, ["", "web>db=12", "", "web>db=8", "web>db=3"]);
    }
}
