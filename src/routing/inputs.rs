//! What the decisions on routing read of a snapshot.

use std::collections::BTreeSet;

use super::{
    Planes,
    services::{RoutedService, Services},
};
use crate::{
    api::comm_graph::CommGraph,
    cluster::cache::state::ClusterState,
    partition::model::{NodeId, Problem, ServiceId, WorkloadId},
};

pub struct RoutingInputs<'a> {
    pub cluster: &'a ClusterState,
    pub graph: &'a CommGraph,
    pub problem: &'a Problem,
    pub services: &'a Services,
    /// Where the pods are, with every move under way taken as done.
    pub placement: &'a [NodeId],
    /// Where they serve their traffic now.
    pub real: Vec<NodeId>,
    /// The workloads that have a move under way.
    pub arriving: BTreeSet<WorkloadId>,
}

impl RoutingInputs<'_> {
    pub fn service(&self, service: ServiceId) -> &RoutedService {
        &self.services.all[service.index()]
    }

    pub fn service_named(&self, name: &str) -> Option<ServiceId> {
        self.problem.services.iter().position(|service| *service.name == *name).map(ServiceId::at)
    }

    pub fn planes(&self) -> &Planes {
        &self.services.planes
    }
}
