//! What an algorithm is told: nodes, pods, the rules that bind them, and a round's traffic.
//!
//! Everything here is plain data. Identifiers index the vectors of one [`Problem`] and mean nothing in another;
//! names are what lasts from one problem to the next.

use std::{collections::BTreeMap, sync::Arc};

use fixedbitset::FixedBitSet;

macro_rules! identifiers {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            /// The identifier of the item at `index`.
            pub fn at(index: usize) -> Self {
                Self(u32::try_from(index).expect("a problem has fewer than 2^32 items of a kind"))
            }

            /// The position of the item in its vector.
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

identifiers! {
    /// Indexes [`Problem::nodes`].
    NodeId,
    /// Indexes [`Problem::parts`].
    PartId,
    /// Numbers the zones from one. Zero stands for every node that has none.
    ZoneId,
    /// Indexes [`Problem::workloads`].
    WorkloadId,
    /// Indexes [`Problem::services`].
    ServiceId,
    /// Indexes [`Problem::pods`], and a placement.
    PodId,
    /// Indexes [`Problem::shapes`].
    ShapeId,
    /// Indexes [`Problem::counters`].
    CounterId,
    /// One value of a topology key: a node, a zone, a rack. Numbered from zero within its [`DomainMap`].
    DomainId,
}

/// The cluster as the algorithms see it, apart from where the pods are.
///
/// A *placement* is a `[NodeId]` with one entry for each of `pods`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Problem {
    /// ε: the spare room, as a share of k.
    pub epsilon: f64,
    /// No move may raise the load on a replica past this multiple of its even share.
    pub max_load: Option<f64>,
    /// What a request between zones costs on top of the 1 that it costs between parts.
    pub surcharge: f64,
    /// What the rate limits allow, if there are any.
    pub budget: Option<Budget>,
    /// Whether the moves are left to churn. None then restarts a pod, so each costs α and no more.
    pub is_steered: bool,
    /// One for each node, or for each zone.
    pub parts: Vec<Part>,
    /// Every node that holds one of `pods` or may receive one.
    pub nodes: Vec<Node>,
    /// Sets of interchangeable pods.
    pub workloads: Vec<Workload>,
    /// The Services whose callers prefer near endpoints, or could.
    pub services: Vec<Service>,
    /// The pods that send or receive traffic, or count towards k.
    pub pods: Vec<Pod>,
    /// What pods need; replicas share one.
    pub shapes: Vec<Shape>,
    /// The pod counts that [`Rule`]s read.
    pub counters: Vec<Counter>,
}

/// The moves that the rate limits allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    /// In an hour. A group starts only if all its moves are allowed, so none is larger.
    pub hourly: usize,
    /// In a day. A longer plan starts with its best moves.
    pub daily: usize,
}

impl Problem {
    /// The greatest load that a replica of `service` may have.
    pub fn max_load_of(&self, service: &Service) -> f64 {
        self.max_load.map_or(f64::INFINITY, |limit| service.max_load.unwrap_or(limit))
    }

    /// The part that `node` belongs to.
    pub fn part_of(&self, node: NodeId) -> PartId {
        self.nodes[node.index()].part
    }

    /// The zone of `node`.
    pub fn zone_of(&self, node: NodeId) -> ZoneId {
        self.nodes[node.index()].zone
    }

    /// Whether its nodes are in more than one zone.
    pub fn has_zones(&self) -> bool {
        self.nodes.windows(2).any(|pair| pair[0].zone != pair[1].zone)
    }

    /// The narrowest choice of endpoints that is sure to stay in the caller's part.
    pub fn part_locality(&self) -> Locality {
        if self.parts.len() == self.nodes.len() { Locality::SameNode } else { Locality::SameZone }
    }

    /// The Service through which `link` goes, and which of its endpoints the caller prefers at present.
    pub fn locality(&self, link: &Link) -> (Option<ServiceId>, Locality) {
        let id = self.workloads[link.to.index()].service;
        let followed = |service: &Service| {
            service.setting.max(service.widest).min(service.narrowest(&self.workloads[link.from.index()]))
        };
        (id, id.map_or(Locality::Any, |id| followed(&self.services[id.index()])))
    }

