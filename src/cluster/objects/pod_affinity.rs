//! What a pod asks of the pods around it: affinity, anti-affinity, spread and host ports.

use k8s_openapi::api::core::v1::{PodAffinityTerm, PodSpec, TopologySpreadConstraint, WeightedPodAffinityTerm};

use super::{
    resources::running_containers,
    selector::{Labels, Selector},
};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct PodRules {
    pub affinity: Vec<PodTerm>,
    pub anti_affinity: Vec<PodTerm>,
    pub preferred_affinity: Vec<PodTerm>,
    pub preferred_anti_affinity: Vec<PodTerm>,
    pub spread: Vec<Spread>,
    pub host_ports: Vec<HostPort>,
}

/// A set of pods, and the topology within which they count as near.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PodTerm {
    /// `None` matches no pod.
    pub selector: Option<Selector>,
    /// The pods are in one of these namespaces, or in one that `namespace_selector` matches.
    pub namespaces: Vec<String>,
    pub namespace_selector: Option<Selector>,
    pub topology_key: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Spread {
    pub term: PodTerm,
    /// `DoNotSchedule`.
    pub hard: bool,
    pub max_skew: u32,
    pub min_domains: u32,
    /// Whether only nodes that the pod's selectors match count as domains.
    pub honours_affinity: bool,
    /// Whether only nodes whose taints the pod tolerates count as domains.
    pub honours_taints: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HostPort {
    port: i32,
    protocol: String,
    /// `None` for every address.
    address: Option<String>,
}

impl HostPort {
    pub fn clashes_with(&self, other: &Self) -> bool {
        self.port == other.port
            && self.protocol == other.protocol
            && (self.address.is_none() || other.address.is_none() || self.address == other.address)
    }
}

/// The pod whose rules are being read.
struct RuleOwner<'a> {
    namespace: &'a str,
    labels: &'a Labels,
}

impl PodRules {
    pub fn read(spec: &PodSpec, namespace: &str, labels: &Labels) -> Self {
        let owner = RuleOwner { namespace, labels };
        let hard = |terms: Option<&Vec<PodAffinityTerm>>| terms.into_iter().flatten().map(|t| owner.term(t)).collect();
        let soft = |terms: Option<&Vec<WeightedPodAffinityTerm>>| {
            terms.into_iter().flatten().map(|weighted| owner.term(&weighted.pod_affinity_term)).collect()
        };
        let near = spec.affinity.as_ref().and_then(|affinity| affinity.pod_affinity.as_ref());
        let apart = spec.affinity.as_ref().and_then(|affinity| affinity.pod_anti_affinity.as_ref());
        Self {
            affinity: hard(near.and_then(|a| a.required_during_scheduling_ignored_during_execution.as_ref())),
            anti_affinity: hard(apart.and_then(|a| a.required_during_scheduling_ignored_during_execution.as_ref())),
            preferred_affinity: soft(
                near.and_then(|a| a.preferred_during_scheduling_ignored_during_execution.as_ref()),
            ),
            preferred_anti_affinity: soft(
                apart.and_then(|a| a.preferred_during_scheduling_ignored_during_execution.as_ref()),
            ),
            spread: spec.topology_spread_constraints.iter().flatten().map(|c| owner.spread(c)).collect(),
            host_ports: host_ports(spec),
        }
    }
}

impl RuleOwner<'_> {
    fn term(&self, term: &PodAffinityTerm) -> PodTerm {
        let mut selector = term.label_selector.as_ref().map(Selector::read);
        self.narrow(&mut selector, term.match_label_keys.as_ref(), "In");
        self.narrow(&mut selector, term.mismatch_label_keys.as_ref(), "NotIn");
        let mut namespaces = term.namespaces.clone().unwrap_or_default();
        if namespaces.is_empty() && term.namespace_selector.is_none() {
            namespaces.push(self.namespace.to_owned());
        }
        let namespace_selector = term.namespace_selector.as_ref().map(Selector::read);
        PodTerm { selector, namespaces, namespace_selector, topology_key: term.topology_key.clone() }
    }

    fn spread(&self, constraint: &TopologySpreadConstraint) -> Spread {
        let mut selector = constraint.label_selector.as_ref().map(Selector::read);
        self.narrow(&mut selector, constraint.match_label_keys.as_ref(), "In");
        let term = PodTerm {
            // Unlike anywhere else, the scheduler counts no pod for an empty selector here.
            selector: selector.filter(|selector| !selector.is_empty()),
            namespaces: vec![self.namespace.to_owned()],
            namespace_selector: None,
            topology_key: constraint.topology_key.clone(),
        };
        Spread {
            term,
            hard: constraint.when_unsatisfiable != "ScheduleAnyway",
            max_skew: constraint.max_skew.max(1).unsigned_abs(),
            min_domains: constraint.min_domains.unwrap_or(1).unsigned_abs(),
            honours_affinity: constraint.node_affinity_policy.as_deref() != Some("Ignore"),
            honours_taints: constraint.node_taints_policy.as_deref() == Some("Honor"),
        }
    }

    /// Applies `matchLabelKeys` or `mismatchLabelKeys`. A key that the selector names was merged by the API server.
    fn narrow(&self, selector: &mut Option<Selector>, keys: Option<&Vec<String>>, operator: &str) {
        let Some(selector) = selector else { return };
        for (key, value) in keys.into_iter().flatten().filter_map(|key| self.labels.get_key_value(key)) {
            selector.require(key, operator, vec![value.clone()]);
        }
    }
}

fn host_ports(spec: &PodSpec) -> Vec<HostPort> {
    let on_host = spec.host_network == Some(true);
    running_containers(spec)
        .flat_map(|container| container.ports.iter().flatten())
        .filter_map(|port| {
            Some(HostPort {
                port: port.host_port.filter(|port| *port > 0).or(on_host.then_some(port.container_port))?,
                protocol: port.protocol.clone().unwrap_or_else(|| "TCP".to_owned()),
                address: port.host_ip.clone().filter(|address| !["", "0.0.0.0"].contains(&address.as_str())),
            })
        })
        .collect()
}
