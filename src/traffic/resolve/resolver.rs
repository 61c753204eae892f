//! Finds the workload or pod that a source's name stands for. A name that could mean two things resolves to neither.

use std::net::{IpAddr, SocketAddr};

use jiff::Timestamp;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::{
    api::{kind::Kind, object_ref::ObjectRef},
    traffic::{
        formats::reading::Name,
        inventory::{Inventory, PodInfo, ServiceInfo},
        observation::{End, PodAt},
    },
};

/// The letters of the suffixes that Kubernetes generates for names.
pub const GENERATED: &str = "bcdfghjklmnpqrstvwxz2456789";

/// A workload's position in a [`Resolver`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WorkloadIndex(u32);

/// A pod's position in a [`Resolver`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PodIndex(u32);

/// An [`End`] in twelve bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Endpoint {
    pub workload: WorkloadIndex,
    /// Its pod, if that is known.
    pub pod: Option<PodIndex>,
}

/// The endpoints that a name stands for, each with its share of the traffic. Only a Service has several.
pub type Shares = Vec<(Endpoint, f64)>;

/// The cluster of one round, by name and by address.
#[derive(Default)]
pub struct Resolver<'a> {
    workloads: Vec<KnownWorkload<'a>>,
    pods: Vec<KnownPod<'a>>,
    workload_ids: FxHashMap<&'a ObjectRef, WorkloadIndex>,
    workloads_by_name: FxHashMap<&'a str, Vec<WorkloadIndex>>,
    pods_by_name: FxHashMap<&'a str, SmallVec<[PodIndex; 2]>>,
    pods_by_address: FxHashMap<IpAddr, SmallVec<[PodIndex; 2]>>,
    services_by_name: FxHashMap<&'a str, Vec<&'a ServiceInfo>>,
    services_by_address: FxHashMap<IpAddr, &'a ServiceInfo>,
}

struct KnownWorkload<'a> {
    name: &'a ObjectRef,
    selected: bool,
    live_pods: u32,
}

struct KnownPod<'a> {
    info: &'a PodInfo,
    workload: WorkloadIndex,
    missed: Option<Timestamp>,
}

impl<'a> Resolver<'a> {
    /// Indexes the live pods, and those that have `gone`.
    pub fn new(inventory: &'a Inventory, gone: &'a [(PodInfo, Timestamp)]) -> Self {
        let mut resolver = Self::default();
        inventory.pods.iter().for_each(|info| resolver.insert(info, None));
        gone.iter().for_each(|(info, missed)| resolver.insert(info, Some(*missed)));
        for service in &inventory.services {
            resolver.services_by_name.entry(&service.name.name).or_default().push(service);
            resolver
                .services_by_address
                .extend(service.addresses.iter().map(|address| (address.to_canonical(), service)));
        }
        resolver
    }

    fn insert(&mut self, info: &'a PodInfo, missed: Option<Timestamp>) {
        let workload = *self.workload_ids.entry(&info.workload).or_insert_with(|| {
            let id = WorkloadIndex(self.workloads.len() as u32);
            self.workloads.push(KnownWorkload { name: &info.workload, selected: false, live_pods: 0 });
            self.workloads_by_name.entry(&info.workload.name).or_default().push(id);
            id
        });
        self.workloads[workload.0 as usize].selected |= info.selected;
        self.workloads[workload.0 as usize].live_pods += u32::from(missed.is_none());
        let id = PodIndex(self.pods.len() as u32);
        self.pods.push(KnownPod { info, workload, missed });
        self.pods_by_name.entry(&info.name).or_default().push(id);
        for address in &info.addresses {
            self.pods_by_address.entry(address.to_canonical()).or_default().push(id);
        }
    }

    /// The live pods that the graph selects.
    pub fn selected_pods(&self) -> impl Iterator<Item = (&'a PodInfo, Endpoint)> {
        let pods = (0..).zip(&self.pods).filter(|(_, pod)| pod.info.selected && pod.missed.is_none());
        pods.map(|(id, pod)| (pod.info, self.endpoint(PodIndex(id))))
    }

    /// Whether the graph selects this pod, or any pod of this workload.
    pub fn is_selected(&self, endpoint: Endpoint) -> bool {
        endpoint.pod.map_or(self.workloads[endpoint.workload.0 as usize].selected, |id| self.pod(id).info.selected)
    }