    /// Every node.
    pub(super) fn node_ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.nodes.len()).map(NodeId::at)
    }

    /// Every pod.
    pub fn pod_ids(&self) -> impl Iterator<Item = PodId> + Clone + use<> {
        (0..self.pods.len()).map(PodId::at)
    }

    /// Whether `pod` may move in this round.
    pub fn is_movable(&self, pod: PodId) -> bool {
        self.pods[pod.index()].role == Role::Movable
    }

    /// What moving `pod` costs.
    pub fn price(&self, pod: PodId, alpha: f64) -> f64 {
        if self.is_steered {
            alpha
        } else {
            alpha.max(self.workloads[self.pods[pod.index()].workload.index()].least_price)
        }
    }

    /// Each workload's number of pods.
    pub fn sizes(&self) -> Vec<u32> {
        let mut sizes = vec![0; self.workloads.len()];
        self.pods.iter().for_each(|pod| sizes[pod.workload.index()] += 1);
        sizes
    }
}

/// The number of pods on each node.
pub fn loads(placement: &[NodeId], nodes: usize) -> Vec<usize> {
    let mut loads = vec![0; nodes];
    placement.iter().for_each(|node| loads[node.index()] += 1);
    loads
}

/// One part of the partition: a node, or a zone, within which traffic is free. The papers call it a cluster.
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    /// The node's or zone's name.
    pub name: Arc<str>,
    /// Its fair share k, in pods. Zero for one that receives nothing.
    pub share: u32,
    /// ⌊(1+ε)k⌋. One that starts over its room receives nothing, and is not drained for that alone.
    pub room: u32,
}

impl Part {
    /// One whose k is `share`, which may have a fraction.
    pub fn new(name: Arc<str>, share: f64, epsilon: f64) -> Self {
        // The nudge keeps 1.15 × 100 from rounding down to 114, and 16 × size / mean from rounding up to 17.
        let room = (share * (1.0 + epsilon) + 1e-9).floor() as u32;
        Self { name, share: ((share - 1e-9).ceil() as u32).min(room), room }
    }
}

/// A machine.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    /// Its name.
    pub name: Arc<str>,
    /// The part that it belongs to.
    pub part: PartId,
    /// Its zone.
    pub zone: ZoneId,
    /// For each resource, what is allocatable less what pods outside [`Problem::pods`] hold. May be negative.
    pub available: Vec<i64>,
}

/// Which endpoints a caller prefers, from the widest choice to the narrowest. Each falls back to the one before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Locality {
    /// All of them.
    #[default]
    Any,
    /// Those in its own zone.
    SameZone,
    /// Those on its own node.
    SameNode,
}

impl Locality {
    /// Every one, widest first.
    pub const ALL: [Self; 3] = [Self::Any, Self::SameZone, Self::SameNode];

    /// The next wider one.
    pub fn wider(self) -> Option<Self> {
        Self::ALL.into_iter().rfind(|&wider| wider < self)
    }
}

/// What chooses the endpoint for a caller's requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DataPlane {
    /// kube-proxy, or whatever replaces it.
    #[default]
    KubeProxy,
    /// Istio's sidecar.
    Istio,
    /// Istio's ambient mode.
    Ztunnel,
    /// Linkerd's sidecar.
    Linkerd,
}

/// Who chooses a Service's setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chooser {
    /// Its owner has chosen.
    Owner,
    /// Its owner has not, and may be advised to.
    Nobody,
    /// The planner, along with the placement.
    Planner,
}

/// A set of endpoints, and how callers choose among them.
#[derive(Clone, Debug, PartialEq)]
pub struct Service {
    /// `namespace/name`.
    pub name: Arc<str>,
    /// The workloads whose serving pods are its endpoints.
    pub endpoints: Vec<WorkloadId>,
    /// What it asks of its callers at present.
    pub setting: Locality,
    /// For each [`DataPlane`], how far its callers follow a setting.
    pub followed: [Locality; 4],
    /// The same for each caller that differs from the rest of its data plane, by its name.
    pub followed_by: BTreeMap<Arc<str>, Locality>,
    /// What its callers prefer even with no setting.
    pub widest: Locality,
    /// Who chooses the setting.
    pub chooser: Chooser,
    /// A limit of its own, in the place of [`Problem::max_load`].
    pub max_load: Option<f64>,
}

