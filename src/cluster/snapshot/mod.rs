//! One CommGraph's view of the world at one moment: the algorithms' [`Problem`], and what its identifiers stand for.

mod census;
mod counters;
mod filter;
mod nodes;
mod obstacles;
pub mod outlook;
mod rules;
mod shapes;
pub mod toll;
mod units;

use std::{collections::BTreeSet, sync::Arc};

use self::{
    census::{Census, Occupant},
    nodes::Nodes,
    shapes::Shapes,
    units::{Units, UnitsBuilder},
};
pub use self::{
    nodes::cluster_name,
    units::{keeps_traffic_local, pairs},
};
use super::{
    contacts::Contacts,
    hold::{Hold, Reason},
    label_index::LabelIndex,
    objects::{node::Node, pod::Pod},
    scope::Scope,
    verdict::Judge,
    world::World,
};
use crate::{
    api::{
        comm_graph::CommGraph,
        object_ref::ObjectRef,
        pod_migration::{PodMigration, Strategy},
    },
    partition::model::{self, Link, NodeId, PodId, Problem, Role, ShapeId, WorkloadId},
    traffic::observation::Flow,
};

/// What a snapshot is taken from.
pub struct Inputs<'a> {
    pub world: &'a Arc<World>,
    pub graph: &'a Arc<CommGraph>,
    pub contacts: &'a Contacts,
    /// Workloads whose traffic could not be read.
    pub unknown: &'a BTreeSet<ObjectRef>,
    /// Gated pods that are to be placed.
    pub newcomers: &'a [Newcomer],
}

/// A pod that waits for a node.
pub struct Newcomer {
    pub pod: Arc<Pod>,
    /// The move whose replacement it is.
    pub replaces: Option<Arc<PodMigration>>,
}

pub struct Snapshot {
    pub world: Arc<World>,
    pub graph: Arc<CommGraph>,
    pub problem: Arc<Problem>,
    /// Where the pods are, with every move under way taken as done.
    pub placement: Vec<NodeId>,
    /// One for each of the problem's pods.
    pub seats: Vec<Seat>,
    /// One for each of [`Inputs::newcomers`].
    pub newcomers: Vec<(WorkloadId, ShapeId)>,
    /// k.
    pub capacity: u32,
    nodes: Nodes,
    scope: Scope,
    units: Units,
    resources: Vec<String>,
}

/// One of the problem's pods.
pub struct Seat {
    /// For a move under way, the replacement or the best likeness of it.
    pub pod: Arc<Pod>,
    pub workload: ObjectRef,
    /// Whether the graph selects it, or it is only a partner of those that it does.
    pub selected: bool,
    /// How it would be moved, or why it stays.
    pub verdict: Result<Strategy, Hold>,
    /// Whether a move is bringing it to its place.
    pub arriving: bool,
    /// Where its traffic is served now.
    pub real_node: NodeId,
    /// Where it would be had nothing been moved or steered.
    pub unmoved_node: NodeId,
}

