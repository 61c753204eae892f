//! Judges [`Rule`]s against the pod counts of a placement.

use super::{
    model::{CounterId, DomainId, NodeId, Predicate, Problem, Rule, Shape},
    tally::Tally,
};

/// The value of every counter of a problem.
#[derive(Clone, Debug)]
pub(super) struct Counts<'a> {
    problem: &'a Problem,
    tallies: Vec<Tally<DomainId>>,
    /// The same before any move.
    initial: Vec<Tally<DomainId>>,
}

/// One counter as a moving pod sees it.
struct View<'t> {
    tally: &'t Tally<DomainId>,
    domains: u32,
    /// The domain in which the moving pod is counted, if it is counted at all.
    own: Option<DomainId>,
}

impl View<'_> {
    fn all(&self, domain: Option<DomainId>) -> u32 {
        domain.map_or(0, |domain| self.tally.get(domain))
    }

    fn others(&self, domain: Option<DomainId>) -> u32 {
        self.all(domain) - u32::from(domain.is_some() && domain == self.own)
    }

    fn covered(&self) -> u32 {
        self.tally.entries().len() as u32
    }

    /// Whether one more pod in `target`, if it `counts`, stays within `max_skew` of the emptiest domain.
    fn spreads(&self, target: Option<DomainId>, counts: bool, max_skew: u32, min_domains: u32) -> bool {
        let least = if self.domains < min_domains || self.covered() < self.domains {
            0
        } else {
            let others = |&(domain, count): &(DomainId, u32)| count - u32::from(Some(domain) == self.own);
            self.tally.entries().iter().map(others).min().unwrap_or(0)
        };
        target.is_some() && self.others(target) + u32::from(counts) - least <= max_skew
    }
}

impl<'a> Counts<'a> {
    /// Counts only the pods outside the problem.
    pub fn new(problem: &'a Problem) -> Self {
        let mut tallies = vec![Tally::default(); problem.counters.len()];
        for (tally, counter) in tallies.iter_mut().zip(&problem.counters) {
            counter.fixed.iter().for_each(|&(domain, count)| tally.add(domain, count));
        }
        Self { problem, tallies, initial: Vec::new() }
    }

    /// Takes the present counts as those before any move.
    pub fn start(&mut self) {
        self.initial.clone_from(&self.tallies);
    }

    pub fn add(&mut self, shape: &Shape, node: NodeId) {
        for &counter in &shape.counted_in {
            if let Some(domain) = self.domain(counter, node) {
                self.tallies[counter.index()].add(domain, 1);
            }
        }
    }

    pub fn shift(&mut self, shape: &Shape, from: NodeId, to: NodeId) {
        for &counter in &shape.counted_in {
            let (from, to) = (self.domain(counter, from), self.domain(counter, to));
            if from != to {
                let tally = &mut self.tallies[counter.index()];
                from.into_iter().for_each(|domain| tally.remove(domain));
                to.into_iter().for_each(|domain| tally.add(domain, 1));
            }
        }
    }

    /// Whether `rule` lets a pod of `shape` go to `to`. The pod is still counted at `from`; a new one has no `from`.
    pub fn allows(&self, rule: &Rule, shape: &Shape, from: Option<NodeId>, to: NodeId) -> bool {
        let source = from.and_then(|node| self.domain(rule.counter, node));
        let target = self.domain(rule.counter, to);
        let is_new = from.is_none();
        let view = self.view(rule.counter, shape, source);
        match rule.predicate {
            Predicate::Avoid => view.all(target) == 0,
            Predicate::Require { or_first } => {
                let is_first = || view.tally.total() == u32::from(view.own.is_some());
                target.is_some() && (view.others(target) > 0 || or_first && (is_new || source == target) && is_first())
            }
            Predicate::Spread { max_skew, min_domains, overlaps } => {
                let counts = shape.counted_in.contains(&rule.counter);
                view.spreads(target, counts, max_skew, min_domains)
                    && (!overlaps || View { own: None, ..view }.spreads(target, counts, max_skew, min_domains))
            }
            Predicate::NoMore => is_new || view.others(target) <= view.others(source),
            Predicate::StayNear => view.others(source) == 0 || view.others(target) > 0,
            Predicate::Anchor { dependants } => {
                let empties_source = source.is_some() && source != target && view.others(source) == 0;
                !empties_source || self.view(dependants, shape, source).others(source) == 0
            }
            Predicate::AtMost { pods } => {
                let has_room = |domain| {
                    let all = view.all(target);
                    all < pods || all < self.initial[rule.counter.index()].get(domain)
                };
                (!is_new && source == target) || target.is_some_and(has_room)
            }
            Predicate::Stay => is_new || source == target,
        }
    }

    fn view(&self, counter: CounterId, shape: &Shape, source: Option<DomainId>) -> View<'_> {
        View {
            tally: &self.tallies[counter.index()],
            domains: self.problem.counters[counter.index()].topology.domains,
            own: source.filter(|_| shape.counted_in.contains(&counter)),
        }
    }

    fn domain(&self, counter: CounterId, node: NodeId) -> Option<DomainId> {
        self.problem.counters[counter.index()].topology.domain_of[node.index()]
    }
}
