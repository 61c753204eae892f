//! What the readers of traffic are told about the cluster: who is where, and under which names.

use std::{net::IpAddr, sync::Arc};

use jiff::Timestamp;

use crate::api::object_ref::ObjectRef;

/// The cluster's pods and Services at one moment.
#[derive(Clone, Debug, Default)]
pub struct Inventory {
    /// Every pod that is bound to a node and has not ended, selected or not.
    pub pods: Vec<PodInfo>,
    pub services: Vec<ServiceInfo>,
}

#[derive(Clone, Debug)]
pub struct ServiceInfo {
    pub name: ObjectRef,
    /// Its cluster IPs. A headless Service has none.
    pub addresses: Vec<IpAddr>,
    /// The workloads that it selects whole.
    pub workloads: Vec<ObjectRef>,
    /// The pods that it singles out of other workloads, such as a primary, by position in [`Inventory::pods`].
    pub members: Vec<usize>,
}

/// One pod.
#[derive(Clone, Debug)]
pub struct PodInfo {
    /// Its name. Its namespace is its workload's.
    pub name: Arc<str>,
    pub uid: Arc<str>,
    /// Its topmost known owner: a Deployment rather than its ReplicaSet. A bare pod is its own workload.
    pub workload: ObjectRef,
    /// Whether it differs from its workload's other pods, so that its traffic is its own and not theirs too.
    pub is_member: bool,
    /// The node that it is bound to.
    pub node: Arc<str>,
    /// Its addresses, the primary one first. A host-network pod has its node's.
    pub addresses: Vec<IpAddr>,
    /// Whether it shares its node's address.
    pub host_network: bool,
    /// Whether the CommGraph selects it. Only selected pods are scraped.
    pub selected: bool,
    /// Whether it is Ready and not terminating. One that is not may fail a scrape with nothing amiss.
    pub serving: bool,
    pub created: Timestamp,
    /// Its containers, native sidecars included.
    pub containers: Arc<[Container]>,
}

/// What tells a sidecar proxy from other containers.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Container {
    pub name: String,
    pub image: String,
    /// Its declared ports, each with its name or an empty string.
    pub ports: Vec<(String, u16)>,
}
