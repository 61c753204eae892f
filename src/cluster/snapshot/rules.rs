//! Translates what pods ask of their neighbours, and our own safety floors, into the algorithms' rules.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{
    SnapshotInputs,
    counters::{Counted, CounterBuilder, DomainSpec},
    occupants::{OccupantKind, Occupants},
};
use crate::{
    api::{keys, object_ref::ObjectRef},
    cluster::{
        label_index::LabelIndex,
        objects::{
            pod_affinity::{PodRules, PodTerm, Spread},
            service::Locality,
        },
    },
    partition::model::{CounterId, Predicate, Rule, RuleKind},
};

/// Collects the rules of each class that has a pod to move or to place.
pub struct RuleBuilder<'a> {
    inputs: &'a SnapshotInputs<'a>,
    occupants: &'a Occupants,
    index: &'a LabelIndex<'a>,
    pub counters: CounterBuilder<'a>,
    /// `None` for a class that needs no rules.
    rules: Vec<Option<Vec<Rule>>>,
    by_workload: HashMap<&'a ObjectRef, Vec<usize>>,
}

impl<'a> RuleBuilder<'a> {
    pub fn new(
        inputs: &'a SnapshotInputs<'a>,
        occupants: &'a Occupants,
        index: &'a LabelIndex<'a>,
        counters: CounterBuilder<'a>,
        placeable: &BTreeSet<usize>,
    ) -> Self {
        let mut by_workload: HashMap<_, Vec<usize>> = HashMap::new();
        for (at, class) in occupants.classes.iter().enumerate() {
            by_workload.entry(&class.workload).or_default().push(at);
        }
        let rules = (0..occupants.classes.len()).map(|class| placeable.contains(&class).then(Vec::new)).collect();
        let mut builder = Self { inputs, occupants, index, counters, rules, by_workload };
        let with_ports: Vec<usize> =
            builder.classes().filter(|at| !builder.pod_rules(*at).host_ports.is_empty()).collect();
        for &class in placeable {
            builder.host_ports(class, &with_ports);
            builder.affinity(class);
            builder.own_terms(class);
            builder.spread(class);
            builder.floors(class);
        }
        builder.terms_of_others();
        builder.local_services();
        builder
    }

    /// The rules for moving a pod of the class. `overlaps` says that the old pod outlives the new one's start.
    pub fn for_move(&self, class: usize, overlaps: bool) -> Vec<Rule> {
        let mut rules = self.rules[class].clone().unwrap_or_default();
        for rule in &mut rules {
            if let Predicate::Spread { overlaps: flag, .. } = &mut rule.predicate {
                *flag = overlaps;
            }
        }
        rules
    }

    /// The rules for placing a new pod. It has no node to compare with, so "no worse" becomes "as good as any".
    pub fn for_new_pod(&self, class: usize) -> Vec<Rule> {
        let mut rules = self.for_move(class, false);
        for rule in &mut rules {
            let own = self.counters.counted_in[class].contains(&rule.counter);
            rule.predicate = match rule.predicate {
                Predicate::NoMore => Predicate::Spread { max_skew: own.into(), min_domains: 1, overlaps: false },
                Predicate::StayNear => Predicate::Require { or_first: true },
                predicate => predicate,
            };
        }
        rules
    }

    fn classes(&self) -> std::ops::Range<usize> {
        0..self.occupants.classes.len()
    }