impl Snapshot {
    pub fn take(inputs: &Inputs<'_>) -> Self {
        let (world, spec) = (&**inputs.world, &inputs.graph.spec);
        let judge = Judge::new(world, inputs.graph);
        let nodes = Nodes::new(world);
        let census = Census::take(inputs, &judge.scope, &nodes);
        let index = LabelIndex::new(census.classes.iter().map(|class| &*class.sample.labels));
        let seats: Vec<Seat> =
            census.seated().map(|occupant| seat(inputs, &judge, &census, &nodes, occupant)).collect();
        let placement: Vec<NodeId> = census.seated().map(|occupant| occupant.node).collect();
        let shapes = Shapes::build(inputs, &census, &index, &nodes, &judge.scope, &seats);

        let mut units = UnitsBuilder::new(inputs, &census, &index);
        let role = |seat: &Seat, node: NodeId| match seat.verdict {
            Ok(_) => Role::Movable,
            Err(_) if seat.selected && judge.scope.selects_node(nodes.get(node)) => Role::Pinned,
            Err(_) => Role::Outside,
        };
        let pods: Vec<model::Pod> = (seats.iter().zip(&placement).zip(&shapes.of_seat))
            .map(|((seat, node), &shape)| model::Pod {
                name: seat.pod.full_name().into(),
                workload: units.unit_of(&seat.pod, &seat.workload),
                shape,
                role: role(seat, *node),
            })
            .collect();
        let newcomers = (inputs.newcomers.iter().zip(&shapes.of_newcomer))
            .map(|(new, shape)| (units.unit_of(&new.pod, &world.workload_of(&new.pod)), *shape))
            .collect();

        let clusters = nodes.clusters(spec, &judge.scope, pods.iter().filter(|pod| pod.role != Role::Outside).count());
        let machines = nodes.0.iter().zip(clusters.of_node).zip(shapes.available(world, &census, &nodes));
        let problem = Problem {
            epsilon: spec.epsilon,
            max_load: Some(spec.safety.max_load),
            clusters: clusters.clusters,
            nodes: machines
                .map(|((node, cluster), available)| model::Node { name: node.name.clone(), cluster, available })
                .collect(),
            workloads: units.workloads,
            pods,
            shapes: shapes.shapes,
            counters: shapes.counters,
        };
        Self {
            world: inputs.world.clone(),
            graph: inputs.graph.clone(),
            problem: Arc::new(problem),
            placement,
            seats,
            newcomers,
            capacity: clusters.capacity,
            nodes,
            scope: judge.scope,
            units: units.units,
            resources: shapes.resources,
        }
    }

    pub fn seat(&self, pod: PodId) -> &Seat {
        &self.seats[pod.index()]
    }

    pub fn node(&self, node: NodeId) -> &Node {
        self.nodes.get(node)
    }

    pub fn node_named(&self, name: &str) -> Option<NodeId> {
        self.nodes.id(name)
    }

    pub fn pod_named(&self, namespace: &str, name: &str) -> Option<PodId> {
        self.seats.iter().position(|seat| *seat.pod.name == *name && *seat.pod.namespace == *namespace).map(PodId::at)
    }

    /// What moving the pod costs.
    pub fn price(&self, pod: PodId) -> f64 {
        self.problem.price(pod, self.graph.spec.alpha)
    }

    /// Where the pods serve their traffic now.
    pub fn real_placement(&self) -> Vec<NodeId> {
        self.seats.iter().map(|seat| seat.real_node).collect()
    }

    /// The flows as links, one for each pair of workloads.
    pub fn links(&self, flows: &[Flow]) -> Vec<Link> {
        let mut links: Vec<Link> = flows.iter().flat_map(|flow| self.units.links(flow)).collect();
        links.sort_by_key(|link| (link.from, link.to));
        links.dedup_by(|next, kept| {
            let same = (next.from, next.to) == (kept.from, kept.to);
            kept.count += if same { next.count } else { 0.0 };
            same
        });
        links
    }
}

fn seat(inputs: &Inputs<'_>, judge: &Judge<'_>, census: &Census, nodes: &Nodes, occupant: &Occupant) -> Seat {
    let (pod, class) = (&occupant.pod, &census.classes[occupant.class]);
    let arriving = occupant.arriving.as_deref();
    let verdict = match arriving {
        Some(migration) if inputs.graph.metadata.name.as_ref() == Some(&migration.spec.graph) => {
            Ok(migration.spec.strategy)
        }
        _ => judge.verdict(pod, &class.workload).and_then(|strategy| {
            let unknown = inputs.unknown.contains(&class.workload).then_some("its traffic could not be read");
            Reason::TrafficUnknown.unless_none(unknown).map(|()| strategy)
        }),
    };
    let left = arriving.filter(|_| !class.serving).and_then(|migration| nodes.id(&migration.spec.from));
    let unmoved = arriving.and_then(|migration| migration.status.as_ref()?.unmoved_node.as_deref());
    Seat {
        pod: pod.clone(),
        workload: class.workload.clone(),
        selected: judge.scope.selects(pod),
        verdict,
        arriving: arriving.is_some(),
        real_node: left.unwrap_or(occupant.node),
        unmoved_node: unmoved.or(pod.unmoved_node.as_deref()).and_then(|name| nodes.id(name)).unwrap_or(occupant.node),
    }
}
