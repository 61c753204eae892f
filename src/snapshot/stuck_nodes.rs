//! Finds the nodes that show, by the pods that are stuck on them, that they cannot start one.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use jiff::{SignedDuration, Timestamp};

use super::images::Images;
use crate::{
    api::kind::Kind,
    cluster::{
        cache::state::ClusterState,
        objects::pod::{Pod, Waiting},
    },
};

/// A pod that has not started within this time is stuck.
const PATIENCE: SignedDuration = SignedDuration::from_mins(3);

/// The containers of the DaemonSets that give a node's pods their network.
const NETWORK_AGENTS: &str = "antrea-agent aws-node azure-cns calico-node cilium-agent install-cni kube-flannel \
    kube-multus kube-proxy kube-router ovnkube-controller ovnkube-node weave";

/// Why each such node receives no pod, as a clause that follows its name.
pub fn stuck_nodes(cluster: &ClusterState, images: &Images, now: Timestamp) -> HashMap<Arc<str>, String> {
    let is_stuck = |pod: &&Arc<Pod>| {
        let is_late = now.duration_since(pod.started) >= PATIENCE;
        !pod.terminating && pod.waiting.is_some_and(|waiting| is_late || waiting == Waiting::Restart)
    };
    let mut stuck: BTreeMap<&Arc<str>, Vec<&Pod>> = BTreeMap::new();
    for pod in cluster.pods.iter().filter(is_stuck) {
        if let Some(node) = &pod.node {
            stuck.entry(node).or_default().push(pod);
        }
    }
    if stuck.is_empty() {
        return HashMap::new();
    }
    let (mut serving, mut last_served) = (HashSet::new(), HashMap::<&Arc<str>, Timestamp>::new());
    for (pod, node) in cluster.pods.iter().filter(|it| it.is_serving()).filter_map(|it| Some((it, it.node.as_ref()?))) {
        serving.insert(family(pod));
        if !pod.host_network {
            last_served.entry(node).and_modify(|last| *last = pod.created.max(*last)).or_insert(pod.created);
        }
    }
    let mut nodes_of: HashMap<_, HashSet<&Arc<str>>> = HashMap::new();
    for (node, pods) in &stuck {
        pods.iter().for_each(|pod| _ = nodes_of.entry(family(pod)).or_default().insert(*node));
    }
    let verdict = |(node, mut pods): (&Arc<str>, Vec<&Pod>)| {
        // What is stuck wherever it runs is at fault itself, and so as a rule is a lone pod that keeps crashing.
        let may_be_innocent = |pod: &Pod| pod.waiting != Some(Waiting::Restart) || is_node_agent(pod);
        pods.retain(|it| serving.contains(&family(it)) || (nodes_of[&family(it)].len() == 1 && may_be_innocent(it)));
        // A later pod that serves shows that the node works.
        pods.retain(|pod| is_node_agent(pod) || last_served.get(node).is_none_or(|last| *last <= pod.created));
        // One pod may only lack its Secret, its volume or its image, unless the same template runs elsewhere.
        let is_proof = |pod: &Pod| {
            is_node_agent(pod)
                || (serving.contains(&family(pod)) && may_be_innocent(pod) && pod.requirements.claims.is_empty())
        };
        let unknown_image = |pod: &Pod| {
            pod.specs.iter().find(|it| it.cannot_pull && !images.is_in_use(it)).and_then(|it| it.image.clone())
        };
        let (first, image) = pods.first().map(|first| (*first, unknown_image(first)))?;
        let is_unrelated = |pod: &Pod| family(pod) != family(first) && (image.is_none() || unknown_image(pod) != image);
        let witness = pods.iter().find(|pod| is_proof(pod) || is_unrelated(pod))?;
        Some((node.clone(), format!("cannot start pods: {} is stuck on it", witness.full_name())))
    };
    stuck.into_iter().filter_map(verdict).collect()
}

/// What pods of one template have in common.
fn family(pod: &Pod) -> (&str, &str) {
    (&pod.namespace, pod.owner.as_ref().map_or(&pod.name, |owner| &owner.object.name))
}

/// Whether it is one of the DaemonSets' pods on which the node's other pods depend.
fn is_node_agent(pod: &Pod) -> bool {
    let is_network = |name: &str| NETWORK_AGENTS.split_whitespace().any(|agent| agent == name);
    pod.owner.as_ref().is_some_and(|owner| owner.is(Kind::DaemonSet))
        && (pod.requirements.system_critical
            || &*pod.namespace == "kube-system"
            || pod.specs.iter().any(|container| is_network(&container.name)))
}