    fn pod_rules(&self, class: usize) -> &'a PodRules {
        &self.occupants.classes[class].sample.requirements.pod_rules
    }

    fn add(&mut self, class: usize, counter: CounterId, predicate: Predicate, kind: RuleKind) {
        let rule = Rule { counter, predicate, kind };
        if let Some(rules) = self.rules[class].as_mut().filter(|rules| !rules.contains(&rule)) {
            rules.push(rule);
        }
    }

    /// The classes that a term matches, in order.
    fn matching(&self, term: &PodTerm) -> Vec<usize> {
        let mut classes = term.selector.as_ref().map(|selector| self.index.matching(selector)).unwrap_or_default();
        classes.retain(|class| {
            let namespace = &*self.occupants.classes[*class].sample.namespace;
            term.namespaces.iter().any(|listed| listed == namespace)
                || term.namespace_selector.as_ref().is_some_and(|s| self.inputs.cluster.namespace_matches(namespace, s))
        });
        classes
    }

    fn host_ports(&mut self, class: usize, with_ports: &[usize]) {
        let own = &self.pod_rules(class).host_ports;
        let clashes = |other: &usize| {
            own.iter().any(|port| self.pod_rules(*other).host_ports.iter().any(|theirs| port.clashes_with(theirs)))
        };
        if !own.is_empty() {
            let clashing: Vec<usize> = with_ports.iter().copied().filter(clashes).collect();
            let counter = self.counters.counter(DomainSpec::default(), &clashing, Counted::All);
            self.add(class, counter, Predicate::Avoid, RuleKind::HostPort);
        }
    }

    /// The scheduler counts only the pods that match every one of a pod's required affinity terms.
    fn affinity(&mut self, class: usize) {
        let terms = &self.pod_rules(class).affinity;
        let in_both = |mut kept: Vec<usize>, other: Vec<usize>| {
            kept.retain(|class| other.binary_search(class).is_ok());
            kept
        };
        let Some(partners) = terms.iter().map(|term| self.matching(term)).reduce(in_both) else { return };
        // The first pod of a set that only wants itself may go anywhere. One that is terminating is still a first.
        let alone = self
            .occupants
            .of_classes(&partners)
            .enumerate()
            .all(|(at, o)| at == 0 && o.kind == OccupantKind::InProblem);
        let or_first = alone && partners.contains(&class);
        for term in terms {
            let counter = self.counters.counter(DomainSpec::by(&term.topology_key), &partners, Counted::Staying);
            self.add(class, counter, Predicate::Require { or_first }, RuleKind::PodAffinity);
        }
    }

    fn own_terms(&mut self, class: usize) {
        let own = self.pod_rules(class);
        for (terms, counted, predicate, kind) in [
            (&own.anti_affinity, Counted::All, Predicate::Avoid, RuleKind::PodAntiAffinity),
            (&own.preferred_anti_affinity, Counted::Staying, Predicate::NoMore, RuleKind::Preference),
            (&own.preferred_affinity, Counted::Staying, Predicate::StayNear, RuleKind::Preference),
        ] {
            for term in terms {
                let matching = self.matching(term);
                let counter = self.counters.counter(DomainSpec::by(&term.topology_key), &matching, counted);
                self.add(class, counter, predicate, kind);
            }
        }
    }

    fn spread(&mut self, class: usize) {
        let requirements = &self.occupants.classes[class].sample.requirements;
        for constraint in &requirements.pod_rules.spread {
            let Spread { term, hard, max_skew, min_domains, .. } = constraint;
            let alike = requirements.pod_rules.spread.iter().filter(|other| other.hard == *hard);
            let domains = DomainSpec {
                key: Some(&term.topology_key),
                labelled: alike.map(|other| other.term.topology_key.as_str()).collect(),
                selected_by: constraint.honours_affinity.then_some(&requirements.node_rules),
                tolerated_by: constraint.honours_taints.then_some(&requirements.node_rules),
            };
            let matching = self.matching(term);
            let counter = self.counters.counter(domains, &matching, Counted::Staying);
            if *hard {
                let predicate = Predicate::Spread { max_skew: *max_skew, min_domains: *min_domains, overlaps: false };
                self.add(class, counter, predicate, RuleKind::TopologySpread);
            } else {
                self.add(class, counter, Predicate::NoMore, RuleKind::Preference);
            }
        }
    }

    fn floors(&mut self, class: usize) {
        let replicas = self.by_workload[&self.occupants.classes[class].workload].clone();
        if self.occupants.of_classes(&replicas).nth(1).is_none() && !self.occupants.new_pods.contains(&class) {
            return;
        }
        let safety = &self.inputs.graph.spec.safety;
        for (least, domains, kind) in [
            (safety.min_nodes, DomainSpec::default(), RuleKind::MinNodes),
            (safety.min_zones, DomainSpec::by(keys::ZONE), RuleKind::MinZones),
        ] {
            if least > 1 {
                let counter = self.counters.counter(domains, &replicas, Counted::InProblem);
                self.add(class, counter, Predicate::Floor { domains: least.unsigned_abs() }, kind);
            }
        }
    }

    /// The terms that other pods have about a class bind it too: it may not join those that shun it, or desert
    /// those that want it near.
    fn terms_of_others(&mut self) {
        let mut holders: BTreeMap<(&PodTerm, bool, RuleKind), Vec<usize>> = BTreeMap::new();
        for class in self.classes() {
            let own = self.pod_rules(class);
            for (terms, attracts, kind) in [
                (&own.anti_affinity, false, RuleKind::PodAntiAffinity),
                (&own.preferred_anti_affinity, false, RuleKind::Preference),
                (&own.affinity, true, RuleKind::PodAffinity),
                (&own.preferred_affinity, true, RuleKind::Preference),
            ] {
                terms.iter().for_each(|term| holders.entry((term, attracts, kind)).or_default().push(class));
            }
        }
        for ((term, attracts, kind), mut holders) in holders {
            holders.dedup();
            let (matching, domains) = (self.matching(term), DomainSpec::by(&term.topology_key));
            if matching.iter().all(|class| self.rules[*class].is_none()) {
                continue;
            }
            let hard = kind == RuleKind::PodAntiAffinity;
            let held =
                self.counters.counter(domains.clone(), &holders, if hard { Counted::All } else { Counted::Staying });
            let (counter, predicate) = if attracts {
                (self.counters.counter(domains, &matching, Counted::Staying), Predicate::Anchor { dependants: held })
            } else {
                (held, if hard { Predicate::Avoid } else { Predicate::NoMore })
            };
            matching.into_iter().for_each(|class| self.add(class, counter, predicate, kind));
        }
    }

    /// A caller of an `internalTrafficPolicy: Local` Service needs an endpoint on its own node. Where the traffic
    /// shows no caller at all, it may be that we cannot see them, so every pod is taken for one.
    fn local_services(&mut self) {
        let (cluster, classes) = (self.inputs.cluster, &self.occupants.classes);
        for namespace in cluster.services.namespaces() {
            for service in cluster.services.within(namespace).filter(|s| s.locality == Locality::OnlySameNode) {
                let mut endpoints = self.index.matching(&service.selector);
                endpoints.retain(|class| classes[*class].sample.namespace == *namespace);
                let known =
                    endpoints.iter().flat_map(|class| self.inputs.call_graph.callers_of(&classes[*class].workload));
                let mut callers: BTreeSet<usize> =
                    known.filter_map(|w| self.by_workload.get(w)).flatten().copied().collect();
                if callers.is_empty() {
                    callers.extend(self.classes());
                }
                // An endpoint that calls its own Service takes one along wherever it goes.
                let callers: Vec<usize> = callers.into_iter().filter(|c| endpoints.binary_search(c).is_err()).collect();
                endpoints.retain(|class| classes[*class].serving);
                let serving = self.counters.counter(DomainSpec::default(), &endpoints, Counted::Staying);
                let dependants = self.counters.counter(DomainSpec::default(), &callers, Counted::All);
                callers
                    .into_iter()
                    .for_each(|class| self.add(class, serving, Predicate::StayNear, RuleKind::LocalService));
                endpoints.into_iter().for_each(|class| {
                    self.add(class, serving, Predicate::Anchor { dependants }, RuleKind::LocalService)
                });
            }
        }
    }
}
