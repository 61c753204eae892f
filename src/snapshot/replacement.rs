//! How a running pod differs from the pod that would replace it.
//!
//! A plan compares the pod with its template, and takes what the pod has besides for the work of admission. Just before
//! an eviction, a dry run shows what admission really makes of the template, and then nothing may be missing either.

use std::collections::HashSet;

use super::hold::{Hold, Reason};
use crate::cluster::{
    cache::state::ClusterState,
    objects::{
        container::ContainerSpec,
        pod::Pod,
        resources::Size,
        selector::{Labels, Selector},
    },
};

/// Parts of the keys of the labels that controllers, the API server and meshes give every new pod.
const GIVEN_AGAIN: [&str; 13] = [
    "pod-template-hash",
    "controller-revision-hash",
    "statefulset.kubernetes.io/",
    "apps.kubernetes.io/",
    "topology.kubernetes.io/",
    "failure-domain.beta.kubernetes.io/",
    "kubernetes.io/hostname",
    "security.istio.io/",
    "service.istio.io/",
    "topology.istio.io/",
    "linkerd.io/",
    "kuma.io/",
    "consul.hashicorp.com/",
];

/// What the replacement is known from.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// The template of one revision of a Deployment or a Rollout. It never changes, so only admission can have made a
    /// pod differ from it in a field that cannot be updated.
    Revision,
    /// A template that may have been edited since the pod was made.
    Template,
    DryRun,
}

pub struct Replacements<'a> {
    cluster: &'a ClusterState,
    /// The keys that any selector reads. No other label matters.
    selected_keys: HashSet<&'a str>,
}

impl<'a> Replacements<'a> {
    pub fn new(cluster: &'a ClusterState) -> Self {
        let services = cluster.services.iter().map(|it| &it.selector);
        let budgets = cluster.budgets.iter().map(|it| &it.selector);
        let policies = cluster.network_policies.iter().flat_map(|it| &it.pods).map(|(pods, _)| pods);
        Self { cluster, selected_keys: services.chain(budgets).chain(policies).flat_map(Selector::keys).collect() }
    }

    /// Fails unless a restart would give the same pod back. `dry_run` is the replacement as admission makes it.
    pub fn compare(&self, pod: &Pod, dry_run: Option<&Pod>) -> Result<(), Hold> {
        let Some(controller) = self.cluster.controller_of(pod) else { return Ok(()) };
        let Some(template) = controller.template.as_deref() else { return Ok(()) };
        let (new, source) = match dry_run {
            Some(made) => (made, Source::DryRun),
            None if controller.owner.is_some() => (template, Source::Revision),
            None => (template, Source::Template),
        };
        // What an injector adds may change with the injector's version, so only the owner's containers are compared.
        let own = || template.specs.iter().filter_map(|own| pod.spec(&own.name).zip(new.spec(&own.name)));
        if source == Source::DryRun {
            let lacking = pod.specs.iter().find(|it| new.spec(&it.name).is_none()).map(|it| it.name.clone());
            let unset = || own().find(|(old, new)| old.settings.iter().any(|it| !has_setting(new, it.0)));
            let lacking = lacking.map(|name| format!("the container {name}"));
            let lacking = lacking.or_else(|| Some(format!("a setting of the container {}", unset()?.0.name)));
            Reason::InjectorDown.fail_if_some(
                lacking.map(|what| format!("its replacement would lack {what}: is the webhook that adds it down?")),
            )?;
        }
        // A VerticalPodAutoscaler sizes the replacement at admission, to what it now recommends.
        let is_autoscaled = pod.is_autoscaled && (new.is_autoscaled || source != Source::DryRun);
        let resized = |old: &Size, new: &Size| resize(old, new, source).filter(|_| !is_autoscaled);
        let gained = new.specs.iter().find(|it| source != Source::Revision && pod.spec(&it.name).is_none());
        let in_container = |(old, new): (&ContainerSpec, &ContainerSpec)| {
            let what = other_image(old, new).or_else(|| resized(&old.size, &new.size)).or_else(|| {
                let is_new = |setting| old.settings.binary_search(setting).is_err();
                let differs = source == Source::Template && new.settings.iter().any(is_new);
                differs.then(|| "another command, variable or volume".to_owned())
            });
            Some(format!("have {} in its container {}", what?, old.name))
        };
        let difference = (gained.map(|container| format!("gain the container {}", container.name)))
            .or_else(|| own().find_map(in_container))
            .or_else(|| resized(&pod.requirements.size, &new.requirements.size).map(|what| format!("have {what}")))
            .or_else(|| self.relabelled(pod, &new.labels))
            .or_else(|| pod.is_debugged.then(|| "lack the ephemeral container that runs in it".to_owned()));
        Reason::ReplacementDiffers.fail_if_some(difference.map(|how| format!("its replacement would {how}")))
    }

