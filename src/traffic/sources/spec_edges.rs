//! `spec.edges`: running totals that any feeder writes.

use std::collections::BTreeMap;

use super::report::SourceReport;
use crate::{
    api::{comm_graph::Edge, object_ref::ObjectRef},
    traffic::{
        formats::reading::Name,
        resolve::{flow_counter::FlowCounter, resolver::Resolver},
    },
};

/// The whole of each edge's count.
pub fn whole<'a>(edges: &[Edge], resolver: &'a Resolver<'a>) -> FlowCounter<'a> {
    let mut counter = FlowCounter::new(resolver);
    for edge in edges {
        counter.add_named(&name(&edge.from), &name(&edge.to), edge.count.max(0) as f64);
    }
    counter
}

/// How much of each edge's total has been counted.
#[derive(Default)]
pub struct Totals(BTreeMap<(ObjectRef, ObjectRef), i64>);

impl Totals {
    /// What the totals have gained. With `baseline`, they are only noted.
    pub fn read(&mut self, edges: &[Edge], resolver: &Resolver<'_>, baseline: bool) -> SourceReport {
        let mut totals = BTreeMap::<_, i64>::new();
        for edge in edges {
            let total = totals.entry((edge.from.clone(), edge.to.clone())).or_default();
            *total = total.saturating_add(edge.count.max(0));
        }
        let mut counter = FlowCounter::new(resolver);
        for (ends, total) in &mut totals {
            let before = if baseline { *total } else { self.0.get(ends).copied().unwrap_or(0) };
            let counted = if before <= *total { before } else { 0 };
            // An edge may be written before its pods exist. Its traffic waits for them.
            if !counter.add_named(&name(&ends.0), &name(&ends.1), (*total - counted) as f64) {
                *total = counted;
            }
        }
        self.0 = totals;
        // Traffic that waits is offered again in every round, so only the totals say what share of all it is.
        let mut left_out = whole(edges, resolver).left_out;
        let share = counter.left_out.counted / left_out.counted.max(1.0);
        left_out.by_callee.values_mut().for_each(|count| *count *= share);
        SourceReport { baseline, left_out, ..counter.into() }
    }
}

fn name(object: &ObjectRef) -> Name {
    let namespace = object.namespace.to_string();
    if object.is_pod() {
        Name { namespace, pod: object.name.to_string(), ..Name::default() }
    } else {
        Name { namespace, kind: Some(object.kind.clone()), workload: object.name.to_string(), ..Name::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::traffic::{
        inventory::Inventory,
        testing::{pod, summary},
    };

    fn edge(from: &str, to: &str, count: i64) -> Edge {
        Edge { from: from.parse().unwrap(), to: to.parse().unwrap(), count }
    }

    fn shop() -> Inventory {
        let pods = vec![pod("shop/deployment/web", "web-1", 1), pod("shop/statefulset/db", "db-0", 2)];
        Inventory { pods, services: Vec::new() }
    }

    #[test]
    fn a_name_of_the_wrong_kind_is_unresolved() {
        let edges = [edge("shop/Deployment/web", "shop/pod/db-0", 5), edge("shop/deployment/web", "shop/job/db", 7)];
        let shop = shop();
        let resolver = Resolver::new(&shop, &[]);
        let counter = whole(&edges, &resolver);
        assert_eq!(summary(&counter.flows()), "web>db-0=5");
        assert_eq!(Vec::from_iter(counter.unresolved), ["shop/job/db"]);
    }

    #[test]
    fn a_total_counts_from_zero_waits_for_its_pods_and_may_reset() {
        let (mut totals, empty, shop) = (Totals::default(), Inventory::default(), shop());
        let mut gain = |count, inventory| {
            let edges = [edge("shop/deployment/web", "shop/statefulset/db", count)];
            summary(&totals.read(&edges, &Resolver::new(inventory, &[]), false).flows)
        };
        let gains = [gain(10, &empty), gain(12, &shop), gain(12, &shop), gain(20, &shop), gain(3, &shop)];
        assert_eq!(gains, ["", "web>db=12", "", "web>db=8", "web>db=3"]);
    }
}
