//! What each setting of each Service would save, and what it would do to the hottest replica.

use std::sync::Arc;

use super::{Shares, callers::Callers, flow::Flow};
use crate::partition::model::{Chooser, Link, Locality, NodeId, Problem, ServiceId};

/// A replica that gets less than this share of the mean is idle.
const IDLE: f64 = 0.01;

/// One Service under one placement, while every other has its setting in force. Each array has an item for each of
/// [`Locality::ALL`].
#[derive(Clone, Debug, PartialEq)]
pub struct Assessment {
    pub service: ServiceId,
    pub traffic: f64,
    /// The shares of its traffic that stay local, counting only the callers that follow a setting.
    pub local: [Shares; 3],
    /// The load on the hottest replica, and its node.
    pub hottest: [(f64, NodeId); 3],
    /// The nodes whose replicas get no traffic under its setting in force.
    pub idle: Vec<NodeId>,
}

/// Every Service whose setting makes a difference to `links`, in the order of their identifiers.
pub fn assess(problem: &Problem, placement: &[NodeId], links: &[Link]) -> Vec<Assessment> {
    let callers = Arc::new(Callers::new(problem, links, &[], |service| service.chooser != Chooser::Owner));
    let mut flow = Flow::in_force(problem, placement, callers.clone());
    flow.outcomes(&[]);
    let assess = |service: ServiceId| {
        let at = callers.route_of(service)?;
        let (route, demand) = (&callers.routes[at], flow.demand(at));
        let settings = Locality::ALL.map(|setting| setting.max(route.widest));
        let hottest = |setting| {
            let loads = demand.loads(setting).map(|(node, _, load)| (load, node));
            loads.max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(&a.1))).unwrap_or((0.0, NodeId(0)))
        };
        Some(Assessment {
            service,
            traffic: route.traffic,
            local: settings.map(|setting| demand.outcome(setting).0),
            hottest: settings.map(hottest),
            idle: demand
                .loads(settings[route.setting as usize])
                .filter(|&(.., load)| load < IDLE)
                .map(|(node, ..)| node)
                .collect(),
        })
    };
    (0..problem.services.len()).map(ServiceId::at).filter_map(assess).collect()
}