impl Service {
    /// The narrowest setting that the planner may give it.
    pub fn narrowest_choice(&self) -> Locality {
        if self.chooser == Chooser::Planner { Locality::SameNode } else { Locality::Any }
    }

    /// The narrowest setting that `caller` would follow.
    pub fn narrowest(&self, caller: &Workload) -> Locality {
        self.followed_by.get(&caller.name).copied().unwrap_or(self.followed[caller.data_plane as usize])
    }
}

/// A set of interchangeable pods. A pod with an identity of its own is a workload of one.
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    /// Unique, and the same in every round.
    pub name: Arc<str>,
    /// The Service through which it is called. With none, calls are dealt evenly among its replicas.
    pub service: Option<ServiceId>,
    /// What routes its own calls.
    pub data_plane: DataPlane,
    /// A move of one of its pods costs α or this, whichever is more.
    pub least_price: f64,
    /// Whether its next move would have to wait.
    pub is_in_cooldown: bool,
    /// The mean time between its rollouts, in the operator's intervals. Each rollout places its pods anew.
    pub rollout_interval: Option<f64>,
    /// Whether an autoscaler may change its size.
    pub is_autoscaled: bool,
}

impl Workload {
    /// One with no Service, no mesh and no price of its own.
    pub fn named(name: Arc<str>) -> Self {
        Self {
            name,
            service: None,
            data_plane: DataPlane::default(),
            least_price: 0.0,
            is_in_cooldown: false,
            rollout_interval: None,
            is_autoscaled: false,
        }
    }
}

/// What an algorithm may do with a pod.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It may move, and counts towards k.
    Movable,
    /// It stays, and counts towards k.
    Pinned,
    /// It stays, and does not count towards k: a partner that the graph does not select.
    Outside,
}

/// One replica.
#[derive(Clone, Debug, PartialEq)]
pub struct Pod {
    /// Unique. A moved replica comes back under a new name.
    pub name: Arc<str>,
    /// The workload that it is a replica of.
    pub workload: WorkloadId,
    /// What it needs.
    pub shape: ShapeId,
    /// Whether it may move. This can change from round to round.
    pub role: Role,
    /// Of replicas whose moves save the same, the one with the lowest moves.
    pub deletion_cost: i32,
    /// Whether it sends and takes its share of the workload's traffic, as a pod that is not Ready does not.
    pub serves: bool,
}

impl Pod {
    /// One that serves, and may move.
    pub fn new(name: Arc<str>, workload: WorkloadId, shape: ShapeId) -> Self {
        Self { name, workload, shape, role: Role::Movable, deletion_cost: 0, serves: true }
    }
}

/// What a pod needs of a node and of its neighbours. The default needs nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shape {
    /// Pairs of an index into [`Node::available`] and an amount above zero.
    pub requests: Vec<(usize, i64)>,
    /// The nodes that it may move to, or `None` for all.
    pub nodes: Option<Arc<FixedBitSet>>,
    /// The counters that count it.
    pub counted_in: Vec<CounterId>,
    /// What must hold for it to move.
    pub rules: Vec<Rule>,
}

impl Shape {
    /// How much of `resource` it requests.
    pub fn request(&self, resource: usize) -> i64 {
        self.requests.iter().find(|(at, _)| *at == resource).map_or(0, |&(_, amount)| amount)
    }
}

/// A division of the nodes into domains.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DomainMap {
    /// The domain of each node. Pods on a node with none are not counted.
    pub domain_of: Vec<Option<DomainId>>,
    /// How many domains there are. Each has at least one node.
    pub domains: u32,
}

/// Counts some set of pods in each domain of a topology: `fixed`, plus the pods whose shape lists it in `counted_in`.
///
/// There may be several for each workload, so the counts are sparse.
#[derive(Clone, Debug, PartialEq)]
pub struct Counter {
    /// The domains.
    pub topology: Arc<DomainMap>,
    /// Pods outside [`Problem::pods`]. A domain appears at most once.
    pub fixed: Vec<(DomainId, u32)>,
}

