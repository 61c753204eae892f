//! How many times its even share a Service's replicas may take: what its owner allows, and what their CPU could bear.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    api::{keys, object_ref::ObjectRef},
    cluster::{
        cache::state::ClusterState,
        objects::{autoscaler::CpuTarget, container::ContainerSpec, pod::Pod, resources::CPU, service::Service},
    },
    format::percent,
};

/// A limit from CPU is rounded down to this fraction, so that it does not change with every measurement.
const STEPS: f64 = 20.0;

#[derive(Clone, Debug)]
pub struct MaxLoad {
    pub times: f64,
    /// Where it comes from, as a clause.
    pub why: String,
}

/// The Service's own limit, if it differs from the graph's `default`. `pods` are its serving endpoints.
pub fn of(cluster: &ClusterState, service: &Service, pods: &[(&Pod, &ObjectRef)], default: f64) -> Option<MaxLoad> {
    let owners =
        service.max_load.map(|times| MaxLoad { times, why: format!("it has the annotation {}", keys::MAX_LOAD) });
    let by_cpu = measured(cluster, pods).or_else(|| targeted(cluster, pods)).filter(|(share, _)| *share > 0.0);
    let by_cpu = by_cpu.map(|(share, subject)| MaxLoad {
        times: ((STEPS / share + 1e-6).floor() / STEPS).max(1.0),
        why: format!("{subject} {}% of its CPU limit at an even load", percent(share)),
    });
    by_cpu.filter(|it| it.times < service.max_load.unwrap_or(default)).or(owners)
}

/// The greatest share of its limit that a container uses at the mean load, and the start of a clause that says so.
type Use = Option<(f64, String)>;

/// Routing moves use between replicas and leaves their mean as it is, so the mean is what an even share takes.
fn measured(cluster: &ClusterState, pods: &[(&Pod, &ObjectRef)]) -> Use {
    let mut sums: BTreeMap<&str, (f64, f64)> = BTreeMap::new();
    let usages = pods.iter().filter_map(|(pod, _)| cluster.pod_usage.get(&pod.namespace, &pod.name));
    for (container, used) in usages.flat_map(|usage| &usage.cpu_by_container) {
        let (sum, pods) = sums.entry(container).or_default();
        (*sum, *pods) = (*sum + *used as f64, *pods + 1.0);
    }
    let share = |spec: &ContainerSpec| sums.get(&*spec.name).map(|(sum, pods)| of_limit(spec, sum / pods));
    let shares = pods.iter().flat_map(|(pod, _)| &*pod.specs).filter_map(|spec| Some((share(spec)?, &spec.name)));
    shares.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(share, name)| (share, format!("the container {name} uses")))
}

/// With no metrics, the mean is taken to be where an autoscaler would hold it.
fn targeted(cluster: &ClusterState, pods: &[(&Pod, &ObjectRef)]) -> Use {
    let (mut most, mut seen): (Use, _) = (None, BTreeSet::new());
    for (pod, workload) in pods.iter().filter(|(_, workload)| seen.insert(*workload)) {
        let Some(autoscaler) = cluster.autoscaler_of(workload) else { continue };
        for (container, target) in &autoscaler.cpu {
            let specs = pod.containers.iter().filter_map(|running| pod.spec(&running.name));
            let specs = specs.filter(|spec| container.as_ref().is_none_or(|name| *name == spec.name));
            let requested = |spec: &ContainerSpec| spec.size.requests.get(CPU) as f64;
            let utilization = match *target {
                CpuTarget::Utilization(share) => share,
                CpuTarget::AverageValue(used) => used as f64 / specs.clone().map(requested).sum::<f64>().max(1.0),
            };
            let share = specs.map(|spec| of_limit(spec, utilization * requested(spec))).fold(0.0, f64::max);
            if most.as_ref().is_none_or(|(known, _)| share > *known) {
                most = Some((share, format!("the HorizontalPodAutoscaler {} lets a container use", autoscaler.name)));
            }
        }
    }
    most
}

/// A container with no limit may use whatever its node has spare.
fn of_limit(spec: &ContainerSpec, used: f64) -> f64 {
    match spec.size.limits.get(CPU) {
        0 => 0.0,
        limit => used / limit as f64,
    }
}
