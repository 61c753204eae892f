//! Everything that we know of the cluster at one moment, and how its objects relate.

use std::sync::Arc;

use kube::ResourceExt;

use super::{
    objects::{
        Watched,
        budget::Budget,
        controller::Controller,
        namespace::Namespace,
        node::Node,
        pod::Pod,
        service::Service,
        volume::{AttachLimits, Claim, Volume},
    },
    pool::Pools,
    selector::{Labels, Selector},
    table::Table,
};
use crate::api::{comm_graph::CommGraph, keys, object_ref::ObjectRef, pod_migration::PodMigration};
use crate::input::quantity::QuantityError;

/// Runs `$action!(Kind)` for each kind that a [`World`] holds.
macro_rules! for_each_kind {
    ($action:ident) => {
        $action!(k8s_openapi::api::core::v1::Node);
        $action!(k8s_openapi::api::core::v1::Pod);
        $action!(k8s_openapi::api::core::v1::Namespace);
        $action!(k8s_openapi::api::apps::v1::Deployment);
        $action!(k8s_openapi::api::apps::v1::ReplicaSet);
        $action!(k8s_openapi::api::apps::v1::StatefulSet);
        $action!(k8s_openapi::api::core::v1::Service);
        $action!(k8s_openapi::api::policy::v1::PodDisruptionBudget);
        $action!(k8s_openapi::api::core::v1::PersistentVolumeClaim);
        $action!(k8s_openapi::api::core::v1::PersistentVolume);
        $action!(k8s_openapi::api::storage::v1::CSINode);
        $action!($crate::api::comm_graph::CommGraph);
        $action!($crate::api::pod_migration::PodMigration);
    };
}
pub(super) use for_each_kind;

#[derive(Clone, Debug, Default)]
pub struct World {
    pub nodes: Table<Node>,
    /// Pods that have not ended.
    pub pods: Table<Pod>,
    pub namespaces: Table<Namespace>,
    pub deployments: Table<Controller>,
    pub replica_sets: Table<Controller>,
    pub stateful_sets: Table<Controller>,
    pub services: Table<Service>,
    pub budgets: Table<Budget>,
    pub claims: Table<Claim>,
    pub volumes: Table<Volume>,
    pub attach_limits: Table<AttachLimits>,
    pub graphs: Table<CommGraph>,
    pub migrations: Table<PodMigration>,
    /// Where the operator runs. The webhook skips it, so its pods cannot be steered.
    pub own_namespace: Option<String>,
    /// The others that the webhook skips.
    pub excluded_namespaces: Vec<String>,
}

/// Puts what we keep of `object` in `table`.
pub fn store<K: Watched>(table: &mut Table<K::Kept>, object: K, pools: &mut Pools) -> Result<(), QuantityError> {
    let (namespace, name, version) = (object.namespace().unwrap_or_default(), object.name_any(), version(&object));
    table.set(&namespace, &name, version, object.keep(pools)?);
    Ok(())
}

/// Resource versions of one kind are decimal numbers that only grow.
pub fn version(object: &impl kube::Resource) -> u64 {
    object.meta().resource_version.as_ref().and_then(|version| version.parse().ok()).unwrap_or(0)
}

impl World {
    /// The ReplicaSet or StatefulSet that would replace the pod.
    pub fn maker_of(&self, pod: &Pod) -> Option<&Arc<Controller>> {
        let owner = pod.owner.as_ref().filter(|owner| owner.is("replicaset") || owner.is("statefulset"))?;
        self.controller(&owner.object).filter(|controller| controller.uid == owner.uid)
    }

    /// A Deployment, ReplicaSet or StatefulSet by name.
    pub fn controller(&self, object: &ObjectRef) -> Option<&Arc<Controller>> {
        let table = match &*object.kind {
            "deployment" => &self.deployments,
            "replicaset" => &self.replica_sets,
            "statefulset" => &self.stateful_sets,
            _ => return None,
        };
        table.get(&object.namespace, &object.name)
    }

