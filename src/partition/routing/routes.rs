//! The Services whose callers prefer near endpoints, as a search sees them: what a move is worth, and whether it
//! overloads a replica.

use std::cell::Cell;

use smallvec::SmallVec;

use super::{
    Shares,
    callers::{Callers, Route, TOLERANCE},
    demand::{Demand, Outcome, Place, Presence, View},
};
use crate::partition::model::{Locality, NodeId, Problem, ServiceId, WorkloadId};

/// The price of overload, as multiples of the cost of all the Service's traffic: for having any, for each multiple of
/// the mean by which the hottest replica is over the limit, and for the share of the traffic that is over it.
const OVERLOAD_PRICES: [f64; 3] = [0.1, 0.2, 1.0];

/// The replica that a change would take furthest past what it may have.
#[derive(Clone, Copy, Debug)]
pub struct Overload {
    pub service: ServiceId,
    pub node: NodeId,
    /// By how much, as a multiple of the mean.
    pub excess: f64,
}

/// What a route saves, less the price of its overload, and the load on its hottest replica as far as that is allowed.
#[derive(Clone, Copy, Debug)]
struct Worth {
    net: f64,
    hottest: f64,
}

/// Every route under one placement.
#[derive(Clone, Debug)]
pub struct Routes<'a> {
    problem: &'a Problem,
    callers: Callers,
    demands: Vec<Demand>,
    /// Each route's [`Routes::worth`], once it has been asked for.
    worths: Vec<Cell<Option<Worth>>>,
}

impl<'a> Routes<'a> {
    pub fn new(problem: &'a Problem, placement: &[NodeId], callers: Callers) -> Self {
        let mut demands = vec![Demand::default(); callers.routes.len()];
        for (pod, &node) in problem.pods.iter().zip(placement).filter(|(pod, _)| pod.serves) {
            for &(route, presence) in callers.of(pod.workload) {
                demands[route].shift(presence, None, Some((node, problem.zone_of(node))));
            }
        }
        Self { problem, worths: vec![Cell::new(None); demands.len()], callers, demands }
    }

    /// Whether a move of one of this workload's pods can change a route.
    pub fn concern(&self, workload: WorkloadId) -> bool {
        !self.callers.of(workload).is_empty()
    }

    /// Whether a move of one workload's pod can change what a move of the other's is worth.
    pub fn interact(&self, one: WorkloadId, other: WorkloadId) -> bool {
        self.callers.of(one).iter().any(|(at, _)| self.callers.of(other).iter().any(|(own, _)| own == at))
    }

    /// The workloads that call a Service, heaviest first.
    pub fn callers(&self, service: ServiceId) -> &[WorkloadId] {
        &self.callers.by_service[service.index()]
    }

    /// What each route saves against sending every request between zones, less the price of its overload.
    pub fn worths(&self) -> impl Iterator<Item = f64> {
        (0..self.demands.len()).map(|at| self.present_worth(at).net)
    }

    /// What it is worth that a replica goes from `from`, or from nowhere, to `to`. Below the limit, each multiple of
    /// the mean on a hottest replica has the price `unevenness`.
    pub fn saving(&self, workload: WorkloadId, from: Option<NodeId>, to: NodeId, unevenness: f64) -> f64 {
        self.saving_of(self.callers.of(workload), from, to, unevenness)
    }

    /// The same for several replicas of each of several workloads, which go together.
    pub fn saving_of_all(
        &self,
        replicas: impl Iterator<Item = (WorkloadId, i64)>,
        from: NodeId,
        to: NodeId,
        unevenness: f64,
    ) -> f64 {
        let mut sums: SmallVec<[(usize, Presence); 64]> = SmallVec::new();
        for (workload, count) in replicas {
            for &(at, presence) in self.callers.of(workload) {
                let index = sums.iter().position(|&(other, _)| other == at).unwrap_or_else(|| {
                    sums.push((at, Presence::default()));
                    sums.len() - 1
                });
                sums[index].1 = sums[index].1.plus(presence, count);
            }
        }
        self.saving_of(&sums, Some(from), to, unevenness)
    }

    fn saving_of(&self, presences: &[(usize, Presence)], from: Option<NodeId>, to: NodeId, unevenness: f64) -> f64 {
        let (from, to, mut saving) = (from.map(|node| self.place(node)), Some(self.place(to)), 0.0);
        for &(at, presence) in presences.iter().filter(|_| from != to) {
            let mut view = self.demands[at].unsummed();
            view.shift(presence, from, to);
            let (after, before) = (self.worth(&self.callers.routes[at], &view), self.present_worth(at));
            saving += after.net - before.net - unevenness * (after.hottest - before.hottest);
        }
        saving
    }

