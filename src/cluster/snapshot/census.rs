//! Who holds room where: running pods, pods on their way out, and the replacements of moves under way.

use std::{collections::HashMap, sync::Arc};

use super::{Inputs, nodes::Nodes};
use crate::{
    api::{object_ref::ObjectRef, pod_migration::PodMigration},
    cluster::{objects::pod::Pod, scope::Scope, world::World},
    partition::model::NodeId,
};

/// A pod's part in the problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It is one of the problem's pods.
    Seated,
    /// It only takes up room.
    Bystander,
    /// It is terminating, or a move will evict it. It holds its room, and nothing may count on it.
    Leaving,
}

/// A pod on a node. A move under way is two: the old pod, leaving, and the new one, at its target from the start.
pub struct Occupant {
    pub pod: Arc<Pod>,
    pub node: NodeId,
    pub standing: Standing,
    /// Indexes [`Census::classes`].
    pub class: usize,
    /// The move that brings it here.
    pub arriving: Option<Arc<PodMigration>>,
}

/// Pods that no scheduling rule can tell apart.
pub struct Class {
    pub sample: Arc<Pod>,
    pub workload: ObjectRef,
    /// Whether its pods take traffic.
    pub serving: bool,
    /// Indexes [`Census::occupants`].
    pub occupants: Vec<usize>,
}

#[derive(Default)]
pub struct Census {
    pub occupants: Vec<Occupant>,
    pub classes: Vec<Class>,
    /// The class of each of [`Inputs::newcomers`].
    pub newcomers: Vec<usize>,
    /// Labels and needs are pooled, so their addresses stand for their values.
    known: HashMap<(ObjectRef, usize, usize, bool), usize>,
}

impl Census {
    pub fn take(inputs: &Inputs<'_>, scope: &Scope, nodes: &Nodes) -> Self {
        let world = &**inputs.world;
        let mut census = Self::default();
        let mut leaving = Vec::new();
        let mut arriving = HashMap::new();
        let mut expected = Vec::new();
        for migration in world.moves_under_way() {
            leaving.extend(world.old_pod(migration).map(Arc::as_ptr));
            match world.replacement(migration).filter(|pod| holds_room_at(pod).is_some()) {
                Some(pod) if is_stopover(world, migration) => leaving.push(Arc::as_ptr(pod)),
                Some(pod) => drop(arriving.insert(Arc::as_ptr(pod), migration)),
                None if inputs
                    .newcomers
                    .iter()
                    .any(|new| new.replaces.as_ref().is_some_and(|m| m.metadata.uid == migration.metadata.uid)) => {}
                None => expected.push(migration),
            }
        }
        let revisions: HashMap<ObjectRef, &str> =
            inputs.newcomers.iter().map(|new| (world.workload_of(&new.pod), new.pod.owner_uid())).collect();
        let standing = |pod: &Pod, workload: &ObjectRef| {
            // A rollout is about to remove the old revision, so the new one is placed as if it were alone.
            let superseded = revisions.get(workload).is_some_and(|owner| *owner != pod.owner_uid());
            let matters = scope.selects(pod) || inputs.contacts.talks(workload);
            if matters && !superseded { Standing::Seated } else { Standing::Bystander }
        };
        for pod in world.pods.iter() {
            let Some(node) = holds_room_at(pod).and_then(|name| nodes.id(name)) else { continue };
            let workload = world.workload_of(pod);
            let leaves = pod.terminating || leaving.contains(&Arc::as_ptr(pod));
            let standing = if leaves { Standing::Leaving } else { standing(pod, &workload) };
            let arriving = arriving.get(&Arc::as_ptr(pod)).map(|migration| Arc::clone(migration));
            let class = census.class_of(pod, workload, pod.is_serving());
            census.add(Occupant { pod: pod.clone(), node, standing, class, arriving });
        }
        for migration in expected {
            let Some((pod, node)) = stand_in(world, migration).zip(nodes.id(&migration.spec.to)) else { continue };
            let standing = if is_stopover(world, migration) {
                Standing::Leaving
            } else {
                standing(&pod, &migration.spec.workload)
            };
            let class = census.class_of(&pod, migration.spec.workload.clone(), false);
            census.add(Occupant { pod, node, standing, class, arriving: Some(migration.clone()) });
        }
        census.newcomers =
            inputs.newcomers.iter().map(|new| census.class_of(&new.pod, world.workload_of(&new.pod), false)).collect();
        census
    }

    pub fn seated(&self) -> impl Iterator<Item = &Occupant> {
        self.occupants.iter().filter(|occupant| occupant.standing == Standing::Seated)
    }

    pub fn occupants_of<'a>(&'a self, classes: &'a [usize]) -> impl Iterator<Item = &'a Occupant> {
        classes.iter().flat_map(|class| &self.classes[*class].occupants).map(|occupant| &self.occupants[*occupant])
    }

    fn class_of(&mut self, pod: &Arc<Pod>, workload: ObjectRef, serving: bool) -> usize {
        let key = (workload.clone(), Arc::as_ptr(&pod.labels).addr(), Arc::as_ptr(&pod.needs).addr(), serving);
        *self.known.entry(key).or_insert_with(|| {
            self.classes.push(Class { sample: pod.clone(), workload, serving, occupants: Vec::new() });
            self.classes.len() - 1
        })
    }

    fn add(&mut self, occupant: Occupant) {
        self.classes[occupant.class].occupants.push(self.occupants.len());
        self.occupants.push(occupant);
    }
}

/// Whether a later move of the same group takes the pod on, as in a swap by way of a third node.
fn is_stopover(world: &World, migration: &PodMigration) -> bool {
    world.moves_under_way().any(|later| later.follows_on_from(migration))
}

/// A nominated pod holds its room before it is bound.
fn holds_room_at(pod: &Pod) -> Option<&str> {
    pod.node.as_deref().or(pod.nominated_node.as_deref())
}

/// The best likeness of a replacement that has no node yet.
fn stand_in(world: &World, migration: &PodMigration) -> Option<Arc<Pod>> {
    let template = || {
        let (namespace, owner) =
            (migration.metadata.namespace.as_deref()?, migration.status.as_ref()?.owner_uid.as_ref()?);
        let mut makers = world.replica_sets.within(namespace).chain(world.stateful_sets.within(namespace));
        let template = makers.find(|maker| maker.uid == *owner)?.template.as_deref()?;
        Some(Arc::new(Pod { name: migration.spec.pod.as_str().into(), ..template.clone() }))
    };
    world.old_pod(migration).or_else(|| world.replacement(migration)).cloned().or_else(template)
}