/// A condition on moving one pod from a *source* node to a *target* node.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    /// The counter that it reads.
    pub counter: CounterId,
    /// What must hold.
    pub predicate: Predicate,
    /// Where the rule comes from, to explain a refusal.
    pub kind: RuleKind,
}

/// What a [`Rule`] asks of its counter. `others(d)` is the count in domain `d` without the moving pod, and
/// `all(d)` the count with that pod still at its source, as it is while it terminates.
///
/// A pod that is new has no source. It passes the tests that compare with the source or guard it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Predicate {
    /// `all(target) == 0`. A target with no domain passes.
    Avoid,
    /// The target has a domain, and `others(target) > 0`. With `or_first`, it is also enough that `others` is zero
    /// everywhere and the pod is new or stays in its domain.
    Require {
        /// The pod matches its own rule.
        or_first: bool,
    },
    /// The target has a domain, and `others(target) + own - least ≤ max_skew`. `own` is 1 if the counter counts the pod.
    /// `least` is the smallest `others` of any domain, or zero if there are fewer than `min_domains` domains.
    Spread {
        /// The largest difference allowed.
        max_skew: u32,
        /// See above.
        min_domains: u32,
        /// The old pod outlives its replacement's scheduling, so the same must hold of `all`.
        overlaps: bool,
    },
    /// `others(target) ≤ others(source)`, where a node with no domain counts zero.
    NoMore,
    /// If `others(source) > 0`, then `others(target) > 0`, where a node with no domain counts zero.
    StayNear,
    /// The pod, which the counter counts, may not leave a domain where `others` is zero and `others` of `dependants` is not.
    Anchor {
        /// A counter over the same topology.
        dependants: CounterId,
    },
    /// The pod stays in its domain, or else the target has one and `all(target)` is below `pods`, or below what it was
    /// before any move.
    AtMost {
        /// The most pods in one domain.
        pods: u32,
    },
    /// The pod stays in its domain.
    Stay,
}

/// The source of a [`Rule`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RuleKind {
    /// A host port.
    HostPort,
    /// Required pod affinity, the pod's own or another's.
    PodAffinity,
    /// Required pod anti-affinity, the pod's own or another's.
    PodAntiAffinity,
    /// A `DoNotSchedule` topology spread constraint.
    TopologySpread,
    /// Preferred pod affinity or anti-affinity, or a `ScheduleAnyway` spread constraint.
    Preference,
    /// A Service with `internalTrafficPolicy: Local`.
    LocalService,
    /// A Service with `externalTrafficPolicy: Local`.
    ExternalTraffic,
    /// A Service that selects by a topology label.
    ServiceTopology,
    /// A Service whose hints depend on how its endpoints are spread.
    TopologyHints,
    /// `safety.minNodes`.
    MinNodes,
    /// `safety.minZones`.
    MinZones,
}

impl RuleKind {
    /// Whether the scheduler itself refuses a node that breaks such a rule.
    pub fn binds_the_scheduler(self) -> bool {
        matches!(self, Self::HostPort | Self::PodAffinity | Self::PodAntiAffinity | Self::TopologySpread)
    }
}

/// Traffic from one workload to another, or among the replicas of one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    /// The caller.
    pub from: WorkloadId,
    /// The callee.
    pub to: WorkloadId,
    /// Requests or bytes. Finite and not negative.
    pub count: f64,
}

impl Link {
    /// The same with `factor` times the traffic.
    pub fn times(&self, factor: f64) -> Self {
        Self { count: self.count * factor, ..*self }
    }
}

/// One step of the online problem.
#[derive(Clone, Copy, Debug)]
pub struct Round<'a> {
    /// The same `Arc` as in the last round means that nothing but the placement has changed.
    pub problem: &'a Arc<Problem>,
    /// Where the pods really are, which may lag what the last plan asked for.
    pub placement: &'a [NodeId],
    /// The traffic since the last round. A pair may appear more than once.
    pub traffic: &'a [Link],
    /// α, the price of a move. It may change between rounds.
    pub alpha: f64,
}
