//! The rules that keep a move from changing what a Service's callers can reach.

use std::collections::BTreeSet;

use super::RuleBuilder;
use crate::{
    api::keys,
    cluster::objects::service::Service,
    partition::model::{Predicate, RuleKind},
    routing::has_automatic_hints,
    snapshot::counters::{Counted, DomainSpec},
};

/// The labels that Kubernetes, or a mesh's webhook, copies from a node to its pods.
const TOPOLOGY_LABELS: [&str; 4] =
    [keys::ZONE, keys::OLD_ZONE, "topology.kubernetes.io/region", "kubernetes.io/hostname"];

impl RuleBuilder<'_> {
    pub(super) fn services(&mut self) {
        let (cluster, classes) = (self.inputs.cluster, &self.occupants.classes);
        for namespace in cluster.services.namespaces() {
            for service in cluster.services.within(namespace) {
                let mut endpoints = self.index.matching(&service.selector);
                endpoints.retain(|class| classes[*class].sample.namespace == *namespace);
                self.topology_selector(service, &endpoints);
                if service.external_local {
                    self.external_local(&endpoints);
                }
                if service.automatic_hints && !service.headless {
                    self.automatic_hints(&endpoints);
                }
                if service.internal_local {
                    self.internal_local(endpoints);
                }
            }
        }
    }

    /// In another domain the replacement would have another label, and the Service would lose it.
    fn topology_selector(&mut self, service: &Service, endpoints: &[usize]) {
        for key in TOPOLOGY_LABELS.into_iter().filter(|key| service.selector.mentions(key)) {
            let counter = self.counters.counter(DomainSpec::by(key), &[], Counted::InProblem);
            endpoints.iter().for_each(|&class| self.add(class, counter, Predicate::Stay, RuleKind::ServiceTopology));
        }
    }

    /// The hints keep calls in their zone only while the endpoints are spread as they are.
    fn automatic_hints(&mut self, endpoints: &[usize]) {
        let zones = self.occupants.serving_nodes(endpoints, self.counters.nodes).map(|node| node.zone());
        if has_automatic_hints(self.inputs.cluster, zones) {
            let counter = self.counters.counter(DomainSpec::zones(), &[], Counted::InProblem);
            endpoints.iter().for_each(|&class| self.add(class, counter, Predicate::Stay, RuleKind::TopologyHints));
        }
    }

    /// A load balancer deals evenly among zones and nodes, however many endpoints each has.
    fn external_local(&mut self, endpoints: &[usize]) {
        for domains in [DomainSpec::default(), DomainSpec::zones()] {
            let counter = self.counters.counter(domains, endpoints, Counted::Staying);
            if self.counters.domains_among(counter, None) > 1 {
                endpoints
                    .iter()
                    .for_each(|&class| self.add(class, counter, Predicate::NoMore, RuleKind::ExternalTraffic));
            }
        }
    }

    /// A caller of an `internalTrafficPolicy: Local` Service needs an endpoint on its own node. Where the traffic
    /// shows no caller at all, it may be that we cannot see them, so every pod is taken for one.
    fn internal_local(&mut self, mut endpoints: Vec<usize>) {
        let classes = &self.occupants.classes;
        let known = endpoints.iter().flat_map(|class| self.inputs.call_graph.callers_of(&classes[*class].workload));
        let mut callers: BTreeSet<usize> = known.filter_map(|w| self.by_workload.get(w)).flatten().copied().collect();
        if callers.is_empty() {
            callers.extend(self.classes());
        }
        // An endpoint that calls its own Service takes one along wherever it goes.
        let callers: Vec<usize> = callers.into_iter().filter(|c| endpoints.binary_search(c).is_err()).collect();
        endpoints.retain(|class| classes[*class].serving);
        let serving = self.counters.counter(DomainSpec::default(), &endpoints, Counted::Staying);
        let dependants = self.counters.counter(DomainSpec::default(), &callers, Counted::All);
        callers.into_iter().for_each(|class| self.add(class, serving, Predicate::StayNear, RuleKind::LocalService));
        for class in endpoints {
            self.add(class, serving, Predicate::Anchor { dependants }, RuleKind::LocalService);
        }
    }
}
