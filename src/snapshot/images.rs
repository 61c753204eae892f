//! What the cluster's pods and nodes show of its images: which tags have moved, and which images cannot be pulled.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use jiff::Timestamp;

use super::hold::{Hold, Reason};
use crate::cluster::{
    cache::state::ClusterState,
    objects::{
        container::{ContainerSpec, PullPolicy},
        node::Node,
        pod::Pod,
    },
};

/// By the image's name.
pub struct Images(HashMap<Arc<str>, Seen>);

#[derive(Default)]
struct Seen {
    /// When each build first started, by its platform and digest.
    builds: HashMap<(Arc<str>, Arc<str>), Timestamp>,
    /// The nodes on which it runs, each with the digest there. A node lists only its 50 largest images.
    runs_on: HashMap<Arc<str>, Option<Arc<str>>>,
    /// The digests under which nodes list it.
    listed: HashSet<Arc<str>>,
    cannot_pull: bool,
}

/// An image that not every node is sure to give the pod.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ImageNeed<'a> {
    name: &'a str,
    /// The build that a node must have, if it has any.
    build: Option<&'a str>,
    /// Why a node must have it already, as a clause. Where that is only a guess, a node that lists no image passes.
    cannot_pull: Option<(&'static str, bool)>,
}

impl Images {
    pub fn new(cluster: &ClusterState) -> Self {
        let mut all: HashMap<Arc<str>, Seen> = HashMap::new();
        for pod in cluster.pods.iter() {
            let Some(node) = pod.node.as_ref().and_then(|name| cluster.nodes.named(name)) else { continue };
            for (container, image) in pod.specs.iter().filter_map(|it| Some((it, it.image.as_ref()?))) {
                let seen = all.entry(image.name.clone()).or_default();
                seen.cannot_pull |= container.cannot_pull;
                if pod.is_serving() {
                    seen.runs_on.insert(node.name.clone(), container.build.clone());
                }
                if let Some(build) = container.build.as_ref().filter(|_| image.digest.is_none()) {
                    let first = seen.builds.entry((node.platform.clone(), build.clone())).or_insert(pod.started);
                    *first = pod.started.min(*first);
                }
            }
        }
        for (name, digest) in cluster.nodes.iter().flat_map(|node| &node.images) {
            if let Some(seen) = all.get_mut(name) {
                seen.listed.extend(digest.clone());
            }
        }
        Self(all)
    }

    /// Whether some pod serves with this container's image, which shows that it could be pulled.
    pub fn is_in_use(&self, container: &ContainerSpec) -> bool {
        self.seen(container).is_some_and(|(_, seen)| !seen.runs_on.is_empty())
    }

    /// Fails if no node would give the pod the images that it runs.
    pub fn check(&self, cluster: &ClusterState, pod: &Pod) -> Result<(), Hold> {
        let Some(node) = pod.node.as_ref().and_then(|name| cluster.nodes.named(name)) else { return Ok(()) };
        for (container, (name, seen)) in pod.specs.iter().filter_map(|it| Some((it, self.seen(it)?))) {
            if seen.cannot_pull && container.pull_policy == PullPolicy::Always {
                return Err(Reason::ImageUnavailable.because(format!("another pod cannot pull its image {name}")));
            }
            let Some(build) = own_build(cluster, pod, container) else { continue };
            let Some(own) = seen.builds.get(&(node.platform.clone(), build.clone())) else { continue };
            let later = |((platform, other), first): (&(Arc<str>, Arc<str>), &Timestamp)| {
                *platform == node.platform && other != build && first >= own
            };
            if seen.builds.iter().any(later) || lists_other_build(node, name, build) {
                let why = format!("the tag {name} has moved to another build, which its replacement could run");
                return Err(Reason::ReplacementDiffers.because(why));
            }
        }
        Ok(())
    }

    /// Most pods have none, and so share their filter with others.
    pub fn needs<'a>(&self, cluster: &ClusterState, pod: &'a Pod) -> Vec<ImageNeed<'a>> {
        let need = |container: &'a ContainerSpec| {
            let (name, seen) = (&*container.image.as_ref()?.name, self.seen(container).map(|(_, seen)| seen));
            let cannot_pull = match container.pull_policy {
                PullPolicy::Always => return None,
                PullPolicy::Never => Some(("its imagePullPolicy is Never", false)),
                _ if seen.is_some_and(|seen| seen.cannot_pull) => Some(("another pod cannot pull that", false)),
                _ => container.is_preloaded.then_some(("that did not come from a registry", true)),
            };
            let has_others = |build: &&Arc<str>| {
                let known = seen.into_iter().flat_map(|seen| seen.builds.keys().map(|it| &it.1).chain(&seen.listed));
                known.into_iter().any(|other| other != *build)
            };
            let build = own_build(cluster, pod, container).filter(has_others).map(|build| &**build);
            (build.is_some() || cannot_pull.is_some()).then_some(ImageNeed { name, build, cannot_pull })
        };
        pod.specs.iter().filter_map(need).collect()
    }

    /// Why the node would not give a pod this image, as a clause that follows the node's name.
    pub fn lack(&self, node: &Node, need: &ImageNeed<'_>) -> Option<String> {
        let (name, running) = (need.name, self.0.get(need.name).and_then(|seen| seen.runs_on.get(&node.name)));
        let is_listed = node.images.iter().any(|(listed, _)| **listed == *name);
        let runs_other = |build: &str| !is_listed && running.into_iter().flatten().any(|other| **other != *build);
        if need.build.is_some_and(|build| lists_other_build(node, name, build) || runs_other(build)) {
            return Some(format!("has another build of the image {name}"));
        }
        let (why, is_guess) = need.cannot_pull?;
        let may_have = is_listed || running.is_some() || (is_guess && node.images.is_empty());
        (!may_have).then(|| format!("does not list the image {name}, and {why}"))
    }

    fn seen<'a>(&'a self, container: &'a ContainerSpec) -> Option<(&'a str, &'a Seen)> {
        let name = &container.image.as_ref()?.name;
        Some((name, self.0.get(name)?))
    }
}

/// The build that a container runs, if its owner has named it by a tag alone. A sidecar's is its injector's concern.
fn own_build<'a>(cluster: &ClusterState, pod: &Pod, container: &'a ContainerSpec) -> Option<&'a Arc<str>> {
    container.build.as_ref().filter(|_| {
        container.image.as_ref().is_some_and(|image| image.digest.is_none())
            && cluster.template_of(pod).is_some_and(|template| template.spec(&container.name).is_some())
    })
}

fn lists_other_build(node: &Node, name: &str, build: &str) -> bool {
    let digests = || node.images.iter().filter(|it| *it.0 == *name).filter_map(|it| it.1.as_deref());
    digests().next().is_some() && digests().all(|digest| digest != build)
}
