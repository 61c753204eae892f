//! Finds the DestinationRule that applies between a caller and a Service, in the order in which istiod looks.

use crate::cluster::{
    cache::state::ClusterState,
    objects::{
        destination_rule::{LocalityRule, Policy},
        pod::Pod,
        selector::Selector,
        service::Service,
    },
};

/// Where Istio looks for rules that apply to the whole mesh, unless it is configured otherwise.
const ROOT: &str = "istio-system";

/// The rules for one host, which istiod merges into one. The oldest comes first.
pub struct MergedRule<'a>(Vec<&'a LocalityRule>);

impl<'a> MergedRule<'a> {
    /// With no `caller`, it is the rule for any pod of the Service's own namespace.
    pub fn find(cluster: &'a ClusterState, service: &Service, caller: Option<&Pod>) -> Option<Self> {
        let host = format!("{}.{}", service.name, service.namespace);
        let own = caller.map_or(&*service.namespace, |pod| &pod.namespace);
        let selects = |callers: &Selector| caller.is_some_and(|pod| callers.matches(&pod.labels));
        let within = |(step, namespace): (usize, &str)| {
            // A caller in the root namespace takes that namespace's public rules last, as every other caller does.
            let is_visible = |rule: &LocalityRule| match step {
                0 if own == ROOT => rule.is_private_to(own),
                _ => rule.is_exported_to(own),
            };
            let rules = cluster.destination_rules.within(namespace).map(|rule| &**rule);
            let rules = rules.filter(|rule| is_visible(rule) && rule.callers.as_ref().is_none_or(selects));
            let ranked = rules.filter_map(|rule| Some(((rule.specificity(&host)?, rule.callers.is_some()), rule)));
            let ranked: Vec<_> = ranked.collect();
            let best = ranked.iter().map(|(rank, _)| *rank).max()?;
            let mut merged: Vec<_> = ranked.into_iter().filter(|(rank, _)| *rank == best).map(|(_, it)| it).collect();
            merged.sort_by_key(|rule| rule.created);
            Some(Self(merged))
        };
        [own, &service.namespace, ROOT].into_iter().enumerate().find_map(within)
    }

    /// `namespace/name`.
    pub fn name(&self) -> &str {
        &self.0.iter().find(|rule| rule.policy.is_some()).unwrap_or(&self.0[0]).name
    }

    /// Whether a subset has some of `endpoints` and not all.
    pub fn divides(&self, endpoints: &[&Pod]) -> bool {
        let has = |pods: &Selector| endpoints.iter().filter(|pod| pods.matches(&pod.labels)).count();
        self.0.iter().flat_map(|rule| &rule.subsets).any(|(pods, _)| (1..endpoints.len()).contains(&has(pods)))
    }

    /// The policy for each of the Service's ports, by itself and with each subset that has one of `endpoints`.
    pub fn policies(&self, service: &Service, endpoints: &[&Pod]) -> Vec<Policy> {
        let top = self.0.iter().find_map(|rule| rule.policy.as_ref());
        let subsets = self.0.iter().flat_map(|rule| &rule.subsets);
        let subsets = subsets.filter(|(pods, _)| endpoints.iter().any(|pod| pods.matches(&pod.labels)));
        let mut policies = Vec::new();
        for port in service.ports.iter().map(|port| port.number).chain(service.ports.is_empty().then_some(0)) {
            let own = top.map(|policy| policy.on(port, Policy::default())).unwrap_or_default();
            policies.push(own);
            policies.extend(subsets.clone().map(|(_, policy)| policy.on(port, own)));
        }
        policies
    }
}
