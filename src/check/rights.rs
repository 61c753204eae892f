//! Whether you may install the chart, or else whether the installed operator may do its work.

use k8s_openapi::api::{
    authorization::v1::{
        ResourceAttributes, SelfSubjectAccessReview, SelfSubjectAccessReviewSpec, SubjectAccessReview,
        SubjectAccessReviewSpec,
    },
    core::v1 as k8s,
};
use kube::{Api, Client, api::PostParams};

use super::Check;
use crate::cluster::{
    api_call::{CallError, call},
    objects::pod::Pod,
};

/// Verbs, an API group, and resources of that group, in every namespace.
type Rule = (&'static [&'static str], &'static str, &'static [&'static str]);

const TO_INSTALL: [Rule; 6] = [
    (&["create"], "apiextensions.k8s.io", &["customresourcedefinitions"]),
    (&["create"], "rbac.authorization.k8s.io", &["clusterroles", "clusterrolebindings", "roles", "rolebindings"]),
    (
        &["create"],
        "admissionregistration.k8s.io",
        &["mutatingwebhookconfigurations", "validatingadmissionpolicies", "validatingadmissionpolicybindings"],
    ),
    (&["create"], "scheduling.k8s.io", &["priorityclasses"]),
    (&["create"], "apps", &["deployments"]),
    (&["create"], "", &["serviceaccounts", "services", "secrets"]),
];

const WATCH: &[&str] = &["list", "watch"];
const TO_OPERATE: [Rule; 12] = [
    (WATCH, "", &["namespaces", "nodes", "pods", "services", "persistentvolumeclaims", "persistentvolumes"]),
    (WATCH, "apps", &["deployments", "replicasets", "statefulsets"]),
    (WATCH, "policy", &["poddisruptionbudgets"]),
    (WATCH, "networking.k8s.io", &["networkpolicies", "ingresses"]),
    (WATCH, "autoscaling", &["horizontalpodautoscalers"]),
    (WATCH, "storage.k8s.io", &["csinodes"]),
    (WATCH, "commgraph.dev", &["commgraphs", "podmigrations"]),
    (&["create"], "", &["pods", "pods/eviction"]),
    (&["patch"], "", &["pods", "pods/status"]),
    (&["create", "delete"], "commgraph.dev", &["podmigrations"]),
    (&["patch"], "commgraph.dev", &["commgraphs/status", "podmigrations/status"]),
    (&["create"], "events.k8s.io", &["events"]),
];

/// The ServiceAccount of the operator's pods.
pub struct Account {
    namespace: String,
    name: String,
}

impl Account {
    pub async fn of(client: &Client, pod: &Pod) -> Result<Self, CallError> {
        let pods = Api::<k8s::Pod>::namespaced(client.clone(), &pod.namespace);
        let name =
            call("read the operator's pod", pods.get(&pod.name)).await?.spec.and_then(|it| it.service_account_name);
        Ok(Self { namespace: pod.namespace.to_string(), name: name.unwrap_or_else(|| "default".to_owned()) })
    }

    pub fn user(&self) -> String {
        format!("system:serviceaccount:{}:{}", self.namespace, self.name)
    }

    pub async fn may_be_impersonated(&self, client: &Client) -> bool {
        let (namespace, name) = (Some(self.namespace.clone()), Some(self.name.clone()));
        let wanted = ResourceAttributes { namespace, name, ..attributes("impersonate", "", "serviceaccounts") };
        is_allowed(client, None, wanted).await.unwrap_or(false)
    }
}

/// The rights of `account`, or with none your own.
pub async fn rights(client: &Client, account: Option<&Account>) -> Check {
    let (rules, who, purpose, remedy) = match account {
        Some(account) => {
            (&TO_OPERATE[..], account.user(), "watch, evict and steer", "install or upgrade the chart, with its RBAC")
        }
        None => (
            &TO_INSTALL[..],
            "you".to_owned(),
            "create what the chart has",
            "have a cluster administrator install the chart",
        ),
    };
    let mut denied = Vec::new();
    for (verbs, group, resources) in rules {
        for (verb, resource) in verbs.iter().flat_map(|verb| resources.iter().map(move |resource| (verb, resource))) {
            match is_allowed(client, account, attributes(verb, group, resource)).await {
                Ok(allowed) => denied.extend((!allowed).then(|| format!("{verb} {resource}"))),
                Err(error) => return Check::skipped("rights", error.to_string()),
            }
        }
    }
    match denied.is_empty() {
        true => Check::passed("rights", format!("{who} may {purpose}")),
        false => Check::failed("rights", format!("{who} may not {}", denied.join(", ")), remedy),
    }
}

fn attributes(verb: &str, group: &str, resource: &str) -> ResourceAttributes {
    let mut parts = resource.split('/').map(str::to_owned);
    let (verb, group) = (Some(verb.to_owned()), Some(group.to_owned()));
    ResourceAttributes { verb, group, resource: parts.next(), subresource: parts.next(), ..Default::default() }
}

/// A review is a question. The API server stores nothing.
async fn is_allowed(client: &Client, account: Option<&Account>, wanted: ResourceAttributes) -> Result<bool, CallError> {
    let (step, params, resource_attributes) = ("review rights", PostParams::default(), Some(wanted));
    let status = match account {
        Some(account) => {
            let all = "system:serviceaccounts";
            let groups =
                Some(vec!["system:authenticated".to_owned(), all.to_owned(), format!("{all}:{}", account.namespace)]);
            let spec = SubjectAccessReviewSpec {
                user: Some(account.user()),
                groups,
                resource_attributes,
                ..Default::default()
            };
            let review = SubjectAccessReview { spec, ..Default::default() };
            call(step, Api::all(client.clone()).create(&params, &review)).await?.status
        }
        None => {
            let spec = SelfSubjectAccessReviewSpec { resource_attributes, ..Default::default() };
            let review = SelfSubjectAccessReview { spec, ..Default::default() };
            call(step, Api::all(client.clone()).create(&params, &review)).await?.status
        }
    };
    Ok(status.is_some_and(|status| status.allowed))
}
