//! One CommGraph's view of the cluster at one moment: the algorithms' [`Problem`], and what its identifiers stand for.
//!
//! ```text
//! scope         which pods and nodes a CommGraph selects
//! eligibility   whether a pod may move at all, or else the Hold that says why not
//! opt_outs      what the pod's owners allow
//! replacement   how its replacement would differ from it
//! images        which tags have moved, and which nodes can give it its images
//! drain         whether it can stop without losing requests
//! revisions     how often each workload rolls out
//! shapes        where it fits, by `filter`, `room` and `rules`
//! inventory     the cluster as the sources of traffic see it
//! proposal      a plan in the snapshot's names, and in words
//! ```

pub mod call_graph;
pub mod comparison;
pub mod cost;
mod counters;
pub mod drain;
pub mod eligibility;
mod filter;
pub mod forecast;
pub mod hold;
mod images;
pub mod inventory;
mod label_index;
mod nodes;
pub mod obstacles;
mod occupants;
pub mod opt_outs;
pub mod proposal;
pub mod replacement;
pub mod revisions;
mod room;
mod rules;
pub mod scope;
mod services;
mod shapes;
mod stuck_nodes;
#[cfg(test)]
mod tests;
pub mod wanted;
pub mod windows;
mod workloads;

use std::{collections::BTreeSet, sync::Arc};

use jiff::Timestamp;

pub use self::workloads::pairs;
use self::{
    filter::Surroundings,
    nodes::Nodes,
    occupants::{Occupant, OccupantKind, Occupants},
    shapes::Shapes,
    workloads::{WorkloadIds, WorkloadsBuilder},
};
use crate::{
    api::{
        comm_graph::{CommGraph, Mode},
        object_ref::ObjectRef,
        pod_migration::{PodMigration, Strategy},
    },
    cluster::{
        cache::state::ClusterState,
        objects::{node::Node, pod::Pod},
    },
    partition::{
        model::{self, Link, NodeId, PodId, Problem, Role, ServiceId, ShapeId, WorkloadId},
        steer::{Churn, OldPod},
    },
    routing::{
        inputs::RoutingInputs,
        services::{RoutedService, Services},
    },
    snapshot::{
        call_graph::CallGraph,
        eligibility::Eligibility,
        hold::{Hold, Reason},
        label_index::LabelIndex,
    },
    traffic::observation::Flow,
};

/// A pod that has run for this long and is not Ready is not expected to become so.
const START_UP: std::time::Duration = std::time::Duration::from_secs(300);

/// What a snapshot is taken from.
pub struct SnapshotInputs<'a> {
    pub cluster: &'a Arc<ClusterState>,
    pub graph: &'a Arc<CommGraph>,
    pub call_graph: &'a CallGraph,
    /// Workloads whose traffic could not be read.
    pub unknown: &'a BTreeSet<ObjectRef>,
    /// Pods that are to be placed. They are all replacements, or none is.
    pub new_pods: &'a [NewPod],
    /// The last round's problem. The snapshot shares it if its own is equal, which spares the algorithms work.
    pub previous: Option<&'a Arc<Problem>>,
    /// The time by which pods' ages are judged.
    pub now: Timestamp,
}

/// A pod that waits for a node, or one that is like a pod still to be created.
#[derive(Clone)]
pub struct NewPod {
    pub pod: Arc<Pod>,
    /// The move whose replacement it is.
    pub replaces: Option<Arc<PodMigration>>,
}

pub struct Snapshot {
    pub cluster: Arc<ClusterState>,
    pub graph: Arc<CommGraph>,
    pub problem: Arc<Problem>,
    /// Where the pods are, with every move under way taken as done.
    pub placement: Vec<NodeId>,
    /// One for each of the problem's pods.
    pub candidates: Vec<Candidate>,
    /// One for each of [`SnapshotInputs::new_pods`].
    pub new_pods: Vec<(WorkloadId, ShapeId)>,
    /// The pods that their rollouts remove, which are not among the problem's, and the objects behind those that serve.
    pub old_pods: Vec<OldPod>,
    pub serving_old_pods: Vec<Arc<Pod>>,
    /// k.
    pub capacity: u32,
    services: Services,
    nodes: Nodes,
    around: Surroundings,
    workload_ids: WorkloadIds,
    resources: Vec<String>,
}

/// One of the problem's pods.
pub struct Candidate {
    /// For a move under way, the replacement or the pod that best stands for it.
    pub pod: Arc<Pod>,
    pub workload: ObjectRef,
    /// Whether the graph selects it, or it is only a partner of those that it does.
    pub selected: bool,
    /// How it would be moved, or why it stays.
    pub strategy: Result<Strategy, Hold>,
    /// Whether a move is bringing it to its place.
    pub arriving: bool,
    /// Where its traffic is served now.
    pub real_node: NodeId,
    /// Where it would be had nothing been moved or steered.
    pub unmoved_node: NodeId,
}

