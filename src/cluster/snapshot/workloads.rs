//! The problem's workloads, with their routing, and the links that observed flows make between them.

use std::{collections::HashMap, sync::Arc};

use super::{SnapshotInputs, occupants::Occupants};
use crate::{
    api::{comm_graph::Topology, object_ref::ObjectRef},
    cluster::{
        eligibility,
        label_index::LabelIndex,
        objects::{pod::Pod, service::Locality},
    },
    partition::model::{Link, Routing, Workload, WorkloadId},
    traffic::observation::{End, Flow},
};

/// The most links that one flow between two sets of StatefulSet members is spread over.
const MAX_PAIRS: usize = 1024;

/// Each workload's identifier in the problem. A StatefulSet whose members the traffic tells apart has one for each.
#[derive(Default)]
pub struct WorkloadIds {
    by_name: HashMap<Arc<str>, WorkloadId>,
    of_workload: HashMap<ObjectRef, Vec<WorkloadId>>,
}

/// Builds [`WorkloadIds`] as pods are added.
pub struct WorkloadsBuilder<'a> {
    inputs: &'a SnapshotInputs<'a>,
    routed_locally: Vec<&'a ObjectRef>,
    pub workload_ids: WorkloadIds,
    pub workloads: Vec<Workload>,
}

impl<'a> WorkloadsBuilder<'a> {
    pub fn new(inputs: &'a SnapshotInputs<'a>, occupants: &'a Occupants, index: &LabelIndex<'_>) -> Self {
        let mut routed_locally = Vec::new();
        for namespace in inputs.cluster.services.namespaces() {
            for service in inputs.cluster.services.within(namespace).filter(|service| service.locality != Locality::Any)
            {
                let selected = index.matching(&service.selector).into_iter().map(|class| &occupants.classes[class]);
                let local = selected.filter(|class| {
                    class.sample.namespace == *namespace
                        && keeps_traffic_local(service.locality, inputs.graph.spec.topology, &class.sample)
                });
                routed_locally.extend(local.map(|class| &class.workload));
            }
        }
        routed_locally.sort();
        Self { inputs, routed_locally, workload_ids: WorkloadIds::default(), workloads: Vec::new() }
    }

    pub fn id_of(&mut self, pod: &Pod, workload: &ObjectRef) -> WorkloadId {
        let routing = if self.routed_locally.binary_search(&workload).is_ok() { Routing::Local } else { Routing::Even };
        // Where callers reach the nearest member, which member that is does not matter.
        let apart = routing == Routing::Even && self.inputs.call_graph.tells_members_apart(workload);
        let workload_ids = self.workload_ids.of_workload.entry(workload.clone()).or_default();
        let id = workload_ids.first().copied().filter(|_| !apart).unwrap_or_else(|| {
            let name: Arc<str> = if apart { member_name(workload, &pod.name) } else { workload.to_string() }.into();
            *self.workload_ids.by_name.entry(name.clone()).or_insert_with(|| {
                self.workloads.push(Workload { name, routing, least_price: 0.0 });
                workload_ids.push(WorkloadId::at(self.workloads.len() - 1));
                WorkloadId::at(self.workloads.len() - 1)
            })
        });
        let price = &mut self.workloads[id.index()].least_price;
        *price = price.max(eligibility::least_price(self.inputs.cluster, pod));
        id
    }
}

/// Whether a Service with this setting keeps calls to the pod within the caller's node or zone.
pub fn keeps_traffic_local(locality: Locality, topology: Topology, pod: &Pod) -> bool {
    match (topology, locality) {
        (_, Locality::Any) | (Topology::Node, Locality::SameZone) => false,
        // Linkerd reads only the hints for zones.
        (Topology::Node, Locality::SameNode) => {
            !pod.containers.iter().any(|container| container.name == "linkerd-proxy")
        }
        _ => true,
    }
}

/// Spreads traffic evenly between two sets, as positions in each and a share. Past `most` pairs, each member of the
/// larger set is paired with one of the other, and not with all.
pub fn pairs(callers: usize, callees: usize, most: usize) -> impl Iterator<Item = (usize, usize, f64)> {
    let all = callers * callees;
    let pairs = if all > most { callers.max(callees) } else { all };
    (0..pairs).map(move |pair| {
        (pair % callers, if pairs == all { pair / callers } else { pair % callees }, 1.0 / pairs as f64)
    })
}

fn member_name(workload: &ObjectRef, pod: &str) -> String {
    format!("{}/pod/{pod}", workload.namespace)
}

impl WorkloadIds {
    pub fn named(&self, name: &str) -> Option<WorkloadId> {
        self.by_name.get(name).copied()
    }

    /// The links that a flow stands for; none if either end has no pod now.
    pub fn links(&self, flow: &Flow) -> impl Iterator<Item = Link> + use<'_> {
        let (callers, callees) = (self.of_end(&flow.from), self.of_end(&flow.to));
        let count = flow.count;
        pairs(callers.len(), callees.len(), MAX_PAIRS).map(move |(from, to, share)| Link {
            from: callers[from],
            to: callees[to],
            count: count * share,
        })
    }

    fn of_end(&self, end: &End) -> &[WorkloadId] {
        let workload_ids = self.of_workload.get(&end.workload).map_or(&[][..], Vec::as_slice);
        let member = end.pod.as_ref().filter(|_| workload_ids.len() > 1);
        member
            .and_then(|pod| self.by_name.get(&*member_name(&end.workload, &pod.name)))
            .map_or(workload_ids, std::slice::from_ref)
    }
}
