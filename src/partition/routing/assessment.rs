//! What each setting of each Service would save, and what it would do to the hottest replica.

use std::borrow::Cow;

use super::{
    Shares,
    callers::{Callers, TOLERANCE},
    routes::Routes,
};
use crate::partition::{
    model::{Chooser, Link, Locality, NodeId, Problem, ServiceId},
    plan::Move,
};

/// A setting is chosen only if it saves this share of the Service's traffic.
const WORTHWHILE: f64 = 0.01;

/// One Service under one placement. Each array has an item for each of [`Locality::ALL`].
#[derive(Clone, Debug, PartialEq)]
pub struct Assessment {
    pub service: ServiceId,
    pub traffic: f64,
    /// The shares of its traffic that stay local, counting only the callers that follow a setting.
    pub local: [Shares; 3],
    /// What one request costs, less a constant.
    costs: [f64; 3],
    followed: Locality,
    /// The load on the hottest replica, and its node.
    pub hottest: [(f64, NodeId); 3],
    /// Whether that load is within `max_load`.
    pub bears: [bool; 3],
    /// Whether the setting may be chosen: it overloads no replica now, nor after any of the moves to come.
    pub is_safe: [bool; 3],
}

impl Assessment {
    /// The narrowest setting that is safe, that some caller follows, and that saves enough. None saves more.
    pub fn best(&self) -> Locality {
        self.best_within(self.followed)
    }

    /// The same, unless `present` is narrower and overloads nothing: a setting is not taken back for a small gain.
    pub fn best_from(&self, present: Locality) -> Locality {
        if self.bears[present as usize] { self.best().max(present) } else { self.best() }
    }

    /// The best among those that are no narrower than `narrowest`.
    pub fn best_within(&self, narrowest: Locality) -> Locality {
        let cost = |setting: Locality| self.costs[setting as usize];
        let is_good =
            |setting: Locality| self.is_safe[setting as usize] && cost(Locality::Any) - cost(setting) > WORTHWHILE;
        Locality::ALL
            .into_iter()
            .rfind(|&setting| setting <= narrowest.min(self.followed) && is_good(setting))
            .unwrap_or_default()
    }
}

/// Every Service whose setting makes a difference to `links`, in order. `moves` are those still to come.
pub fn assess(problem: &Problem, placement: &[NodeId], links: &[Link], moves: &[Move]) -> Vec<Assessment> {
    let mut routes = Routes::new(problem, placement, Callers::new(problem, links, &[], true));
    let (mut assessments, mut limits) = (Vec::new(), Vec::new());
    for (route, view) in routes.each() {
        let local = Locality::ALL.map(|setting| routes.shares(view.outcome(setting)));
        let hottest = Locality::ALL.map(|setting| {
            let mut most = (0.0, NodeId(0));
            view.for_each_overloaded(setting, 0.0, |(node, _), load| {
                most = if load > most.0 || load == most.0 && node < most.1 { (load, node) } else { most };
            });
            most
        });
        assessments.push(Assessment {
            service: route.service,
            traffic: route.traffic,
            local,
            followed: route.followed,
            costs: local.map(|shares| shares.cost(problem)),
            hottest,
            bears: hottest.map(|(load, _)| problem.max_load.is_none_or(|limit| load <= limit + TOLERANCE)),
            is_safe: hottest.map(|(load, _)| load <= route.limit),
        });
        limits.push(route.limit);
    }
    for step in moves.iter().filter(|step| problem.pods[step.pod.index()].serves) {
        let workload = problem.pods[step.pod.index()].workload;
        for (at, view) in routes.changes(workload, Some(step.from), step.to) {
            for (is_safe, setting) in assessments[at].is_safe.iter_mut().zip(Locality::ALL) {
                *is_safe &= view.outcome(setting).hottest <= limits[at];
            }
        }
        routes.shift(workload, Some(step.from), step.to);
    }
    assessments
}

/// The problem in which each Service that the planner chooses for has its best setting.
pub fn with_best_settings<'a>(problem: &'a Problem, assessments: &[Assessment]) -> Cow<'a, Problem> {
    let mut chosen = Cow::Borrowed(problem);
    for assessment in assessments {
        let service = &problem.services[assessment.service.index()];
        if service.chooser == Chooser::Planner && service.setting != assessment.best_from(service.setting) {
            chosen.to_mut().services[assessment.service.index()].setting = assessment.best_from(service.setting);
        }
    }
    chosen
}
