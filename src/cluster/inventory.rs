//! Lists pods and Services for the sources of traffic.

use std::collections::BTreeSet;

use super::{cache::state::ClusterState, label_index::LabelIndex, scope::Scope};
use crate::{
    api::{comm_graph::CommGraphSpec, object_ref::ObjectRef},
    traffic::inventory::{Inventory, PodInfo, ServiceInfo},
};

pub fn inventory(cluster: &ClusterState, spec: &CommGraphSpec) -> Inventory {
    let scope = Scope::new(cluster, spec);
    let mut inventory = Inventory::default();
    for namespace in cluster.pods.namespaces() {
        let pods: Vec<_> = cluster.pods.within(namespace).filter_map(|pod| Some((pod, pod.node.clone()?))).collect();
        let first = inventory.pods.len();
        inventory.pods.extend(pods.iter().map(|(pod, node)| PodInfo {
            name: pod.name.clone(),
            uid: pod.uid.clone(),
            workload: cluster.workload_of(pod),
            node: node.clone(),
            addresses: pod.addresses.clone(),
            host_network: pod.host_network,
            selected: scope.selects(pod),
            serving: pod.is_serving(),
            created: pod.created,
            containers: pod.containers.clone(),
        }));
        let index = LabelIndex::new(pods.iter().map(|(pod, _)| &*pod.labels));
        for service in cluster.services.within(namespace) {
            let selected = index.matching(&service.selector).into_iter();
            let workloads: BTreeSet<_> = selected.map(|at| inventory.pods[first + at].workload.clone()).collect();
            let name = ObjectRef::new(namespace.clone(), "service", service.name.as_str());
            let addresses = service.addresses.clone();
            inventory.services.push(ServiceInfo { name, addresses, workloads: workloads.into_iter().collect() });
        }
    }
    inventory
}