    /// The part of that which is less overload and not less traffic, with the Service that it cools most.
    pub fn relief(&self, workload: WorkloadId, from: NodeId, to: NodeId) -> (f64, Option<ServiceId>) {
        let (mut total, mut most) = (0.0, (0.0, None));
        for (at, after) in self.changes(workload, Some(from), to) {
            let route = &self.callers.routes[at];
            let price = |view: &View<'_>| self.overload(route, view, route.setting, view.outcome(route.setting));
            let relief =
                if route.narrowest.is_none() { price(&self.demands[at].present()) - price(&after) } else { 0.0 };
            total += relief;
            most = if relief > most.0 { (relief, Some(route.service)) } else { most };
        }
        (total, most.1)
    }

    /// Whether, under the settings in force, the change takes no replica past the limit and makes none that is past it
    /// hotter. A replica that joins hot ones, and so cools them, may be as hot as they were.
    pub fn allow(&self, workload: WorkloadId, from: NodeId, to: NodeId) -> bool {
        self.overloads(workload, from, to).next().is_none()
    }

    /// Whether a new replica on `node` leaves the hottest replica of every Service within the limit, or no hotter.
    pub fn allow_new(&self, workload: WorkloadId, node: NodeId) -> bool {
        let limit = self.problem.max_load.unwrap_or(f64::INFINITY);
        self.changes(workload, None, node).all(|(at, after)| {
            let (setting, before) = (self.callers.routes[at].setting, self.demands[at].present());
            // One more endpoint lowers the mean, and so raises every load without sending anyone a request more.
            let was = before.outcome(setting).hottest * after.endpoints() / before.endpoints();
            after.outcome(setting).hottest <= limit.max(was) + TOLERANCE
        })
    }

    /// What stands against such a change, for each Service.
    pub fn overloads(&self, workload: WorkloadId, from: NodeId, to: NodeId) -> impl Iterator<Item = Overload> {
        let (from, to) = (self.place(from), self.place(to));
        let touched = self.callers.of(workload).iter().filter(move |_| from != to);
        touched.filter_map(move |&(at, presence)| self.overload_of(at, presence, from, to))
    }

    /// By how much `first`, a move of another pod, would lessen the sum of those.
    pub fn lessening(&mut self, change: (WorkloadId, NodeId, NodeId), first: (WorkloadId, NodeId, NodeId)) -> f64 {
        let [from, to, left, joined] = [change.1, change.2, first.1, first.2].map(|node| self.place(node));
        let mut lessening = 0.0;
        for &(at, other) in self.callers.of(first.0) {
            let Some(&(_, presence)) = self.callers.of(change.0).iter().find(|(own, _)| *own == at) else { continue };
            let excess = |this: &Self| this.overload_of(at, presence, from, to).map_or(0.0, |it| it.excess);
            lessening += excess(self);
            self.demands[at].shift(other, Some(left), Some(joined));
            lessening -= excess(self);
            self.demands[at].shift(other, Some(joined), Some(left));
        }
        lessening
    }

    fn overload_of(&self, at: usize, presence: Presence, from: Place, to: Place) -> Option<Overload> {
        let (Route { setting, service, .. }, demand) = (self.callers.routes[at], &self.demands[at]);
        let (limit, mut worst) = (self.problem.max_load?, None::<Overload>);
        let mut after = demand.unsummed();
        after.shift(presence, Some(from), Some(to));
        after.for_each_overloaded(setting, limit + TOLERANCE, |place, load| {
            let was = |place: Place| {
                let present = Some(demand.at(place)).filter(|it| it.endpoints > 0);
                present.map(|it| demand.present().load(place, it, setting))
            };
            let excess = load - limit.max(was(place).or_else(|| was(from)).unwrap_or(0.0)) - TOLERANCE;
            if excess > worst.map_or(0.0, |it| it.excess) {
                worst = Some(Overload { service, node: place.0, excess });
            }
        });
        worst
    }

    pub fn shift(&mut self, workload: WorkloadId, from: Option<NodeId>, to: NodeId) {
        let (from, to) = (from.map(|node| self.place(node)), Some(self.place(to)));
        for &(at, presence) in self.callers.of(workload).iter().filter(|_| from != to) {
            self.demands[at].shift(presence, from, to);
            self.worths[at].set(None);
        }
    }

    /// Rules out each setting that the placement has been led towards and has not made safe. Says whether there was one.
    ///
    /// A search needs a slope to follow, so overload only has a price. But a setting that overloads is never applied.
    pub fn drop_unsafe_settings(&mut self) -> bool {
        let mut any = false;
        for at in 0..self.demands.len() {
            let view = self.demands[at].present();
            while let route = &self.callers.routes[at]
                && route.narrowest.is_some()
                && let (best, _) = self.best_setting(route, &view)
                && view.outcome(best).hottest > route.limit
            {
                self.callers.routes[at].narrowest = Locality::ALL.into_iter().rfind(|&wider| wider < best);
                any = true;
            }
            self.worths[at].set(None);
        }
        any
    }