    /// The pod's topmost known owner. A bare or static pod is its own workload.
    pub fn workload_of(&self, pod: &Pod) -> ObjectRef {
        let Some(owner) = pod.owner.as_ref().filter(|owner| &*owner.object.kind != "node") else {
            return ObjectRef::new(pod.namespace.clone(), "pod", pod.name.clone());
        };
        let above = match self.maker_of(pod) {
            _ if !owner.is("replicaset") => None,
            Some(replica_set) => replica_set.owner.as_ref().map(|above| above.object.clone()),
            // The ReplicaSet has not been seen yet. A Deployment names it after itself and the template's hash.
            None => (pod.labels.get(keys::TEMPLATE_HASH))
                .and_then(|hash| owner.object.name.strip_suffix(hash.as_str())?.strip_suffix('-'))
                .map(|name| ObjectRef::new(pod.namespace.clone(), "deployment", name)),
        };
        above.unwrap_or_else(|| owner.object.clone())
    }

    pub fn namespace_matches(&self, name: &str, selector: &Selector) -> bool {
        match self.namespaces.named(name) {
            Some(namespace) => selector.matches(&namespace.labels),
            None => selector.matches(&Labels::from([("kubernetes.io/metadata.name".to_owned(), name.to_owned())])),
        }
    }

    /// The volume behind a claim, if both are known and bound.
    pub fn volume_of(&self, namespace: &str, claim: &str) -> Option<(&Claim, &Volume)> {
        let claim = self.claims.get(namespace, claim)?;
        Some((claim, self.volumes.named(&claim.volume)?))
    }

    /// The graph that decided a move, if it still exists.
    pub fn graph_of(&self, migration: &PodMigration) -> Option<&Arc<CommGraph>> {
        let graph = self.graphs.named(&migration.spec.graph);
        graph.filter(|graph| graph.metadata.uid.as_ref() == migration.labels().get(keys::GRAPH_UID))
    }

    /// The moves that `graph` has decided.
    pub fn migrations_of<'a>(&'a self, graph: &'a CommGraph) -> impl Iterator<Item = &'a Arc<PodMigration>> {
        self.migrations
            .iter()
            .filter(|migration| migration.labels().get(keys::GRAPH_UID) == graph.metadata.uid.as_ref())
    }

    /// The moves that are under way, of every graph.
    pub fn moves_under_way(&self) -> impl Iterator<Item = &Arc<PodMigration>> {
        self.migrations.iter().filter(|migration| migration.active().is_some())
    }

    /// A copy in which some of the moves under way were never decided.
    pub fn without_moves(&self, is_left_out: impl Fn(&PodMigration) -> bool) -> Self {
        let mut copy = self.clone();
        for migration in self.moves_under_way().filter(|migration| is_left_out(migration)) {
            copy.migrations.suppose(&migration.namespace().unwrap_or_default(), &migration.name_any(), None);
        }
        copy
    }

    /// The pod that a move set out to replace, while it exists.
    pub fn old_pod(&self, migration: &PodMigration) -> Option<&Arc<Pod>> {
        let spec = &migration.spec;
        self.pods.get(migration.metadata.namespace.as_deref()?, &spec.pod).filter(|pod| *pod.uid == *spec.pod_uid)
    }

    /// The pod that replaces it, once that has been steered or found.
    pub fn replacement(&self, migration: &PodMigration) -> Option<&Arc<Pod>> {
        let (namespace, status) = (migration.metadata.namespace.as_deref()?, migration.status.as_ref()?);
        match (&status.replacement, &status.replacement_uid) {
            (Some(name), Some(uid)) => self.pods.get(namespace, name).filter(|pod| *pod.uid == **uid),
            _ if !status.phase.awaits_replacement() => None,
            _ => self.pods.within(namespace).find(|pod| {
                pod.migration.as_deref() == migration.metadata.name.as_deref()
                    && status.owner_uid.as_deref() == Some(pod.owner_uid())
            }),
        }
    }
}
