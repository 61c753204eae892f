//! Chooses a node for each gated pod. Nothing here calls the API server or reads a clock.

use std::{collections::HashSet, hash::BuildHasher, sync::Arc, time::Duration};

use jiff::Timestamp;
use kube::ResourceExt;

use super::{gate::Target, rollouts::pods_to_come};
use crate::{
    api::{
        comm_graph::{CommGraph, Topology},
        pod_migration::{Phase, PodMigration},
    },
    cluster::{cache::state::ClusterState, objects::pod::Pod},
    controller::context::LearntTraffic,
    migration::replacement::is_replacement,
    partition::{
        model::{NodeId, ShapeId},
        occupancy::Occupancy,
        steer::Place,
    },
    snapshot::{NewPod, Snapshot, eligibility, scope},
};

/// How long a rollout's new pod may be kept at its gate for the room that an old one holds.
pub const LONGEST_WAIT: Duration = Duration::from_secs(6);

/// What becomes of a gated pod.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Steer(Target),
    /// It is judged again shortly.
    Wait,
    LeaveToScheduler,
}

/// Gated pods that are placed together. They belong to one graph, and are all replacements or none is.
pub struct Batch {
    /// With none, the pods are left to the scheduler.
    pub graph: Option<Arc<CommGraph>>,
    pub pods: Vec<NewPod>,
    /// The UIDs of those that can wait for room no longer.
    pub overdue: HashSet<Arc<str>>,
    now: Timestamp,
}

impl Batch {
    /// Those of the `gated` pods that go with the one of this UID.
    pub fn around(uid: &str, gated: &[Arc<Pod>], cluster: &ClusterState, now: Timestamp) -> Self {
        let awaits_replacement = |migration: &&Arc<PodMigration>| {
            let status = migration.active().filter(|status| status.phase.awaits_replacement());
            status.and_then(|status| status.deadline.as_ref()).is_some_and(|deadline| now < deadline.0)
                && cluster.replacement(migration).is_none()
        };
        let mut awaiting: Vec<_> = cluster.moves_under_way().filter(awaits_replacement).collect();
        let classify = |pod: &Arc<Pod>| {
            let replaces = awaiting.iter().position(|it| is_replacement(it, pod)).map(|at| awaiting.swap_remove(at));
            let graph = match replaces {
                Some(migration) => cluster.graph_of(migration),
                None => scope::owning_graph(cluster, pod)
                    .filter(|graph| graph.spec.steers() && eligibility::steerable(cluster, pod).is_ok()),
            };
            ((graph, replaces.is_some()), NewPod { pod: pod.clone(), replaces: replaces.cloned() })
        };
        let all: Vec<_> = gated.iter().map(classify).collect();
        let (graph, replacing) = all.iter().find(|(_, new)| *new.pod.uid == *uid).map_or((None, false), |it| it.0);
        let alike =
            all.into_iter().filter(|(key, _)| key.0.map(Arc::as_ptr) == graph.map(Arc::as_ptr) && key.1 == replacing);
        Self { graph: graph.cloned(), pods: alike.map(|(_, new)| new).collect(), overdue: HashSet::new(), now }
    }

