//! Translates what pods ask of their neighbours, and our own safety floors, into the algorithms' rules.

mod services;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use fixedbitset::FixedBitSet;

use super::{
    SnapshotInputs,
    counters::{Counted, CounterBuilder, DomainSpec},
    label_index::LabelIndex,
    occupants::{OccupantKind, Occupants},
};
use crate::{
    api::object_ref::ObjectRef,
    cluster::objects::pod_affinity::{PodRules, PodTerm, Spread},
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
    /// How many zones there are. No workload can be spread over more.
    zones: i32,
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
        let zones = inputs.cluster.nodes.iter().map(|node| node.zone()).collect::<BTreeSet<_>>().len() as i32;
        let mut builder = Self { inputs, occupants, index, counters, rules, by_workload, zones };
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
        builder.services();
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
    /// `nodes` are those that may take it.
    pub fn for_new_pod(&self, class: usize, nodes: Option<&FixedBitSet>) -> Vec<Rule> {
        let mut rules = self.for_move(class, false);
        rules.retain_mut(|rule| {
            let own = self.counters.counted_in[class].contains(&rule.counter);
            rule.predicate = match rule.predicate {
                Predicate::NoMore => Predicate::Spread { max_skew: own.into(), min_domains: 1, overlaps: false },
                Predicate::StayNear => Predicate::Require { or_first: true },
                Predicate::AtMost { pods } => {
                    // It must run somewhere, so it is spread over no more domains than it can reach.
                    let domains = self.counters.domains_among(rule.counter, nodes);
                    if domains < 2 {
                        return false;
                    }
                    Predicate::AtMost { pods: pods.max(self.replicas(class).div_ceil(domains)) }
                }
                predicate => predicate,
            };
            true
        });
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
                zones: false,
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

    /// How many replicas the class's workload has, or is about to have.
    fn replicas(&self, class: usize) -> u32 {
        let workload = &self.occupants.classes[class].workload;
        let classes = &self.by_workload[workload];
        let running = self.occupants.of_classes(classes).filter(|it| it.kind == OccupantKind::InProblem).count();
        let new = self.occupants.new_pods.iter().filter(|class| classes.contains(class)).count();
        let wanted = self.inputs.cluster.controller(workload).map(|controller| controller.replicas.unsigned_abs());
        // The extra pods of a rollout or a scale-in are about to go.
        wanted.filter(|wanted| *wanted > 0).unwrap_or((running + new) as u32)
    }

    fn floors(&mut self, class: usize) {
        let (replicas, safety) = (self.replicas(class), &self.inputs.graph.spec.safety);
        let classes = self.by_workload[&self.occupants.classes[class].workload].clone();
        for (least, domains, kind) in [
            (safety.min_nodes, DomainSpec::default(), RuleKind::MinNodes),
            (safety.min_zones.min(self.zones), DomainSpec::zones(), RuleKind::MinZones),
        ] {
            if least > 1 && replicas > 1 {
                let counter = self.counters.counter(domains, &classes, Counted::InProblem);
                self.add(class, counter, Predicate::AtMost { pods: replicas.div_ceil(least.unsigned_abs()) }, kind);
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
}
