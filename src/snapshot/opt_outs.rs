//! What a pod's owners allow, by the annotations and labels on the pod and on everything above it.

use std::time::Duration;

use crate::cluster::{
    cache::state::ClusterState,
    objects::{annotations::Annotations, pod::Pod},
};

/// Why the pod is to be left alone altogether, as a clause.
pub fn opt_out(cluster: &ClusterState, pod: &Pod) -> Option<String> {
    levels(cluster, pod).find_map(|(whose, level)| Some(format!("{whose} has {}", level.opt_out.as_ref()?)))
}

/// Why a pod of this age may not be evicted, as a clause.
pub fn against_eviction(cluster: &ClusterState, pod: &Pod, age: Duration) -> Option<String> {
    let own = levels(cluster, pod).find_map(|(whose, level)| Some((whose, level.against_eviction(age)?)));
    own.map(|(whose, mark)| format!("{whose} has {mark}, which forbids its eviction")).or_else(|| {
        let node = cluster.nodes.named(pod.node.as_ref()?)?;
        Some(format!("its node {} has {}", node.name, node.annotations.against_eviction(age)?))
    })
}

pub fn is_opted_in(cluster: &ClusterState, pod: &Pod) -> bool {
    levels(cluster, pod).any(|(_, level)| level.opt_in)
}

/// The price that the pod's owners put on its move; zero if none.
pub fn least_price(cluster: &ClusterState, pod: &Pod) -> f64 {
    levels(cluster, pod).map(|(_, level)| level.move_cost).max().unwrap_or(0) as f64
}

fn levels<'a>(cluster: &'a ClusterState, pod: &'a Pod) -> impl Iterator<Item = (&'static str, &'a Annotations)> {
    let controller = cluster.controller_of(pod);
    // A Deployment copies its annotations to its ReplicaSet and never removes them there, so only its own count.
    let top = cluster.controller(&cluster.workload_of(pod)).or(controller);
    let levels = [
        ("it", Some(&*pod.annotations)),
        ("its template", controller.and_then(|it| it.template.as_ref()).map(|it| &*it.annotations)),
        ("its workload", top.map(|it| &*it.annotations)),
        ("its namespace", cluster.namespaces.named(&pod.namespace).map(|it| &it.annotations)),
    ];
    levels.into_iter().filter_map(|(whose, level)| Some((whose, level?)))
}
