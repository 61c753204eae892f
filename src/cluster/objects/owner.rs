//! What we keep of an owner reference.

use std::sync::Arc;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};

use crate::api::{keys, kind::Kind, object_ref::ObjectRef};

/// The controller of a pod or of a ReplicaSet.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Owner {
    pub object: ObjectRef,
    pub uid: String,
    /// Whether it is of the `apps` group or an Argo Rollout, and not another project's kind of the same name.
    pub is_known: bool,
}

impl Owner {
    pub fn read(meta: &ObjectMeta, namespace: Arc<str>) -> Option<Self> {
        let released = meta.labels.as_ref().is_some_and(|labels| labels.contains_key(keys::RELEASED));
        let find = |test: fn(&OwnerReference) -> bool| meta.owner_references.iter().flatten().find(|owner| test(owner));
        let owner = find(|owner| owner.controller == Some(true))
            .or_else(|| find(|owner| Kind::Deployment.matches(owner)).filter(|_| released));
        let Some(owner) = owner else {
            let (name, uid) = released_from(meta).filter(|_| released)?;
            return Some(Self {
                object: ObjectRef::new(namespace, Kind::Deployment, name),
                uid: uid.to_owned(),
                is_known: true,
            });
        };
        Some(Self {
            object: ObjectRef::new(namespace, Kind::new(&owner.kind), owner.name.as_str()),
            uid: owner.uid.clone(),
            is_known: owner.api_version.starts_with(if Kind::Rollout.matches(owner) {
                "argoproj.io/"
            } else {
                "apps/"
            }),
        })
    }

    /// Whether this is the known kind of that name.
    pub fn is(&self, kind: Kind) -> bool {
        self.is_known && self.object.kind == kind
    }
}

/// The name and UID of a released pod's Deployment.
pub fn released_from(meta: &ObjectMeta) -> Option<(&str, &str)> {
    let reference = meta.owner_references.iter().flatten().find(|owner| Kind::Deployment.matches(owner));
    let annotated = || meta.annotations.as_ref()?.get(keys::RELEASED_FROM)?.split_once('/');
    reference.map(|owner| (&*owner.name, &*owner.uid)).or_else(annotated)
}