    /// What would select one of the two pods and not the other.
    fn relabelled(&self, pod: &Pod, new: &Labels) -> Option<String> {
        let is_given = |key: &str| !new.contains_key(key) && GIVEN_AGAIN.iter().any(|part| key.contains(part));
        let differs = |key: &&String| {
            pod.labels.get(*key) != new.get(*key) && self.selected_keys.contains(key.as_str()) && !is_given(key)
        };
        // The API server accepts no template without labels, so they have been cut from a saved one.
        pod.labels.keys().chain(new.keys()).find(differs).filter(|_| !new.is_empty())?;
        let given = pod.labels.iter().filter(|(key, _)| is_given(key));
        let new: Labels = given.chain(new).map(|(key, value)| (key.clone(), value.clone())).collect();
        let (cluster, namespace) = (self.cluster, &*pod.namespace);
        let services = cluster.services.within(namespace).map(|it| ("Service", &it.name, &it.selector));
        let budgets = cluster.budgets.within(namespace).map(|it| ("PodDisruptionBudget", &it.name, &it.selector));
        let policies = cluster.network_policies.iter().flat_map(|policy| {
            let reaches = move |namespaces: &Option<Selector>| match namespaces {
                Some(selector) => cluster.namespace_matches(namespace, selector),
                None => policy.namespace == namespace,
            };
            policy.pods.iter().filter(move |it| reaches(&it.1)).map(|it| ("NetworkPolicy", &policy.name, &it.0))
        });
        let (kind, name, selector) =
            services.chain(budgets).chain(policies).find(|it| it.2.matches(&pod.labels) != it.2.matches(&new))?;
        let key = selector.keys().find(|key| pod.labels.get(*key) != new.get(*key))?;
        Some(format!("differ in the label {key}, by which the {kind} {name} selects pods"))
    }
}

fn has_setting(container: &ContainerSpec, name: u32) -> bool {
    container.settings.binary_search_by_key(&name, |setting| setting.0).is_ok()
}

fn other_image(old: &ContainerSpec, new: &ContainerSpec) -> Option<String> {
    let (old, new) = old.image.as_ref().zip(new.image.as_ref())?;
    let digest = new.digest.as_ref().filter(|_| old.name == new.name).map(|digest| format!("@{digest}"));
    (!old.stands_for(new)).then(|| format!("the image {}{}", new.name, digest.unwrap_or_default()))
}

fn resize(old: &Size, new: &Size, source: Source) -> Option<String> {
    [("limit", &old.limits, &new.limits), ("request", &old.requests, &new.requests)].into_iter().find_map(
        |(kind, old, new)| {
            let differs = |name: &&str| match (old.get(name), new.get(name)) {
                // A LimitRange fills in what a template leaves out.
                (_, 0) => source == Source::DryRun,
                // A request that is gained only has to fit.
                (0, _) => source != Source::Revision && kind == "limit",
                (old, new) => old != new,
            };
            let name = old.iter().chain(new.iter()).map(|(name, _)| name).find(differs)?;
            Some(format!("another {name} {kind}"))
        },
    )
}
