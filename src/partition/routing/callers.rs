//! Which Services need more than an even deal to be priced, and what each workload's replicas are to them.

use std::collections::BTreeMap;

use super::demand::{Presence, WHOLE};
use crate::partition::{
    lists::Lists,
    model::{Chooser, Link, Locality, Problem, ServiceId, WorkloadId},
};

/// Rounding must not turn "unchanged" into "raised".
pub(super) const TOLERANCE: f64 = 1e-7;
/// The planner keeps this far below the limit where it chooses the setting and several workloads call, so that a
/// small shift between them does not force the setting off again.
const MARGIN: f64 = 0.99;

/// One Service's traffic, and the settings that it may have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Route {
    pub service: ServiceId,
    pub traffic: f64,
    /// The narrowest setting that any caller follows.
    pub followed: Locality,
    /// The setting in force, and the narrowest that the planner may choose instead, if it chooses.
    pub setting: Locality,
    pub narrowest: Option<Locality>,
    /// The greatest load at which a setting may be chosen.
    pub limit: f64,
    /// A load past which overload has a further price, and that price.
    pub cap: Option<(f64, f64)>,
}

/// Who calls each such Service, and who its endpoints are. No placement changes this.
#[derive(Clone, Debug)]
pub struct Callers {
    pub(super) routes: Vec<Route>,
    /// For each workload, what one replica is to each route.
    presences: Lists<(usize, Presence)>,
    /// For each Service that has a route, the workloads that call it, heaviest first.
    pub(super) by_service: Vec<Vec<WorkloadId>>,
}

impl Callers {
    /// `new_pods` has the workload of each pod that is about to be placed. With `advises`, a Service that nobody has
    /// chosen for has a route too.
    pub fn new(problem: &Problem, links: &[Link], new_pods: &[WorkloadId], advises: bool) -> Self {
        let mut sizes = vec![0_u32; if problem.services.is_empty() { 0 } else { problem.workloads.len() }];
        let mut demands: BTreeMap<ServiceId, BTreeMap<WorkloadId, f64>> = BTreeMap::new();
        if !sizes.is_empty() {
            let serving = problem.pods.iter().filter(|pod| pod.serves).map(|pod| pod.workload);
            serving.chain(new_pods.iter().copied()).for_each(|workload| sizes[workload.index()] += 1);
            for link in links.iter().filter(|link| link.count > 0.0 && sizes[link.from.index()] > 0) {
                let Some(service) = problem.workloads[link.to.index()].service else { continue };
                *demands.entry(service).or_default().entry(link.from).or_default() += link.count;
            }
        }
        let (mut routes, mut by_service) = (Vec::new(), vec![Vec::new(); problem.services.len()]);
        let mut presences: BTreeMap<(WorkloadId, usize), Presence> = BTreeMap::new();
        for (id, callers) in demands {
            let service = &problem.services[id.index()];
            let is_open = service.chooser == Chooser::Planner || (advises && service.chooser == Chooser::Nobody);
            let follows = |caller: &WorkloadId| service.narrowest(&problem.workloads[caller.index()]);
            let narrowest = callers.keys().map(follows).max().unwrap_or_default();
            // One endpoint gets every request, whatever the setting.
            let endpoints: u32 = service.endpoints.iter().map(|workload| sizes[workload.index()]).sum();
            if endpoints < 2 || narrowest == Locality::Any || (!is_open && service.setting == Locality::Any) {
                continue;
            }
            let traffic: f64 = callers.values().sum();
            for (caller, count) in callers.iter().filter(|(caller, _)| follows(caller) != Locality::Any) {
                let presence = presences.entry((*caller, routes.len())).or_default();
                let kind =
                    if follows(caller) == Locality::SameNode { &mut presence.by_node } else { &mut presence.by_zone };
                *kind = (WHOLE * (count / traffic) / f64::from(sizes[caller.index()])).round() as i64;
            }
            service.endpoints.iter().for_each(|it| presences.entry((*it, routes.len())).or_default().endpoints = 1);
            let limit = problem.max_load.unwrap_or(f64::INFINITY);
            let is_close = is_open && callers.len() > 1 && f64::from(endpoints) > limit;
            let limit = if is_close { (limit * MARGIN).max(1.0) } else { limit } + TOLERANCE;
            by_service[id.index()].extend(callers.keys());
            by_service[id.index()].sort_by(|a, b| callers[b].total_cmp(&callers[a]));
            routes.push(Route {
                service: id,
                traffic,
                followed: narrowest,
                setting: service.setting,
                narrowest: is_open.then_some(narrowest),
                limit,
                cap: None,
            });
        }
        let presences = presences.iter().map(|(&(workload, route), &presence)| (workload.index(), (route, presence)));
        Self { routes, presences: Lists::new(sizes.len(), presences), by_service }
    }

    /// Whether `link` is priced here, and not as an edge whose calls are dealt evenly.
    pub fn routes(&self, problem: &Problem, link: &Link) -> bool {
        !self.routes.is_empty()
            && problem.workloads[link.to.index()].service.is_some_and(|service| {
                let follows = problem.services[service.index()].narrowest(&problem.workloads[link.from.index()]);
                !self.by_service[service.index()].is_empty() && follows != Locality::Any
            })
    }

    pub(super) fn of(&self, workload: WorkloadId) -> &[(usize, Presence)] {
        if self.routes.is_empty() { &[] } else { &self.presences[workload.index()] }
    }
}