impl Snapshot {
    /// The result is shared, so that nothing can change it.
    pub fn take(inputs: &SnapshotInputs<'_>) -> Arc<Self> {
        Self::build(inputs, true)
    }

    /// One in which every pod that may be steered is movable, as it is when its workload rolls out.
    pub fn for_rollouts(inputs: &SnapshotInputs<'_>) -> Arc<Self> {
        Self::build(inputs, false)
    }

    /// The operator's. Under `Steer` nothing is evicted, so its plan is for every pod that churn can reach.
    pub fn for_mode(inputs: &SnapshotInputs<'_>) -> Arc<Self> {
        Self::build(inputs, inputs.graph.spec.mode != Mode::Steer)
    }

    fn build(inputs: &SnapshotInputs<'_>, evicts: bool) -> Arc<Self> {
        let (cluster, spec) = (&**inputs.cluster, &inputs.graph.spec);
        let eligibility = Eligibility::new(cluster, inputs.graph, inputs.call_graph, inputs.now);
        let nodes = Nodes::new(cluster);
        let occupants = Occupants::take(inputs, &eligibility.scope, &nodes);
        let index = LabelIndex::new(occupants.classes.iter().map(|class| &*class.sample.labels));
        let services = services::take(inputs, &eligibility.scope, &occupants, &index, &nodes);
        let candidates: Vec<Candidate> = occupants
            .in_problem()
            .map(|occupant| candidate(inputs, &eligibility, &services, &occupants, &nodes, occupant, evicts))
            .collect();
        let placement: Vec<NodeId> = occupants.in_problem().map(|occupant| occupant.node).collect();
        let around = Surroundings::new(inputs, eligibility.scope, eligibility.images, &occupants, &nodes);
        let shapes = Shapes::build(inputs, &occupants, &index, &nodes, &around, &candidates);

        let mut workload_ids = WorkloadsBuilder::new(inputs, &services);
        let role = |candidate: &Candidate, node: NodeId| match candidate.strategy {
            Ok(_) => Role::Movable,
            Err(_) if candidate.selected && around.scope.selects_node(nodes.get(node)) => Role::Pinned,
            Err(_) => Role::Outside,
        };
        let pods: Vec<model::Pod> = (candidates.iter().zip(occupants.in_problem()).zip(&shapes.of_candidate))
            .map(|((candidate, occupant), &shape)| model::Pod {
                name: candidate.pod.full_name().into(),
                workload: workload_ids.id_of(&candidate.pod, &candidate.workload),
                shape,
                role: role(candidate, occupant.node),
                deletion_cost: candidate.pod.annotations.deletion_cost.unwrap_or(0),
                // A new pod is placed for the time when those that have just started are Ready too.
                serves: occupants.serves(occupant)
                    || (!inputs.new_pods.is_empty() && candidate.pod.age(inputs.now) < START_UP),
            })
            .collect();
        let new_pods = (inputs.new_pods.iter().zip(&shapes.of_new_pod))
            .map(|(new, shape)| (workload_ids.id_of(&new.pod, &cluster.workload_of(&new.pod)), *shape))
            .collect();

        let superseded = || occupants.superseded.iter().map(|&at| &occupants.all[at]);
        let serves = |old: &Occupant| old.kind != OccupantKind::Leaving && old.pod.is_serving();
        let old_pod = |(old, &shape): (&Occupant, _)| {
            let workload = workload_ids.id_of(&old.pod, &occupants.classes[old.class].workload);
            OldPod { workload, node: old.node, shape, serves: serves(old) }
        };
        let old_pods = superseded().zip(&shapes.of_old_pod).map(old_pod).collect();
        let serving_old_pods: Vec<_> = superseded().filter(|old| serves(old)).map(|old| old.pod.clone()).collect();

        // A rollout's old pods stand for new ones, so k does not shrink while it lasts.
        let selected = pods.iter().filter(|pod| pod.role != Role::Outside).count();
        let parts = nodes.parts(spec, &around.scope, selected + inputs.new_pods.len().max(serving_old_pods.len()));
        let machines = nodes.0.iter().zip(parts.of_node).zip(nodes.zones()).zip(shapes.available);
        let problem = Problem {
            epsilon: spec.epsilon,
            max_load: Some(spec.safety.max_load),
            surcharge: spec.surcharge(),
            budget: Some(windows::budget(&spec.safety, inputs.now)),
            is_steered: !evicts,
            services: services
                .models(cluster, spec, &workload_ids.workloads, |workload| workload_ids.workload_ids.of(workload)),
            parts: parts.parts,
            nodes: machines
                .map(|(((node, part), zone), available)| model::Node { name: node.name.clone(), part, zone, available })
                .collect(),
            workloads: workload_ids.workloads,
            pods,
            shapes: shapes.shapes,
            counters: shapes.counters,
        };
        let previous = inputs.previous.filter(|previous| ***previous == problem).cloned();
        Arc::new(Self {
            cluster: inputs.cluster.clone(),
            graph: inputs.graph.clone(),
            problem: previous.unwrap_or_else(|| Arc::new(problem)),
            placement,
            candidates,
            new_pods,
            old_pods,
            serving_old_pods,
            capacity: parts.capacity,
            workload_ids: workload_ids.workload_ids,
            services,
            nodes,
            around,
            resources: shapes.resources,
        })
    }

