//! Which pods and nodes a CommGraph selects, and which graph has a pod that several select.

use std::{collections::BTreeSet, sync::Arc};

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;

use crate::{
    api::comm_graph::{CommGraph, CommGraphSpec},
    cluster::{
        cache::state::ClusterState,
        objects::{node::Node, pod::Pod, selector::Selector},
    },
};

pub struct Scope {
    namespaces: BTreeSet<Arc<str>>,
    pods: Selector,
    nodes: Selector,
}

fn read(selector: Option<&LabelSelector>) -> Selector {
    selector.map(Selector::read).unwrap_or_default()
}

impl Scope {
    /// The scope among the namespaces that have pods.
    pub fn new(cluster: &ClusterState, spec: &CommGraphSpec) -> Self {
        Self::among(cluster.pods.namespaces(), cluster, spec)
    }

    fn among<'a>(namespaces: impl Iterator<Item = &'a Arc<str>>, cluster: &ClusterState, spec: &CommGraphSpec) -> Self {
        Self {
            namespaces: namespaces.filter(|name| selects_namespace(cluster, spec, name)).cloned().collect(),
            pods: read(spec.pod_selector.as_ref()),
            nodes: read(spec.node_selector.as_ref()),
        }
    }

    pub fn selects(&self, pod: &Pod) -> bool {
        self.namespaces.contains(&pod.namespace) && self.pods.matches(&pod.labels)
    }

    pub fn selects_node(&self, node: &Node) -> bool {
        self.nodes.matches(&node.labels)
    }
}

pub fn selects_namespace(cluster: &ClusterState, spec: &CommGraphSpec, name: &str) -> bool {
    spec.namespaces.iter().any(|listed| listed == name)
        || spec
            .namespace_selector
            .as_ref()
            .is_some_and(|selector| cluster.namespace_matches(name, &Selector::read(selector)))
}

/// What is wrong with a spec's selectors, which the CRD's schema cannot check.
pub fn malformed_selector(spec: &CommGraphSpec) -> Option<String> {
    let selectors = [
        ("namespaceSelector", &spec.namespace_selector),
        ("podSelector", &spec.pod_selector),
        ("nodeSelector", &spec.node_selector),
    ];
    selectors.into_iter().find_map(|(field, selector)| {
        let selector = read(selector.as_ref());
        Some(format!(
            "spec.{field}: the requirement on {:?} must be In or NotIn with values, or Exists or DoesNotExist without",
            selector.malformed_key()?
        ))
    })
}

/// The order in which graphs claim pods: the oldest first, whatever its mode, so that a new graph takes nothing over.
pub fn precedence(graph: &CommGraph) -> impl Ord + use<'_> {
    (graph.metadata.creation_timestamp.as_ref().map_or(Timestamp::MAX, |time| time.0), graph.metadata.name.as_deref())
}

/// The one graph that may move or steer the pod.
pub fn owning_graph<'a>(cluster: &'a ClusterState, pod: &Pod) -> Option<&'a Arc<CommGraph>> {
    let selecting = cluster.graphs.iter().filter(|graph| {
        malformed_selector(&graph.spec).is_none()
            && Scope::among([&pod.namespace].into_iter(), cluster, &graph.spec).selects(pod)
    });
    selecting.min_by_key(|graph| precedence(graph))
}
