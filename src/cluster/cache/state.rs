//! Everything that we know of the cluster at one moment, and how its objects relate.

use std::sync::Arc;

use kube::ResourceExt;

use super::store::Store;
use crate::api::comm_graph::{CommGraph, Topology};
use crate::api::keys;
use crate::api::kind::Kind;
use crate::api::object_ref::ObjectRef;
use crate::api::pod_migration::PodMigration;
use crate::api::quantity::QuantityError;
use crate::cluster::objects::Trim;
use crate::cluster::objects::autoscaler::Autoscaler;
use crate::cluster::objects::controller::WorkloadController;
use crate::cluster::objects::destination_rule::LocalityRule;
use crate::cluster::objects::disruption_budget::DisruptionBudget;
use crate::cluster::objects::ingress::Backends;
use crate::cluster::objects::installation::Installation;
use crate::cluster::objects::interner::Interner;
use crate::cluster::objects::metrics::Usage;
use crate::cluster::objects::namespace::Namespace;
use crate::cluster::objects::network_plugin::Switch;
use crate::cluster::objects::network_policy::NetworkPolicy;
use crate::cluster::objects::node::Node;
use crate::cluster::objects::pod::Pod;
use crate::cluster::objects::selector::{Labels, Selector};
use crate::cluster::objects::service::Service;
use crate::cluster::objects::volume::{Drivers, Volume, VolumeClaim};

/// Runs `$action!(Kind, field)` for each kind that a [`ClusterState`] holds.
macro_rules! for_each_kind {
    ($action:ident) => {
        $action!(k8s_openapi::api::core::v1::Node, nodes);
        $action!(k8s_openapi::api::core::v1::Pod, pods);
        $action!(k8s_openapi::api::core::v1::Namespace, namespaces);
        $action!(k8s_openapi::api::apps::v1::Deployment, deployments);
        $action!(k8s_openapi::api::apps::v1::ReplicaSet, replica_sets);
        $action!(k8s_openapi::api::apps::v1::StatefulSet, stateful_sets);
        $action!(k8s_openapi::api::core::v1::Service, services);
        $action!(k8s_openapi::api::policy::v1::PodDisruptionBudget, budgets);
        $action!(k8s_openapi::api::networking::v1::NetworkPolicy, network_policies);
        $action!(k8s_openapi::api::core::v1::PersistentVolumeClaim, claims);
        $action!(k8s_openapi::api::core::v1::PersistentVolume, volumes);
        $action!(k8s_openapi::api::storage::v1::CSINode, drivers);
        $action!($crate::cluster::objects::autoscaler::HorizontalPodAutoscaler, autoscalers);
        $action!($crate::cluster::objects::rollout::Rollout, rollouts);
        $action!($crate::cluster::objects::destination_rule::DestinationRule, destination_rules);
        $action!($crate::cluster::objects::ingress::Ingress, ingresses);
        $action!($crate::cluster::objects::ingress::HTTPRoute, http_routes);
        $action!($crate::cluster::objects::ingress::GRPCRoute, grpc_routes);
        $action!($crate::cluster::objects::ingress::TLSRoute, tls_routes);
        $action!($crate::cluster::objects::ingress::TCPRoute, tcp_routes);
        $action!($crate::cluster::objects::ingress::Route, openshift_routes);
        $action!($crate::cluster::objects::ingress::TargetGroupBinding, target_groups);
        $action!(k8s_openapi::api::core::v1::ConfigMap, cilium_configs);
        $action!($crate::cluster::objects::network_plugin::FelixConfiguration, felix_configurations);
        $action!($crate::cluster::objects::metrics::NodeMetrics, node_usage);
        $action!($crate::cluster::objects::metrics::PodMetrics, pod_usage);
        $action!($crate::api::comm_graph::CommGraph, graphs);
        $action!($crate::api::pod_migration::PodMigration, migrations);
    };
}
pub(super) use for_each_kind;

/// A kind of object that has a store in the [`ClusterState`].
pub trait Cached: Trim {
    fn store(cluster: &ClusterState) -> &Store<Self::Trimmed>;
    fn store_mut(cluster: &mut ClusterState) -> &mut Store<Self::Trimmed>;
}

macro_rules! cached {
    ($kind:ty, $field:ident) => {
        impl Cached for $kind {
            fn store(cluster: &ClusterState) -> &Store<Self::Trimmed> {
                &cluster.$field
            }

            fn store_mut(cluster: &mut ClusterState) -> &mut Store<Self::Trimmed> {
                &mut cluster.$field
            }
        }
    };
}
for_each_kind!(cached);

#[derive(Clone, Debug, Default)]
pub struct ClusterState {
    pub nodes: Store<Node>,
    /// Pods that have not ended.
    pub pods: Store<Pod>,
    pub namespaces: Store<Namespace>,
    pub deployments: Store<WorkloadController>,
    pub replica_sets: Store<WorkloadController>,
    pub stateful_sets: Store<WorkloadController>,
    pub services: Store<Service>,
    pub budgets: Store<DisruptionBudget>,
    pub network_policies: Store<NetworkPolicy>,
    pub claims: Store<VolumeClaim>,
    pub volumes: Store<Volume>,
    pub drivers: Store<Drivers>,
    pub autoscalers: Store<Autoscaler>,
    pub rollouts: Store<WorkloadController>,
    pub destination_rules: Store<LocalityRule>,
    pub ingresses: Store<Backends>,
    pub http_routes: Store<Backends>,
    pub grpc_routes: Store<Backends>,
    pub tls_routes: Store<Backends>,
    pub tcp_routes: Store<Backends>,
    pub openshift_routes: Store<Backends>,
    pub target_groups: Store<Backends>,
    pub cilium_configs: Store<Switch>,
    pub felix_configurations: Store<Switch>,
    pub node_usage: Store<Usage>,
    pub pod_usage: Store<Usage>,
    pub graphs: Store<CommGraph>,
    pub migrations: Store<PodMigration>,
    pub installation: Installation,
}

