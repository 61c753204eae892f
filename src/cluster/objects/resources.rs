//! Amounts of CPU, memory and other resources, and a pod's effective request by the scheduler's arithmetic.

use std::collections::BTreeMap;

use k8s_openapi::{
    api::core::v1::{Container, PodSpec, PodStatus, ResourceRequirements},
    apimachinery::pkg::api::resource::Quantity,
};

use crate::api::quantity::{self, QuantityError};

/// The resource that each pod takes one of.
pub const PODS: &str = "pods";
/// The resource that is counted in thousandths.
pub const CPU: &str = "cpu";
pub const MEMORY: &str = "memory";

/// What the scheduler's scoring counts for each container that asks for nothing.
const DEFAULT_REQUESTS: [(&str, i64); 2] = [(CPU, 100), (MEMORY, 200 << 20)];

/// Words in the names of extended resources that stand for accelerators.
const ACCELERATORS: &str = "ascend dcu fpga gaudi gpu ipu mlu neuron neuroncore neurondevice npu nvidia tpu vgpu xpu";

/// An amount of each resource: CPU in thousandths of a core, and the rest in whole units.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Resources(BTreeMap<String, i64>);

/// The requests and limits of a container, or of a pod as a whole.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Size {
    pub requests: Resources,
    pub limits: Resources,
}

impl Size {
    pub fn read(asked: Option<&ResourceRequirements>) -> Result<Self, QuantityError> {
        let limits = Resources::read(asked.and_then(|asked| asked.limits.as_ref()))?;
        // A template has no defaults applied: there, a limit stands in for a missing request.
        let mut requests = limits.clone();
        requests.0.extend(Resources::read(asked.and_then(|asked| asked.requests.as_ref()))?.0);
        Ok(Self { requests, limits })
    }
}

impl Resources {
    pub fn read(list: Option<&BTreeMap<String, Quantity>>) -> Result<Self, QuantityError> {
        let amounts = list.into_iter().flatten().map(|(name, Quantity(text))| {
            Ok((name.clone(), if name == CPU { quantity::millis(text)? } else { quantity::units(text)? }))
        });
        amounts.collect::<Result<_, _>>().map(Self)
    }

    /// The amount of one resource; zero if it is not listed.
    pub fn get(&self, name: &str) -> i64 {
        self.0.get(name).copied().unwrap_or(0)
    }

    /// The resources with an amount above zero.
    pub fn iter(&self) -> impl Iterator<Item = (&str, i64)> {
        self.0.iter().filter(|(_, amount)| **amount > 0).map(|(name, amount)| (name.as_str(), *amount))
    }

    pub fn add_to(&mut self, name: &str, amount: i64) {
        let own = self.0.entry(name.to_owned()).or_default();
        *own = own.saturating_add(amount);
    }

    /// Gives a pod of so many containers the scheduler's default for CPU or memory, if it requests none.
    pub fn or_defaults(mut self, containers: usize) -> Self {
        for (name, amount) in DEFAULT_REQUESTS {
            if self.get(name) == 0 {
                self.add_to(name, amount * containers.max(1) as i64);
            }
        }
        self
    }

    /// One of the resources that is a GPU or the like.
    pub fn accelerator(&self) -> Option<&str> {
        let is_listed = |word: &str| ACCELERATORS.split(' ').any(|listed| listed.eq_ignore_ascii_case(word));
        let is_accelerator = |name: &str| name.split(|c: char| !c.is_ascii_alphabetic()).any(is_listed);
        self.iter().map(|(name, _)| name).find(|name| name.contains('/') && is_accelerator(name))
    }

    /// Raises each amount to at least `other`'s.
    pub fn raise_to(&mut self, other: &Self) {
        self.combine(other, i64::max);
    }

    pub fn add(&mut self, other: &Self) {
        self.combine(other, i64::saturating_add);
    }

    fn combine(&mut self, other: &Self, with: fn(i64, i64) -> i64) {
        for (name, amount) in &other.0 {
            let own = self.0.entry(name.clone()).or_default();
            *own = with(*own, *amount);
        }
    }