    pub fn verdicts(&self, cluster: &ClusterState, learnt: &LearntTraffic) -> Vec<Verdict> {
        let Some(graph) = &self.graph else { return vec![Verdict::LeaveToScheduler; self.pods.len()] };
        let replacing = self.pods.iter().any(|new| new.replaces.is_some());
        // A pod has been evicted for a replacement, so it does not yield to the room held by moves that have not begun.
        let cluster = cluster.without_moves(|it| replacing && it.active().is_some_and(|it| it.phase == Phase::Pending));
        let mut new_pods = self.pods.clone();
        if !replacing {
            new_pods.extend(pods_to_come(&cluster, graph, &self.pods, self.now));
        }
        let snapshot = &learnt.snapshot(&Arc::new(cluster), graph, &new_pods, self.now);
        let (problem, placement) = (&snapshot.problem, &snapshot.placement);
        let mut occupancy = Occupancy::new(problem, placement);
        let placed = match replacing {
            true => Vec::new(),
            false => {
                let may_wait: Vec<_> = (0..self.pods.len()).map(|at| self.may_wait(at, snapshot)).collect();
                let (links, wanted) = (learnt.forecast.forecast(snapshot).per_round, learnt.wanted.places(snapshot));
                snapshot.churn(&links, &wanted).arrivals(&may_wait)
            }
        };
        let waiting = snapshot.cluster.pods.iter().filter(|pod| pod.node.is_none());
        let mut nominated: HashSet<_> =
            waiting.filter_map(|pod| Some((pod.namespace.clone(), pod.nominated_node.clone()?))).collect();
        let mut target = |(at, (new, (_, shape))): (usize, (&NewPod, &(_, ShapeId)))| {
            let (node, unmoved_node) = match &new.replaces {
                Some(migration) => (
                    snapshot
                        .node_named(&migration.spec.to)
                        .filter(|node| occupancy.check_new(*shape, *node).is_ok())?,
                    migration.status.as_ref()?.unmoved_node.clone(),
                ),
                None if snapshot.is_held(&snapshot.cluster.workload_of(&new.pod)) => return None,
                None => match placed[at] {
                    Place::Node(node) => (node, any_node(snapshot, &occupancy, *shape, &new.pod.uid)),
                    _ => return None,
                },
            };
            occupancy.apply_new(*shape, node);
            let (node, migration) = (snapshot.node(node), new.replaces.as_ref().map(|migration| migration.name_any()));
            let zone = node.zone_label().filter(|_| graph.spec.topology == Topology::Zone);
            let zone = zone.map(|(key, zone)| (key, zone.to_owned()));
            // The scheduler counts the pods nominated for the node that it tries, and none nominated for the others. Under
            // a hard spread constraint, two that share a node would each see the other there, and both be refused.
            let is_first = nominated.insert((new.pod.namespace.clone(), node.name.clone()));
            let spreads = new.pod.requirements.pod_rules.spread.iter().any(|spread| spread.hard);
            let nominate = is_first || !spreads || migration.is_some();
            Some(Target { node: node.name.to_string(), zone, migration, unmoved_node, nominate })
        };
        let verdict = |(at, pod)| match placed.get(at) {
            Some(Place::Later) => Verdict::Wait,
            _ => target((at, pod)).map_or(Verdict::LeaveToScheduler, Verdict::Steer),
        };
        self.pods.iter().zip(&snapshot.new_pods).enumerate().map(verdict).collect()
    }

    /// The pod at this position waits only while others serve, and its rollout goes on without it: an old pod is ending or
    /// is due to, or another new one is on its way to being Ready.
    fn may_wait(&self, at: usize, snapshot: &Snapshot) -> bool {
        let (pod, name) = (&self.pods[at].pod, snapshot.cluster.workload_of(&self.pods[at].pod));
        let old = || snapshot.old_pods.iter().filter(|old| old.workload == snapshot.new_pods[at].0);
        let placed = snapshot.candidates.iter().map(|it| &it.pod).chain(self.pods[..at].iter().map(|new| &new.pod));
        let new = || placed.clone().filter(|it| it.owner_uid() == pod.owner_uid());
        let serving = old().filter(|it| it.serves).count() + new().filter(|it| it.is_serving()).count();
        let has_spare =
            snapshot.cluster.controller(&name).is_some_and(|it| serving as i32 > it.replicas - it.max_unavailable);
        let goes_on = has_spare || old().any(|it| !it.serves) || new().any(|it| !it.is_serving());
        goes_on && serving > 0 && old().next().is_some() && !snapshot.is_held(&name) && !self.overdue.contains(&pod.uid)
    }
}

/// Takes a pod as steered already, as the scheduler assumes a pod whose binding it has yet to write.
pub fn assume(cluster: &mut ClusterState, pod: &Pod, target: &Target) {
    let (nominated_node, migration) = (Some(target.node.as_str().into()), target.migration.as_deref().map(Arc::from));
    cluster.pods.assume(
        &pod.namespace,
        &pod.name,
        Some(Pod { gated: false, nominated_node, migration, ..pod.clone() }),
    );
}

/// Stands for the scheduler's own choice, which knows nothing of traffic: a node that fits, drawn by the pod's UID.
fn any_node(snapshot: &Snapshot, occupancy: &Occupancy<'_>, shape: ShapeId, uid: &str) -> Option<String> {
    let nodes = snapshot.problem.nodes.len();
    let first = (rustc_hash::FxBuildHasher.hash_one(uid) >> 8) as usize % nodes.max(1);
    let node = (first..nodes).chain(0..first).map(NodeId::at).find(|node| occupancy.check_new(shape, *node).is_ok())?;
    Some(snapshot.node(node).name.to_string())
}

#[cfg(test)]
mod tests;