/// Puts what we keep of `object` in `store`, and returns whether it was news.
pub fn insert<K: Trim>(
    store: &mut Store<K::Trimmed>,
    object: K,
    interner: &mut Interner,
) -> Result<bool, QuantityError> {
    let (namespace, name, version) = (object.namespace().unwrap_or_default(), object.name_any(), version(&object));
    Ok(store.set(&namespace, &name, version, object.trim(interner)?))
}

/// Resource versions of one kind are decimal numbers that only grow.
pub fn version(object: &impl kube::Resource) -> u64 {
    object.meta().resource_version.as_ref().and_then(|version| version.parse().ok()).unwrap_or(0)
}

impl ClusterState {
    /// The ReplicaSet or StatefulSet that would replace the pod.
    pub fn controller_of(&self, pod: &Pod) -> Option<&Arc<WorkloadController>> {
        let owner = pod.owner.as_ref().filter(|owner| owner.is(Kind::ReplicaSet) || owner.is(Kind::StatefulSet))?;
        self.controller(&owner.object).filter(|controller| controller.uid == owner.uid)
    }

    /// The pod that its controller would make next, before admission.
    pub fn template_of(&self, pod: &Pod) -> Option<&Pod> {
        self.controller_of(pod)?.template.as_deref()
    }

    /// A Deployment, Rollout, ReplicaSet or StatefulSet by name.
    pub fn controller(&self, object: &ObjectRef) -> Option<&Arc<WorkloadController>> {
        let store = match object.kind {
            Kind::Deployment => &self.deployments,
            Kind::Rollout => &self.rollouts,
            Kind::ReplicaSet => &self.replica_sets,
            Kind::StatefulSet => &self.stateful_sets,
            _ => return None,
        };
        store.get(&object.namespace, &object.name)
    }

    /// The pod's topmost known owner. A bare or static pod is its own workload.
    pub fn workload_of(&self, pod: &Pod) -> ObjectRef {
        let Some(owner) = pod.owner.as_ref().filter(|owner| owner.object.kind != Kind::Node) else {
            return ObjectRef::new(pod.namespace.clone(), Kind::Pod, pod.name.clone());
        };
        let above = match self.controller_of(pod) {
            _ if !owner.is(Kind::ReplicaSet) => None,
            Some(replica_set) => replica_set.owner.as_ref().map(|above| above.object.clone()),
            // The ReplicaSet has not been seen yet. Its owner names it after itself and the template's hash.
            None => [(Kind::Deployment, keys::TEMPLATE_HASH), (Kind::Rollout, "rollouts-pod-template-hash")]
                .into_iter()
                .find_map(|(kind, label)| {
                    let name = owner.object.name.strip_suffix(pod.labels.get(label)?.as_str())?.strip_suffix('-')?;
                    Some(ObjectRef::new(pod.namespace.clone(), kind, name))
                }),
        };
        above.unwrap_or_else(|| owner.object.clone())
    }

    /// The HorizontalPodAutoscaler that may add replicas to a workload.
    pub fn autoscaler_of(&self, workload: &ObjectRef) -> Option<&Arc<Autoscaler>> {
        self.autoscalers.within(&workload.namespace).find(|autoscaler| autoscaler.target == *workload)
    }

    /// Everything that sends calls from outside the cluster to Services.
    pub fn backends(&self) -> impl Iterator<Item = &Arc<Backends>> {
        let gateway = [&self.http_routes, &self.grpc_routes, &self.tls_routes, &self.tcp_routes];
        [&self.ingresses, &self.openshift_routes, &self.target_groups].into_iter().chain(gateway).flat_map(Store::iter)
    }

    /// [`Node::part`] by name. A node that has gone is a part of its own.
    pub fn part_of<'a>(&'a self, node: &'a str, topology: Topology) -> &'a str {
        self.nodes.named(node).map_or(node, |node| node.part(topology))
    }

    pub fn namespace_matches(&self, name: &str, selector: &Selector) -> bool {
        match self.namespaces.named(name) {
            Some(namespace) => selector.matches(&namespace.labels),
            None => selector.matches(&Labels::from([("kubernetes.io/metadata.name".to_owned(), name.to_owned())])),
        }
    }

    /// The volume behind a claim, if both are known and bound.
    pub fn volume_of(&self, namespace: &str, claim: &str) -> Option<(&VolumeClaim, &Volume)> {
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

    pub fn gated_pods(&self) -> impl Iterator<Item = &Arc<Pod>> {
        self.pods.iter().filter(|pod| pod.awaits_steering())
    }

    /// The moves that are under way, of every graph.
    pub fn moves_under_way(&self) -> impl Iterator<Item = &Arc<PodMigration>> {
        self.migrations.iter().filter(|migration| migration.active().is_some())
    }

    /// A copy in which some of the moves under way were never decided.
    pub fn without_moves(&self, is_left_out: impl Fn(&PodMigration) -> bool) -> Self {
        let mut copy = self.clone();
        for migration in self.moves_under_way().filter(|migration| is_left_out(migration)) {
            copy.migrations.assume(&migration.namespace().unwrap_or_default(), &migration.name_any(), None);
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
