//! Describes the world to the readers of traffic.

use std::collections::BTreeSet;

use super::{label_index::LabelIndex, scope::Scope, world::World};
use crate::{
    api::{comm_graph::CommGraphSpec, object_ref::ObjectRef},
    traffic::directory::{Directory, Member},
};

pub fn directory(world: &World, spec: &CommGraphSpec) -> Directory {
    let scope = Scope::new(world, spec);
    let mut directory = Directory::default();
    for namespace in world.pods.namespaces() {
        let pods: Vec<_> = world.pods.within(namespace).filter_map(|pod| Some((pod, pod.node.clone()?))).collect();
        let first = directory.pods.len();
        directory.pods.extend(pods.iter().map(|(pod, node)| Member {
            name: pod.name.clone(),
            uid: pod.uid.clone(),
            workload: world.workload_of(pod),
            node: node.clone(),
            addresses: pod.addresses.clone(),
            host_network: pod.host_network,
            selected: scope.selects(pod),
            serving: pod.is_serving(),
            created: pod.created,
            containers: pod.containers.clone(),
        }));
        let index = LabelIndex::new(pods.iter().map(|(pod, _)| &*pod.labels));
        for service in world.services.within(namespace) {
            let selected = index.matching(&service.selector).into_iter();
            let workloads: BTreeSet<_> = selected.map(|at| directory.pods[first + at].workload.clone()).collect();
            let name = ObjectRef::new(namespace.clone(), "service", service.name.as_str());
            directory.services.push((name, workloads.into_iter().collect()));
        }
    }
    directory
}