    /// What the scheduler counts for a pod, itself included as one of [`PODS`].
    pub fn requested_by(spec: &PodSpec, status: Option<&PodStatus>) -> Result<Self, QuantityError> {
        let (mut running, mut peak) = (Self::default(), Self::default());
        for container in spec.init_containers.iter().flatten() {
            let mut own = container_request(container, status)?;
            own.add(&running);
            peak.raise_to(&own);
            if is_sidecar(container) {
                running = own;
            }
        }
        for container in &spec.containers {
            running.add(&container_request(container, status)?);
        }
        running.raise_to(&peak);
        if let Some(pod_level) = &spec.resources {
            // The API server fills in a missing pod-level request from the containers, or else from the limit.
            for (name, limit) in Self::read(pod_level.limits.as_ref())?.0 {
                running.0.entry(name).or_insert(limit);
            }
            running.0.extend(Self::read(pod_level.requests.as_ref())?.0);
        }
        if let Some(status) = status.filter(|_| spec.resources.is_some()) {
            // A pod that is being resized as a whole holds the largest of its sizes, as a container does.
            running.raise_to(&Self::read(status.allocated_resources.as_ref())?);
            running.raise_to(&Self::read(status.resources.as_ref().and_then(|has| has.requests.as_ref()))?);
        }
        running.add(&Self::read(spec.overhead.as_ref())?);
        running.add_to(PODS, 1);
        Ok(running)
    }
}

/// The pod's own memory limit, or else the sum of those of its running containers.
pub fn memory_limit(spec: &PodSpec) -> Result<i64, QuantityError> {
    let limit = |resources: &Option<ResourceRequirements>| {
        Resources::read(resources.as_ref().and_then(|it| it.limits.as_ref())).map(|limits| limits.get(MEMORY))
    };
    match limit(&spec.resources)? {
        0 => running_containers(spec).try_fold(0, |sum: i64, it| Ok(sum.saturating_add(limit(&it.resources)?))),
        own => Ok(own),
    }
}

/// The containers that run for as long as the pod does: its own, and native sidecars.
pub fn running_containers(spec: &PodSpec) -> impl Iterator<Item = &Container> {
    spec.containers.iter().chain(spec.init_containers.iter().flatten().filter(|container| is_sidecar(container)))
}

/// Whether an init container keeps running beside the others.
pub fn is_sidecar(container: &Container) -> bool {
    container.restart_policy.as_deref() == Some("Always")
}

/// During an in-place resize a container holds the largest of what it asks for, was given and has.
fn container_request(container: &Container, status: Option<&PodStatus>) -> Result<Resources, QuantityError> {
    let mut request = Size::read(container.resources.as_ref())?.requests;
    let statuses = status.into_iter().flat_map(|s| s.container_statuses.iter().chain(&s.init_container_statuses));
    for actual in statuses.flatten().filter(|actual| actual.name == container.name) {
        request.raise_to(&Resources::read(actual.allocated_resources.as_ref())?);
        request.raise_to(&Resources::read(actual.resources.as_ref().and_then(|has| has.requests.as_ref()))?);
    }
    Ok(request)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn container(cpu: &str) -> Value {
        json!({"name": "c", "resources": {"requests": {"cpu": cpu}}})
    }

    fn sidecar(cpu: &str) -> Value {
        json!({"name": "s", "restartPolicy": "Always", "resources": {"requests": {"cpu": cpu}}})
    }

    fn cpu(spec: Value) -> i64 {
        Resources::requested_by(&serde_json::from_value(spec).unwrap(), None).unwrap().get(CPU)
    }

    #[test]
    fn an_init_container_runs_beside_only_the_sidecars_before_it() {
        let app = [container("100m")];
        assert_eq!(cpu(json!({"containers": app, "initContainers": [sidecar("200m"), container("1")]})), 1200);
        assert_eq!(cpu(json!({"containers": app, "initContainers": [container("1"), sidecar("200m")]})), 1000);
        assert_eq!(cpu(json!({"containers": app, "initContainers": [sidecar("200m")]})), 300);
    }

    #[test]
    fn a_pod_level_request_replaces_the_containers_and_overhead_is_added() {
        let spec = json!({"containers": [container("1")], "resources": {"requests": {"cpu": "2"}}, "overhead": {"cpu": "50m"}});
        assert_eq!(cpu(spec), 2050);
    }

    #[test]
    fn a_pod_that_is_being_shrunk_as_a_whole_holds_its_old_size() {
        let spec = json!({"containers": [container("1")], "resources": {"requests": {"cpu": "2"}}});
        let status = serde_json::from_value(json!({"allocatedResources": {"cpu": "3"}})).unwrap();
        assert_eq!(
            Resources::requested_by(&serde_json::from_value(spec).unwrap(), Some(&status)).unwrap().get(CPU),
            3000
        );
    }

    #[test]
    fn a_container_that_is_being_shrunk_holds_its_old_size() {
        let spec = serde_json::from_value(json!({"containers": [container("1")]})).unwrap();
        let status = json!({"containerStatuses": [{"name": "c", "resources": {"requests": {"cpu": "3"}}}]});
        let requested = Resources::requested_by(&spec, Some(&serde_json::from_value(status).unwrap())).unwrap();
        assert_eq!((requested.get(CPU), requested.get(PODS)), (3000, 1));
    }
}
