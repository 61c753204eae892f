//! Gives each pod the shape that the algorithms see, and each node what it has left for them.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use super::{
    Candidate, SnapshotInputs,
    counters::CounterBuilder,
    filter::{Filter, Passed},
    nodes::Nodes,
    occupants::{OccupantKind, Occupants},
    rules::RuleBuilder,
};
use crate::{
    api::pod_migration::Strategy,
    cluster::{
        cache::state::ClusterState,
        label_index::LabelIndex,
        objects::{node_affinity::NodeScore, pod::Pod, resources::Resources},
        scope::Scope,
    },
    partition::model::{Counter, RuleKind, Shape, ShapeId},
};

/// Starts the name of the resource that stands for a CSI driver's attach limit.
pub const ATTACHED: &str = "volumes of ";

/// Stands for a limit that a node does not have. Sums of requests stay clear of overflow beside it.
const UNLIMITED: i64 = i64::MAX / 4;

#[derive(Default)]
pub struct Shapes {
    pub shapes: Vec<Shape>,
    pub counters: Vec<Counter>,
    pub of_candidate: Vec<ShapeId>,
    pub of_new_pod: Vec<ShapeId>,
    /// The name of each resource that a shape requests.
    pub resources: Vec<String>,
}

impl Shapes {
    pub fn build(
        inputs: &SnapshotInputs<'_>,
        occupants: &Occupants,
        index: &LabelIndex<'_>,
        nodes: &Nodes,
        scope: &Scope,
        candidates: &[Candidate],
    ) -> Self {
        let cluster = &**inputs.cluster;
        let movable = occupants
            .in_problem()
            .zip(candidates)
            .filter(|(_, candidate)| candidate.strategy.is_ok())
            .map(|(o, _)| o.class);
        let placeable: BTreeSet<usize> = movable.chain(occupants.new_pods.iter().copied()).collect();
        let builder = RuleBuilder::new(inputs, occupants, index, CounterBuilder::new(occupants, nodes), &placeable);
        let (mut result, mut passed) = (Self::default(), Passed::new());

        let mut known: HashMap<(usize, Option<(NodeScore, bool)>), ShapeId> = HashMap::new();
        for (occupant, candidate) in occupants.in_problem().zip(candidates) {
            let (pod, class, node) = (&*occupant.pod, occupant.class, nodes.get(occupant.node));
            let movement = candidate
                .strategy
                .as_ref()
                .ok()
                .map(|how| (pod.requirements.node_rules.score(node), *how == Strategy::Surge));
            let id = *known.entry((class, movement)).or_insert_with(|| {
                let mut shape = Shape { counted_in: builder.counters.counted_in[class].clone(), ..Shape::default() };
                let mut requests = held_by(cluster, pod);
                if let Some((_, overlaps)) = movement {
                    shape.nodes = Filter::hard(cluster, pod).no_worse_than(node).passing(nodes, scope, &mut passed);
                    shape.rules = builder.for_move(class, overlaps);
                    // A pod that was resized in place comes back at its template's size.
                    let template = cluster.controller_of(pod).and_then(|controller| controller.template.as_ref());
                    template.into_iter().for_each(|template| requests.raise_to(&template.requirements.requests));
                }
                result.add(shape, &requests)
            });
            result.of_candidate.push(id);
        }

        let mut known: HashMap<(usize, bool), ShapeId> = HashMap::new();
        for (new_pod, &class) in inputs.new_pods.iter().zip(&occupants.new_pods) {
            let id = *known.entry((class, new_pod.replaces.is_some())).or_insert_with(|| {
                let (mut filter, mut rules) = (Filter::hard(cluster, &new_pod.pod), builder.for_new_pod(class));
                if new_pod.replaces.is_some() {
                    // The soft rules were weighed against the old pod's node before it was evicted.
                    rules.retain(|rule| ![RuleKind::Preference, RuleKind::LocalService].contains(&rule.kind));
                } else {
                    filter = filter.best_of(nodes, scope);
                }
                let (nodes, counted_in) =
                    (filter.passing(nodes, scope, &mut passed), builder.counters.counted_in[class].clone());
                result.add(Shape { requests: Vec::new(), nodes, counted_in, rules }, &held_by(cluster, &new_pod.pod))
            });
            result.of_new_pod.push(id);
        }
        Self { counters: builder.counters.counters, ..result }
    }

    /// For each node and resource, what is allocatable less what the pods outside the problem hold.
    pub fn available(&self, cluster: &ClusterState, occupants: &Occupants, nodes: &Nodes) -> Vec<Vec<i64>> {
        let allocatable = |node: &Arc<super::Node>, resource: &String| match resource.strip_prefix(ATTACHED) {
            Some(driver) => {
                cluster.attach_limits.named(&node.name).and_then(|l| l.0.get(driver).copied()).unwrap_or(UNLIMITED)
            }
            None => node.allocatable.get(resource).min(UNLIMITED),
        };
        let mut available: Vec<Vec<i64>> =
            nodes.0.iter().map(|node| self.resources.iter().map(|name| allocatable(node, name)).collect()).collect();
        for class in &occupants.classes {
            let held = held_by(cluster, &class.sample);
            let members = class.occupants.iter().map(|at| &occupants.all[*at]);
            for occupant in members.filter(|occupant| occupant.kind != OccupantKind::InProblem) {
                for (left, name) in available[occupant.node.index()].iter_mut().zip(&self.resources) {
                    *left = left.saturating_sub(held.get(name)).max(-UNLIMITED);
                }
            }
        }
        available
    }

    fn add(&mut self, mut shape: Shape, requests: &Resources) -> ShapeId {
        for (name, amount) in requests.iter() {
            let at = self.resources.iter().position(|known| known == name).unwrap_or_else(|| {
                self.resources.push(name.to_owned());
                self.resources.len() - 1
            });
            // No node has this much of anything, and a thousand such requests still add up.
            shape.requests.push((at, amount.min(UNLIMITED >> 10)));
        }
        self.shapes.push(shape);
        ShapeId::at(self.shapes.len() - 1)
    }
}

/// A pod's requests, and one of its driver's attachments for each of its volumes.
fn held_by(cluster: &ClusterState, pod: &Pod) -> Resources {
    let mut held = pod.requirements.requests.clone();
    let volumes = pod.requirements.claims.iter().filter_map(|claim| cluster.volume_of(&pod.namespace, claim));
    volumes
        .filter_map(|(_, volume)| volume.driver.as_ref())
        .for_each(|driver| held.add_one(&format!("{ATTACHED}{driver}")));
    held
}
