//! Gives each pod the shape that the algorithms see, and each node what it has left for them.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use super::{
    Inputs, Seat,
    census::{Census, Standing},
    counters::Counters,
    filter::{Filter, Passed},
    nodes::Nodes,
    rules::Rulebook,
};
use crate::{
    api::pod_migration::Strategy,
    cluster::{
        label_index::LabelIndex,
        objects::{node_rules::Liking, pod::Pod},
        resources::Resources,
        scope::Scope,
        world::World,
    },
    partition::model::{Counter, Origin, Shape, ShapeId},
};

/// Starts the name of the resource that stands for a CSI driver's attach limit.
pub const ATTACHED: &str = "volumes of ";

/// Stands for a limit that a node does not have. Sums of requests stay clear of overflow beside it.
const UNLIMITED: i64 = i64::MAX / 4;

#[derive(Default)]
pub struct Shapes {
    pub shapes: Vec<Shape>,
    pub counters: Vec<Counter>,
    pub of_seat: Vec<ShapeId>,
    pub of_newcomer: Vec<ShapeId>,
    /// The name of each resource that a shape requests.
    pub resources: Vec<String>,
}

impl Shapes {
    pub fn build(
        inputs: &Inputs<'_>,
        census: &Census,
        index: &LabelIndex<'_>,
        nodes: &Nodes,
        scope: &Scope,
        seats: &[Seat],
    ) -> Self {
        let world = &**inputs.world;
        let movable = census.seated().zip(seats).filter(|(_, seat)| seat.verdict.is_ok()).map(|(o, _)| o.class);
        let mobile: BTreeSet<usize> = movable.chain(census.newcomers.iter().copied()).collect();
        let book = Rulebook::new(inputs, census, index, Counters::new(census, nodes), &mobile);
        let (mut result, mut passed) = (Self::default(), Passed::new());

        let mut known: HashMap<(usize, Option<(Liking, bool)>), ShapeId> = HashMap::new();
        for (occupant, seat) in census.seated().zip(seats) {
            let (pod, class, node) = (&*occupant.pod, occupant.class, nodes.get(occupant.node));
            let motion =
                seat.verdict.as_ref().ok().map(|how| (pod.needs.node_rules.liking(node), *how == Strategy::Surge));
            let id = *known.entry((class, motion)).or_insert_with(|| {
                let mut shape = Shape { feeds: book.counters.feeds[class].clone(), ..Shape::default() };
                let mut requests = held_by(world, pod);
                if let Some((_, overlaps)) = motion {
                    shape.nodes = Filter::hard(world, pod).no_worse_than(node).passing(nodes, scope, &mut passed);
                    shape.rules = book.for_move(class, overlaps);
                    // A pod that was resized in place comes back at its template's size.
                    let template = world.maker_of(pod).and_then(|maker| maker.template.as_ref());
                    template.into_iter().for_each(|template| requests.raise_to(&template.needs.requests));
                }
                result.add(shape, &requests)
            });
            result.of_seat.push(id);
        }

        let mut known: HashMap<(usize, bool), ShapeId> = HashMap::new();
        for (newcomer, &class) in inputs.newcomers.iter().zip(&census.newcomers) {
            let id = *known.entry((class, newcomer.replaces.is_some())).or_insert_with(|| {
                let (mut filter, mut rules) = (Filter::hard(world, &newcomer.pod), book.for_newcomer(class));
                if newcomer.replaces.is_some() {
                    // The soft rules were weighed against the old pod's node before it was evicted.
                    rules.retain(|rule| ![Origin::Preference, Origin::LocalService].contains(&rule.origin));
                } else {
                    filter = filter.best_of(nodes, scope);
                }
                let (nodes, feeds) = (filter.passing(nodes, scope, &mut passed), book.counters.feeds[class].clone());
                result.add(Shape { requests: Vec::new(), nodes, feeds, rules }, &held_by(world, &newcomer.pod))
            });
            result.of_newcomer.push(id);
        }
        Self { counters: book.counters.counters, ..result }
    }

    /// For each node and resource, what is allocatable less what the pods outside the problem hold.
    pub fn available(&self, world: &World, census: &Census, nodes: &Nodes) -> Vec<Vec<i64>> {
        let allocatable = |node: &Arc<super::Node>, resource: &String| match resource.strip_prefix(ATTACHED) {
            Some(driver) => {
                world.attach_limits.named(&node.name).and_then(|l| l.0.get(driver).copied()).unwrap_or(UNLIMITED)
            }
            None => node.allocatable.get(resource).min(UNLIMITED),
        };
        let mut available: Vec<Vec<i64>> =
            nodes.0.iter().map(|node| self.resources.iter().map(|name| allocatable(node, name)).collect()).collect();
        for class in &census.classes {
            let held = held_by(world, &class.sample);
            let occupants = class.occupants.iter().map(|at| &census.occupants[*at]);
            for occupant in occupants.filter(|occupant| occupant.standing != Standing::Seated) {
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
fn held_by(world: &World, pod: &Pod) -> Resources {
    let mut held = pod.needs.requests.clone();
    let volumes = pod.needs.claims.iter().filter_map(|claim| world.volume_of(&pod.namespace, claim));
    volumes
        .filter_map(|(_, volume)| volume.driver.as_ref())
        .for_each(|driver| held.add_one(&format!("{ATTACHED}{driver}")));
    held
}
