//! What a Service asks of each data plane, from all the places where that can be written.

use std::collections::BTreeMap;

use super::Versions;
use crate::{
    cluster::{
        cache::state::ClusterState,
        objects::{destination_rule::LocalityRule, node::Node, resources::CPU, service::Service},
    },
    partition::model::{DataPlane, Locality},
};

/// The EndpointSlice controller gives no hints that would load a zone's endpoints by more than this.
const MOST_OVERLOAD: f64 = 1.2;
/// Where Istio looks for rules that apply to the whole mesh, unless it is configured otherwise.
const ISTIO_ROOT: &str = "istio-system";

#[derive(Clone, Debug, PartialEq)]
pub struct Wish {
    /// For each [`DataPlane`], the endpoints that its callers prefer.
    pub localities: [Locality; 4],
    /// What decides that, in words, unless it is `trafficDistribution` alone.
    pub origin: Option<String>,
}

impl Wish {
    /// `zones` has the zone of each serving endpoint.
    pub fn of<'a>(
        cluster: &ClusterState,
        service: &Service,
        versions: &Versions,
        zones: impl Iterator<Item = Option<&'a str>>,
    ) -> Self {
        let because = |locality, origin: &str| Self { localities: [locality; 4], origin: Some(origin.to_owned()) };
        let mut wish = if service.internal_local {
            return because(Locality::SameNode, "internalTrafficPolicy: Local");
        } else if service.automatic_hints {
            let locality = if has_automatic_hints(cluster, zones) { Locality::SameZone } else { Locality::Any };
            because(locality, "the annotation service.kubernetes.io/topology-mode")
        } else {
            let followed = versions.followed(service.distribution.as_deref());
            Self { localities: followed.map(|followed| followed.min(service.locality())), origin: None }
        };
        // Istio puts a rule's own setting first, then the field, then its annotation, and last the mesh's default.
        let (rule, is_unset) = (rule_for(cluster, service), !service.set_by_owner);
        let by_rule = |rule: &LocalityRule| format!("the DestinationRule {}", rule.name);
        let annotated = service.istio.or_else(|| cluster.namespaces.named(&service.namespace)?.istio);
        if let Some(locality) = annotated.filter(|_| is_unset) {
            let origin = "the annotation networking.istio.io/traffic-distribution".to_owned();
            wish.set(&[DataPlane::Istio, DataPlane::Ztunnel], locality, origin);
        } else if let Some(rule) = rule.filter(|rule| rule.detects_outliers && is_unset) {
            wish.set(&[DataPlane::Istio], Locality::SameZone, by_rule(rule));
        }
        if let Some((rule, locality)) = rule.and_then(|rule| Some((rule, rule.explicit?))) {
            wish.set(&[DataPlane::Istio], locality, by_rule(rule));
        }
        wish
    }

    fn set(&mut self, planes: &[DataPlane], locality: Locality, origin: String) {
        planes.iter().for_each(|plane| self.localities[*plane as usize] = locality);
        self.origin = Some(origin);
    }
}

/// Istio takes the most specific rule of the Service's namespace, or else of its root namespace.
fn rule_for<'a>(cluster: &'a ClusterState, service: &Service) -> Option<&'a LocalityRule> {
    [&service.namespace, ISTIO_ROOT].into_iter().find_map(|namespace| {
        let rules = cluster.destination_rules.within(namespace);
        let matching = rules.filter_map(|rule| Some((rule.specificity(&service.namespace, &service.name)?, rule)));
        matching.max_by_key(|(specificity, _)| *specificity).map(|(_, rule)| &**rule)
    })
}

/// Whether `topology-mode: Auto` keeps calls in their zone: every zone has endpoints in proportion to its CPU.
pub fn has_automatic_hints<'a>(cluster: &ClusterState, zones: impl Iterator<Item = Option<&'a str>>) -> bool {
    let is_worker = |node: &Node| {
        ["control-plane", "master"].iter().all(|it| !node.labels.contains_key(&format!("node-role.kubernetes.io/{it}")))
    };
    let mut by_zone: BTreeMap<Option<&str>, (f64, f64)> = BTreeMap::new();
    for node in cluster.nodes.iter().filter(|node| is_worker(node)) {
        by_zone.entry(node.zone()).or_default().0 += node.allocatable.get(CPU) as f64;
    }
    zones.for_each(|zone| by_zone.entry(zone).or_default().1 += 1.0);
    let (all_cpu, all) = by_zone.values().fold((0.0, 0.0), |sum, (cpu, pods)| (sum.0 + cpu, sum.1 + pods));
    by_zone.len() > 1
        && !by_zone.contains_key(&None)
        && by_zone.values().all(|(cpu, pods)| *pods >= (all * cpu / all_cpu / MOST_OVERLOAD - 1e-9).ceil().max(1.0))
}