    /// The load on each Service's hottest replica, under the settings in force.
    pub fn hottest(&self) -> Vec<f64> {
        let mut loads = vec![1.0; self.problem.services.len()];
        self.each().for_each(|(route, view)| loads[route.service.index()] = view.outcome(route.setting).hottest);
        loads
    }

    /// Under its setting in force, a Service that passes both the limit and its load in `hottest` now costs at least
    /// `price` more.
    pub fn cap_loads(&mut self, hottest: &[f64], price: f64) {
        let limit = self.problem.max_load.unwrap_or(f64::INFINITY);
        for (route, worth) in self.callers.routes.iter_mut().zip(&self.worths) {
            route.cap = Some((hottest[route.service.index()].max(limit) + TOLERANCE, price));
            worth.set(None);
        }
    }

    pub(super) fn each(&self) -> impl Iterator<Item = (&Route, View<'_>)> {
        self.callers.routes.iter().zip(self.demands.iter().map(Demand::present))
    }

    /// The routes that a change touches, each as it would be afterwards.
    pub(super) fn changes(
        &self,
        workload: WorkloadId,
        from: Option<NodeId>,
        to: NodeId,
    ) -> impl Iterator<Item = (usize, View<'_>)> {
        let touched = if from == Some(to) { &[] } else { self.callers.of(workload) };
        touched.iter().map(move |&(at, presence)| {
            (at, self.demands[at].view(presence, from.map(|node| self.place(node)), Some(self.place(to))))
        })
    }

    pub(super) fn shares(&self, outcome: Outcome) -> Shares {
        let part = if self.problem.part_locality() == Locality::SameNode { outcome.on_node } else { outcome.in_zone };
        Shares { part, zone: outcome.in_zone }
    }

    /// The cost of the traffic that an outcome keeps within a part or a zone.
    fn saved(&self, route: &Route, outcome: Outcome) -> f64 {
        let Shares { part, zone } = self.shares(outcome);
        route.traffic * (part + self.problem.surcharge * zone)
    }

    fn present_worth(&self, at: usize) -> Worth {
        let worth =
            self.worths[at].get().unwrap_or_else(|| self.worth(&self.callers.routes[at], &self.demands[at].present()));
        self.worths[at].set(Some(worth));
        worth
    }

    fn worth(&self, route: &Route, view: &View<'_>) -> Worth {
        let worth = self.best_setting(route, view).1;
        let Some((cap, price)) = route.cap else { return worth };
        let excess = view.outcome(route.setting).hottest - cap;
        Worth { net: worth.net - if excess > 0.0 { price * (1.0 + excess) } else { 0.0 }, ..worth }
    }

    /// Of the settings that the route may have, the one that is worth most, and that worth.
    fn best_setting(&self, route: &Route, view: &View<'_>) -> (Locality, Worth) {
        let worth = |setting: Locality, outcome: Outcome| Worth {
            net: self.saved(route, outcome) - self.overload(route, view, setting, outcome),
            hottest: outcome.hottest.min(route.limit),
        };
        let Some(narrowest) = route.narrowest else {
            return (route.setting, worth(route.setting, view.outcome(route.setting)));
        };
        let mut best = (Locality::Any, Worth { net: f64::NEG_INFINITY, hottest: 1.0 });
        // A narrower setting never saves less, so the first that overloads nothing ends the search.
        for setting in Locality::ALL.into_iter().rev().filter(|&setting| setting <= narrowest) {
            let outcome = view.outcome(setting);
            let worth = worth(setting, outcome);
            best = if worth.net >= best.1.net { (setting, worth) } else { best };
            if outcome.hottest <= route.limit {
                break;
            }
        }
        best
    }

    fn overload(&self, route: &Route, view: &View<'_>, setting: Locality, outcome: Outcome) -> f64 {
        if outcome.hottest <= route.limit {
            return 0.0;
        }
        let excess = view.excess(setting, route.limit);
        let [any, hottest, share] = OVERLOAD_PRICES;
        let price = any + hottest * (outcome.hottest - route.limit) + share * excess / view.endpoints();
        price
            * route.traffic
            * if setting == Locality::SameZone || route.narrowest.is_none() {
                1.0 + self.problem.surcharge
            } else {
                1.0
            }
    }

    fn place(&self, node: NodeId) -> Place {
        (node, self.problem.zone_of(node))
    }
}
