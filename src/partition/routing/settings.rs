//! Chooses Services' settings. Load is passed on, so each is judged with the others, by all that it reaches.

use std::{borrow::Cow, sync::Arc};

use super::{
    callers::{Callers, Route},
    flow::{Change, Flow},
    outcome::Setting,
    routes::{Overload, worst_overload},
};
use crate::partition::{
    model::{Chooser, Link, Locality, NodeId, Problem, ServiceId},
    plan::Move,
};

/// A setting is chosen only if it saves this share of the Service's traffic.
const WORTHWHILE: f64 = 0.01;

/// A setting that differs from the one in force.
#[derive(Clone, Copy, Debug)]
pub struct NewSetting {
    pub service: ServiceId,
    pub setting: Locality,
    /// For one that is wider, what stands against the next narrower.
    pub overload: Option<Overload>,
}

/// The settings of one placement under some traffic. They start as those in force.
#[derive(Clone)]
pub struct Settings<'a> {
    problem: &'a Problem,
    callers: Arc<Callers>,
    flow: Flow,
    /// Each route's setting. The flow's own may be one that was only tried.
    chosen: Vec<Locality>,
    /// What each route was last refused for.
    refusals: Vec<Option<Overload>>,
}

impl<'a> Settings<'a> {
    pub fn new(problem: &'a Problem, placement: &[NodeId], links: &[Link]) -> Self {
        let callers = Arc::new(Callers::new(problem, links, &[], |service| service.chooser != Chooser::Owner));
        let (flow, refusals) = (Flow::in_force(problem, placement, callers.clone()), vec![None; callers.routes.len()]);
        Self { problem, chosen: callers.routes.iter().map(|route| route.setting).collect(), callers, flow, refusals }
    }

    /// Widens the planner's settings until they overload no replica that would be cooler without them. `allowance` gives
    /// the multiple of its limit that a Service with so much traffic may seem to have.
    pub fn withdraw(&mut self, allowance: impl Fn(f64) -> f64) {
        let (callers, limit) = (self.callers.clone(), |route: &Route| route.max_load * allowance(route.traffic));
        let ours: Vec<_> = self.routes(|id| self.is_chosen(id)).map(|at| (at, self.locality(at))).collect();
        let without: Vec<_> = ours.iter().map(|&(route, _)| set(route, Locality::Any)).collect();
        let reverted = self.flow.reached(&[], &without).map(|(at, with, without)| (at, without, with));
        if worst_overload(&callers, reverted, None, limit).is_some() {
            self.flow.commit(&without);
            ours.iter().for_each(|&(route, _)| self.chosen[route] = Locality::Any);
            self.narrow_to(&ours, limit, f64::NEG_INFINITY);
        }
    }

    /// Gives each Service the narrowest setting up to `wanted` that saves enough, and that overloads no replica, now or
    /// after any of `moves`.
    pub fn narrow(&mut self, wanted: impl Fn(ServiceId) -> Locality, moves: &[Move]) {
        let wanted = |route: &Route| route.service.map_or(Locality::Any, |id| wanted(id).min(route.followed));
        let mut wanted: Vec<(usize, Locality)> = self.callers.routes.iter().map(wanted).enumerate().collect();
        let start = self.clone();
        loop {
            self.narrow_to(&wanted, |route| route.limit, WORTHWHILE);
            let mut culprits = self.in_the_way_of(moves, &start);
            if culprits.is_empty() {
                return;
            }
            for route in culprits.drain(..) {
                wanted[route].1 = self.locality(route).wider().unwrap_or_default();
            }
            *self = start.clone();
        }
    }

    /// Those that differ from the settings in force, in the order of their Services.
    pub fn changes(&self) -> Vec<NewSetting> {
        let change = |service: ServiceId| {
            let at = self.callers.route_of(service)?;
            let (setting, overload) = (self.locality(at), self.refusals[at]);
            (setting != self.callers.routes[at].setting).then_some(NewSetting { service, setting, overload })
        };
        (0..self.problem.services.len()).map(ServiceId::at).filter_map(change).collect()
    }

    /// The overload for which a narrower setting was last refused to the Service.
    pub fn refusal(&self, service: ServiceId) -> Option<Overload> {
        self.refusals[self.callers.route_of(service)?]
    }

