//! What a pod takes of a node, and what each node has left: the scheduler's resources, and our own limits as more.

use std::collections::HashMap;

use super::{
    hold::{Hold, Reason},
    nodes::Nodes,
    occupants::{Occupant, OccupantKind, Occupants},
};
use crate::{
    api::{object_ref::ObjectRef, safety::Safety},
    cluster::{
        cache::state::ClusterState,
        objects::{
            metrics::MEASURED,
            node::Node,
            pod::Pod,
            resources::{MEMORY, PODS, Resources},
        },
    },
};

/// Starts the name of the resource that stands for a CSI driver's attach limit. No real resource has a space.
const ATTACHED: &str = "volumes of ";
const LIMITS: &str = "memory limits";
/// The real use of each of [`MEASURED`].
const USED: [&str; 2] = ["use of CPU", "use of memory"];

/// Stands for a limit that a node does not have. Sums of requests stay clear of overflow beside it.
const UNLIMITED: i64 = i64::MAX / 4;

pub struct Room<'a> {
    cluster: &'a ClusterState,
    safety: &'a Safety,
    /// The mean use of a pod, for each workload with metrics.
    usage: HashMap<&'a ObjectRef, [i64; 2]>,
    /// The name of each resource that has been requested.
    pub resources: Vec<String>,
}

impl<'a> Room<'a> {
    pub fn new(cluster: &'a ClusterState, safety: &'a Safety, occupants: &'a Occupants) -> Self {
        let mut sums: HashMap<&ObjectRef, ([i64; 2], i64)> = HashMap::new();
        for occupant in &occupants.all {
            if let Some(usage) = cluster.pod_usage.get(&occupant.pod.namespace, &occupant.pod.name) {
                let (sum, pods) = sums.entry(&occupants.classes[occupant.class].workload).or_default();
                (*sum, *pods) = ([0, 1].map(|at| sum[at].saturating_add(usage.amounts[at])), *pods + 1);
            }
        }
        let usage = sums.into_iter().map(|(workload, (sum, pods))| (workload, sum.map(|sum| sum / pods))).collect();
        Self { cluster, safety, usage, resources: Vec::new() }
    }

    /// What the scheduler counts: a pod's requests, and one of its driver's attachments for each of its volumes.
    pub fn scheduled(&self, pod: &Pod) -> Resources {
        let mut held = pod.requirements.requests.clone();
        let volumes = pod.requirements.claims.iter().filter_map(|claim| self.cluster.volume_of(&pod.namespace, claim));
        let drivers = volumes.filter_map(|(_, volume)| volume.driver.as_ref());
        drivers.for_each(|driver| held.add_to(&format!("{ATTACHED}{driver}"), 1));
        held
    }

    /// The same with defaults for missing requests, and with the pod's limits and real use.
    pub fn held(&self, pod: &Pod, workload: &ObjectRef) -> Resources {
        let mut held = self.scheduled(pod).or_defaults(pod.containers.len());
        held.add_to(LIMITS, pod.requirements.memory_limit);
        if self.cluster.node_usage.iter().next().is_some() {
            let used = self.usage.get(workload).copied().unwrap_or_else(|| MEASURED.map(|name| held.get(name)));
            USED.into_iter().zip(used).for_each(|(name, amount)| held.add_to(name, amount.max(1)));
        }
        held
    }

    /// The amounts as a shape lists them.
    pub fn requests(&mut self, amounts: &Resources) -> Vec<(usize, i64)> {
        let request = |(name, amount): (&str, i64)| {
            let at = self.resources.iter().position(|known| known == name).unwrap_or_else(|| {
                self.resources.push(name.to_owned());
                self.resources.len() - 1
            });
            (at, bounded(amount))
        };
        amounts.iter().map(request).collect()
    }

    /// For each node and resource, what it has less what the pods outside the problem hold. With `as_scheduled`, they
    /// hold only what the scheduler counts.
    pub fn available(&self, occupants: &Occupants, nodes: &Nodes, as_scheduled: bool) -> Vec<Vec<i64>> {
        let unclaimed = |node: &Node| self.resources.iter().map(|name| self.unclaimed(node, name)).collect();
        let mut available: Vec<Vec<i64>> = nodes.0.iter().map(|node| unclaimed(node)).collect();
        for class in &occupants.classes {
            let held =
                if as_scheduled { self.scheduled(&class.sample) } else { self.held(&class.sample, &class.workload) };
            for occupant in class.occupants.iter().map(|at| &occupants.all[*at]) {
                let is_outside = i64::from(occupant.kind != OccupantKind::InProblem);
                let is_measured = self.is_measured(occupant, nodes.get(occupant.node));
                for (left, name) in available[occupant.node.index()].iter_mut().zip(&self.resources) {
                    // A node's measured use has the pod's in it already.
                    let times = is_outside - i64::from(is_measured && USED.contains(&name.as_str()));
                    *left = (*left - times * bounded(held.get(name))).clamp(-UNLIMITED, UNLIMITED);
                }
            }
        }
        available
    }

    fn unclaimed(&self, node: &Node, resource: &str) -> i64 {
        let times = |factor: f64, name: &str| (factor * node.allocatable.get(name) as f64) as i64;
        let limit = if let Some(driver) = resource.strip_prefix(ATTACHED) {
            self.cluster.drivers.named(&node.name).and_then(|drivers| *drivers.0.get(driver)?).map(i64::from)
        } else if let Some(at) = USED.iter().position(|name| *name == resource) {
            let usage = self.cluster.node_usage.named(&node.name);
            usage.map(|usage| times(self.safety.max_utilization, MEASURED[at]).saturating_sub(usage.amounts[at]))
        } else if resource == LIMITS {
            Some(times(self.safety.max_overcommit, MEMORY))
        } else {
            Some(node.allocatable.get(resource))
        };
        limit.unwrap_or(UNLIMITED).clamp(-UNLIMITED, UNLIMITED)
    }

    /// Whether the pod was running on the node when that was last measured.
    fn is_measured(&self, occupant: &Occupant, node: &Node) -> bool {
        let time = self.cluster.node_usage.named(&node.name).and_then(|usage| usage.time);
        occupant.pod.node.as_ref() == Some(&node.name) && time.is_none_or(|time| occupant.pod.started <= time)
    }
}

/// No node has more than this of anything, and a thousand such requests still add up.
fn bounded(amount: i64) -> i64 {
    amount.clamp(0, UNLIMITED >> 10)
}

/// Says that `node` has too little of a resource.
pub fn shortage(resource: &str, node: &str, safety: &Safety) -> Hold {
    match resource {
        LIMITS => Reason::MaxOvercommit.because(format!(
            "the memory limits on {node} would pass {} times its memory (safety.maxOvercommit)",
            safety.max_overcommit
        )),
        used if USED.contains(&used) => Reason::MaxUtilization.because(format!(
            "the real {used} on {node} would pass {} of what it has (safety.maxUtilization)",
            safety.max_utilization
        )),
        PODS => Reason::Resources.because(format!("{node} runs as many pods as it can")),
        volumes if volumes.starts_with(ATTACHED) => {
            Reason::Resources.because(format!("{node} can attach no more {volumes}"))
        }
        resource => Reason::Resources.because(format!("{node} has too little {resource} free")),
    }
}
