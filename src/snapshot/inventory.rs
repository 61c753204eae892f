//! Lists pods and Services for the sources of traffic.

use std::collections::{BTreeSet, HashMap};

use super::{label_index::LabelIndex, scope::Scope};
use crate::{
    api::{comm_graph::CommGraphSpec, kind::Kind, object_ref::ObjectRef},
    cluster::{cache::state::ClusterState, objects::pod::Pod},
    traffic::inventory::{Inventory, PodInfo, ServiceInfo},
};

/// The owners whose pods are copies of each other. Any other, such as a database operator, may give each pod a role.
const REPLICATING: [Kind; 6] =
    [Kind::ReplicaSet, Kind::Deployment, Kind::DaemonSet, Kind::Job, Kind::ReplicationController, Kind::CloneSet];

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
            is_member: has_own_role(pod),
            node: node.clone(),
            addresses: pod.addresses.clone(),
            host_network: pod.host_network,
            selected: scope.selects(pod),
            serving: pod.is_serving(),
            created: pod.created,
            containers: pod.containers.clone(),
        }));
        let index = LabelIndex::new(pods.iter().map(|(pod, _)| &*pod.labels));
        let siblings = by_owner(pods.iter().map(|(pod, _)| &***pod));
        let mut divided = BTreeSet::new();
        for service in cluster.services.within(namespace) {
            let matching = index.matching(&service.selector);
            let selected = by_owner(matching.iter().map(|at| &**pods[*at].0));
            let (mut workloads, mut members) = (BTreeSet::new(), Vec::new());
            for at in matching {
                let (owner, workload) = (pods[at].0.owner_uid(), &inventory.pods[first + at].workload);
                if workload.is_pod() || selected[owner] == siblings[owner] {
                    workloads.insert(workload.clone());
                } else {
                    divided.insert(workload.clone());
                    members.push(first + at);
                }
            }
            let name = ObjectRef::new(namespace.clone(), Kind::Service, service.name.as_str());
            let (addresses, workloads) = (service.addresses.clone(), workloads.into_iter().collect());
            inventory.services.push(ServiceInfo { name, addresses, workloads, members });
        }
        // Pods that a Service tells apart are no copies of each other, whoever owns them.
        for pod in &mut inventory.pods[first..] {
            pod.is_member |= divided.contains(&pod.workload);
        }
    }
    inventory
}

fn has_own_role(pod: &Pod) -> bool {
    // A static pod is owned by its node, and is a workload by itself.
    pod.owner.as_ref().is_some_and(|owner| owner.object.kind != Kind::Node && !REPLICATING.contains(&owner.object.kind))
}

/// How many of the pods each owner has, by its UID.
fn by_owner<'a>(pods: impl Iterator<Item = &'a Pod>) -> HashMap<&'a str, usize> {
    let mut counts = HashMap::new();
    for pod in pods {
        *counts.entry(pod.owner_uid()).or_default() += 1;
    }
    counts
}