    /// One setting can make another safe, so this goes on until none changes.
    fn narrow_to(&mut self, wanted: &[(usize, Locality)], limit: impl Fn(&Route) -> f64, worthwhile: f64) {
        let (callers, mut has_changed) = (self.callers.clone(), true);
        while std::mem::take(&mut has_changed) {
            for &(route, narrowest) in wanted {
                let present = self.locality(route);
                for setting in Locality::ALL.into_iter().rev().filter(|&it| present < it && it <= narrowest) {
                    let change = [set(route, setting)];
                    let overload = worst_overload(&callers, self.flow.reached(&[], &change), None, &limit);
                    self.refusals[route] = overload.or(self.refusals[route]);
                    if overload.is_none() && self.saving(route, setting) > worthwhile {
                        self.flow.commit(&change);
                        (self.chosen[route], has_changed) = (setting, true);
                        break;
                    }
                }
            }
        }
    }

    /// What the setting saves against none, in all that it reaches, for each request of its Service.
    fn saving(&mut self, route: usize, setting: Locality) -> f64 {
        let (without, with) = ([set(route, Locality::Any)], [set(route, setting)]);
        let reached = self.flow.reached(&without, &with);
        let saved: f64 = reached.map(|(_, without, with)| with.saved - without.saved).sum();
        let Route { traffic, widest, .. } = self.callers.routes[route];
        if widest == Locality::Any || setting <= widest {
            return saved / traffic;
        }
        // A setting that goes beyond what callers do by themselves is set against an even deal, as any other is.
        let demand = self.flow.demand(route);
        saved / traffic + demand.outcome(Locality::Any).0.cost(self.problem)
            - demand.outcome(widest).0.cost(self.problem)
    }

    /// The routes that have been narrowed since `start`, and under which one of `moves` would overload a replica.
    fn in_the_way_of(&self, moves: &[Move], start: &Self) -> Vec<usize> {
        let is_narrowed = |at: usize| self.locality(at) != start.locality(at);
        let (mut flow, mut culprits) = (self.flow.clone(), Vec::new());
        for step in moves.iter().filter(|step| self.problem.pods[step.pod.index()].serves) {
            let workload = self.problem.pods[step.pod.index()].workload;
            let change = [Change::Move { workload, from: Some(step.from), to: step.to }];
            if self.callers.concern(workload) {
                let moved = Some(change[0]);
                for reached in flow.reached(&[], &change).filter(|(at, ..)| !culprits.contains(at)).collect::<Vec<_>>()
                {
                    if worst_overload(&self.callers, [reached].into_iter(), moved, |route| route.limit).is_some() {
                        culprits.push(reached.0);
                    }
                }
                flow.commit(&change);
            }
        }
        // Where the overloaded Service has kept its own setting, the nearest new ones upstream are to blame.
        let (mut blamed, mut is_seen) = (Vec::new(), vec![false; self.callers.routes.len()]);
        while let Some(at) = culprits.pop() {
            if std::mem::replace(&mut is_seen[at], true) {
                continue;
            }
            let upstream =
                self.callers.routes[at].calls.iter().filter_map(|it| self.callers.passes_on[it.from.index()]);
            if is_narrowed(at) { blamed.push(at) } else { culprits.extend(upstream.map(|(route, _)| route)) }
        }
        blamed
    }

    fn routes(&self, is_wanted: impl Fn(ServiceId) -> bool) -> impl Iterator<Item = usize> {
        (0..self.callers.routes.len()).filter(move |&at| self.callers.routes[at].service.is_some_and(&is_wanted))
    }

    fn is_chosen(&self, service: ServiceId) -> bool {
        self.problem.services[service.index()].chooser == Chooser::Planner
    }

    fn locality(&self, route: usize) -> Locality {
        self.chosen[route]
    }
}

fn set(route: usize, locality: Locality) -> Change {
    Change::Set { route, setting: Setting::Fixed(locality) }
}

/// The problem in which each Service that the planner chooses for has its best setting. One that is in force is not
/// taken back for a small gain.
pub fn with_best_settings<'a>(problem: &'a Problem, placement: &[NodeId], links: &[Link]) -> Cow<'a, Problem> {
    let mut chosen = Cow::Borrowed(problem);
    if problem.services.iter().any(|service| service.chooser == Chooser::Planner) {
        let mut settings = Settings::new(problem, placement, links);
        settings.withdraw(|_| 1.0);
        settings.narrow(|service| problem.services[service.index()].narrowest_choice(), &[]);
        for NewSetting { service, setting, .. } in settings.changes() {
            chosen.to_mut().services[service.index()].setting = setting;
        }
    }
    chosen
}