    pub fn candidate(&self, pod: PodId) -> &Candidate {
        &self.candidates[pod.index()]
    }

    pub fn node(&self, node: NodeId) -> &Node {
        self.nodes.get(node)
    }

    pub fn service(&self, service: ServiceId) -> &RoutedService {
        &self.services.all[service.index()]
    }

    /// Whether a workload's new pods are left to the scheduler, since their place bears on a load that is not known.
    pub fn is_held(&self, workload: &ObjectRef) -> bool {
        self.services.held.contains_key(workload)
    }

    pub fn routing(&self) -> RoutingInputs<'_> {
        let arriving = self.problem.pods.iter().zip(&self.candidates).filter(|(_, candidate)| candidate.arriving);
        RoutingInputs {
            cluster: &self.cluster,
            graph: &self.graph,
            problem: &self.problem,
            services: &self.services,
            placement: &self.placement,
            real: self.real_placement(),
            arriving: arriving.map(|(pod, _)| pod.workload).collect(),
        }
    }

    /// The pods that are about to come and go, under the traffic of `links` and with these places `wanted`.
    pub fn churn<'a>(&'a self, links: &'a [Link], wanted: &'a [(WorkloadId, NodeId)]) -> Churn<'a> {
        let Self { problem, placement, new_pods, old_pods, .. } = self;
        Churn { problem, placement, links, wanted, new_pods, old_pods }
    }

    pub fn node_named(&self, name: &str) -> Option<NodeId> {
        self.nodes.id(name)
    }

    pub fn pod_named(&self, namespace: &str, name: &str) -> Option<PodId> {
        self.candidates
            .iter()
            .position(|candidate| *candidate.pod.name == *name && *candidate.pod.namespace == *namespace)
            .map(PodId::at)
    }

    /// What moving the pod costs.
    pub fn price(&self, pod: PodId) -> f64 {
        self.problem.price(pod, self.graph.alpha())
    }

    /// Where the pods serve their traffic now.
    pub fn real_placement(&self) -> Vec<NodeId> {
        self.candidates.iter().map(|candidate| candidate.real_node).collect()
    }

    /// The flows as links, one for each pair of workloads.
    pub fn links(&self, flows: &[Flow]) -> Vec<Link> {
        let mut links: Vec<Link> = flows.iter().flat_map(|flow| self.workload_ids.links(flow)).collect();
        links.sort_by_key(|link| (link.from, link.to));
        links.dedup_by(|next, kept| {
            let same = (next.from, next.to) == (kept.from, kept.to);
            kept.count += if same { next.count } else { 0.0 };
            same
        });
        links
    }
}

fn candidate(
    inputs: &SnapshotInputs<'_>,
    eligibility: &Eligibility<'_>,
    services: &Services,
    occupants: &Occupants,
    nodes: &Nodes,
    occupant: &Occupant,
    evicts: bool,
) -> Candidate {
    let (pod, class) = (&occupant.pod, &occupants.classes[occupant.class]);
    let arriving = occupant.arriving.as_deref();
    let strategy = match arriving {
        Some(migration) if inputs.graph.metadata.name.as_ref() == Some(&migration.spec.graph) => {
            Ok(migration.spec.strategy)
        }
        _ => match evicts {
            true => eligibility.check(pod, &class.workload),
            false => eligibility.check_steering(pod),
        }
        .and_then(|strategy| {
            let is_unknown = inputs.unknown.contains(&class.workload);
            Reason::TrafficUnknown.fail_if(is_unknown, "its traffic could not be read").map(|()| strategy)
        }),
    };
    let held = services.held.get(&class.workload).filter(|_| arriving.is_none());
    let strategy = strategy.and_then(|strategy| Reason::LoadUnknown.fail_if_some(held).map(|()| strategy));
    let left = arriving.filter(|_| !class.serving).and_then(|migration| nodes.id(&migration.spec.from));
    let unmoved = arriving.and_then(|migration| migration.status.as_ref()?.unmoved_node.as_deref());
    Candidate {
        pod: pod.clone(),
        workload: class.workload.clone(),
        selected: eligibility.scope.selects(pod),
        strategy,
        arriving: arriving.is_some(),
        real_node: left.unwrap_or(occupant.node),
        unmoved_node: unmoved.or(pod.unmoved_node.as_deref()).and_then(|name| nodes.id(name)).unwrap_or(occupant.node),
    }
}