    pub fn workload(&self, id: WorkloadIndex) -> &'a ObjectRef {
        self.workloads[id.0 as usize].name
    }

    /// `endpoint` without its pod, unless that has an identity of its own.
    pub fn fold(&self, endpoint: Endpoint) -> Endpoint {
        let is_bare = self.workload(endpoint.workload).is_pod();
        Endpoint { pod: endpoint.pod.filter(|id| is_bare || self.pod(*id).info.is_member), ..endpoint }
    }

    /// `endpoint` by name.
    pub fn end(&self, endpoint: Endpoint) -> End {
        let info = endpoint.pod.map(|id| self.pod(id).info);
        let pod =
            info.map(|info| PodAt { name: info.name.clone(), node: info.node.clone(), is_member: info.is_member });
        End { workload: self.workload(endpoint.workload).clone(), pod }
    }

    /// What `name` stands for; empty if nothing. An address means the pod that had it at `as_of`, or else has it now,
    /// or else the Service whose cluster IP it is.
    pub fn resolve(&self, name: &Name, as_of: Option<Timestamp>) -> Shares {
        if name.may_be_remote && !name.pod.is_empty() {
            // A linked cluster has workloads and StatefulSet members of the same names, but other addresses.
            let pod = self.pod_named(&name.namespace, &name.pod, name.address);
            return pod.map_or_else(|| self.behind_service(name), |id| vec![(self.endpoint(id), 1.0)]);
        }
        let whole = |workload| Endpoint { workload, pod: None };
        let workload = self.workload_named(&name.namespace, name.kind.as_ref(), &name.workload);
        let pod = match name.address {
            Some(address) if name.pod.is_empty() => self.pod_at(address, as_of),
            _ => self.pod_named(&name.namespace, &name.pod, None),
        };
        // Where the two disagree, the pod is the agent that was scraped.
        let pod = pod.map(|id| self.endpoint(id)).filter(|endpoint| workload.is_none_or(|id| id == endpoint.workload));
        let endpoint = pod.or(workload.or_else(|| self.owner_by_prefix(&name.namespace, &name.pod)).map(whole));
        match endpoint {
            Some(endpoint) => self.singled_out(endpoint, &name.service).unwrap_or_else(|| vec![(endpoint, 1.0)]),
            // Istio takes a pod for its own workload unless its name is generated, which an operator's seldom is.
            None => match self.pod_named(&name.namespace, &name.workload, None).filter(|_| name.kind.is_none()) {
                Some(id) => vec![(self.endpoint(id), 1.0)],
                None => self.behind_service(name),
            },
        }
    }

    /// The members of a whole workload that `service` selects, if it selects only some.
    fn singled_out(&self, whole: Endpoint, service: &str) -> Option<Shares> {
        let namespace = &self.workload(whole.workload).namespace;
        let service = self.services_by_name.get(service)?.iter().find(|it| it.name.namespace == *namespace)?;
        let members: Vec<_> = self.members(service).filter(|member| member.workload == whole.workload).collect();
        let shares = members.iter().map(|member| (*member, 1.0 / members.len() as f64));
        (whole.pod.is_none() && !members.is_empty()).then(|| shares.collect())
    }

    fn members(&self, service: &ServiceInfo) -> impl Iterator<Item = Endpoint> {
        service.members.iter().map(|position| self.endpoint(PodIndex(*position as u32)))
    }

    /// Whether Kubernetes made up the name of this pod, or `None` if no namespace has such a pod.
    pub fn has_generated_name(&self, pod: &str) -> Option<bool> {
        Some(self.pods_by_name.get(pod)?.iter().any(|id| self.fold(self.endpoint(*id)).pod.is_none()))
    }

    fn pod(&self, id: PodIndex) -> &KnownPod<'a> {
        &self.pods[id.0 as usize]
    }

    fn endpoint(&self, id: PodIndex) -> Endpoint {
        Endpoint { workload: self.pod(id).workload, pod: Some(id) }
    }

    fn is_in(&self, id: WorkloadIndex, namespace: &str) -> bool {
        namespace.is_empty() || *self.workload(id).namespace == *namespace
    }

    fn workload_named(&self, namespace: &str, kind: Option<&Kind>, name: &str) -> Option<WorkloadIndex> {
        let fits =
            |id: &WorkloadIndex| self.is_in(*id, namespace) && kind.is_none_or(|kind| self.workload(*id).kind == *kind);
        let rank = |id: &WorkloadIndex| {
            let workload = &self.workloads[id.0 as usize];
            (namespace.is_empty() && workload.selected, workload.live_pods > 0)
        };
        sole_best(self.workloads_by_name.get(name)?.iter().copied().filter(fits), rank)
    }

    /// With an `address`, a pod that is known to have another does not count.
    fn pod_named(&self, namespace: &str, name: &str, address: Option<SocketAddr>) -> Option<PodIndex> {
        let fits = |id: &PodIndex| {
            let KnownPod { info, workload, .. } = self.pod(*id);
            let has = |address: SocketAddr| info.addresses.iter().any(|own| own.to_canonical() == address.ip());
            self.is_in(*workload, namespace) && (info.addresses.is_empty() || address.is_none_or(has))
        };
        let pods = self.pods_by_name.get(name)?.iter().copied().filter(fits);
        sole_best(pods, |id| (self.pod(*id).info.selected, self.pod(*id).missed.unwrap_or(Timestamp::MAX)))
    }

    fn pod_at(&self, address: SocketAddr, as_of: Option<Timestamp>) -> Option<PodIndex> {
        // Pods on the host's network share an address, and differ only in their ports.
        let listens = |id: &PodIndex| {
            let info = self.pod(*id).info;
            let mut ports = info.containers.iter().flat_map(|container| &container.ports);
            !info.host_network || ports.any(|(_, port)| *port == address.port())
        };
        let rank = |id: &PodIndex| {
            let KnownPod { info, missed, .. } = self.pod(*id);
            let had_it = as_of.is_some_and(|then| info.created <= then && missed.is_some_and(|missed| missed > then));
            (had_it, missed.unwrap_or(Timestamp::MAX), info.created, info.serving)
        };
        sole_best(self.pods_by_address.get(&address.ip())?.iter().copied().filter(listens), rank)
    }

    /// A pod that went before we saw it still has its owner's name: `web-5d9c7b6f4-x2x7q`, `db-0`.
    fn owner_by_prefix(&self, namespace: &str, pod: &str) -> Option<WorkloadIndex> {
        let is_generated = |suffix: &str| {
            suffix.bytes().all(|byte| byte.is_ascii_digit())
                || (suffix.len() >= 5 && suffix.chars().all(|letter| GENERATED.contains(letter)))
        };
        let stems = std::iter::successors(Some(pod), |name| {
            name.rsplit_once('-').filter(|(_, suffix)| is_generated(suffix)).map(|(stem, _)| stem)
        });
        let mut owners = stems.take(3).filter_map(|stem| self.workload_named(namespace, None, stem));
        owners.find(|id| !self.workload(*id).is_pod())
    }

    fn service(&self, name: &Name) -> Option<&'a ServiceInfo> {
        let named =
            self.services_by_name.get(&*name.workload).filter(|_| matches!(name.kind, None | Some(Kind::Service)));
        let named = named.into_iter().flatten().copied();
        let named = named.filter(|it| name.namespace.is_empty() || *it.name.namespace == *name.namespace);
        let selected = |service: &&ServiceInfo| self.behind(service).iter().any(|(it, _)| self.is_selected(*it));
        sole_best(named, selected).or_else(|| self.services_by_address.get(&name.address?.ip()).copied())
    }

    fn behind_service(&self, name: &Name) -> Shares {
        self.service(name).map(|service| self.behind(service)).unwrap_or_default()
    }

    /// A Service's traffic is shared among its workloads as its pods are.
    fn behind(&self, service: &ServiceInfo) -> Shares {
        let ids = service.workloads.iter().filter_map(|it| self.workload_ids.get(it).copied());
        let pods = |id: WorkloadIndex| f64::from(self.workloads[id.0 as usize].live_pods.max(1));
        let wholes = ids.map(|workload| (Endpoint { workload, pod: None }, pods(workload)));
        let all: Shares = wholes.chain(self.members(service).map(|member| (member, 1.0))).collect();
        let total: f64 = all.iter().map(|(_, pods)| pods).sum();
        all.into_iter().map(|(endpoint, pods)| (endpoint, pods / total)).collect()
    }
}

/// The item of the highest rank, unless two share that rank.
fn sole_best<T, R: Ord>(items: impl Iterator<Item = T>, rank: impl Fn(&T) -> R) -> Option<T> {
    let mut ranked: Vec<_> = items.map(|item| (rank(&item), item)).collect();
    ranked.sort_by(|a, b| a.0.cmp(&b.0));
    let (best, item) = ranked.pop()?;
    ranked.last().is_none_or(|(next, _)| *next != best).then_some(item)
}

#[cfg(test)]
mod tests;
