//! Keeps a plan from filling the room that a rollout needs to put its new pods where the old ones are.
//!
//! That room is one more resource for each of CPU and memory. A node has as much of it as of the real one, and a pod
//! that matters requests its own and its share of its Deployment's `maxSurge`.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use jiff::Timestamp;

use super::Snapshot;
use crate::{
    cluster::{
        eligibility,
        objects::resources::{CPU, MEMORY},
        revisions::rollout_intervals,
    },
    partition::model::{Link, NodeId, Problem, Role},
};

/// Starts the names of these resources. No real resource has a space.
pub const WITH_SURGES: &str = "surge of ";
/// Room is left for workloads that roll out at least this often.
const LONGEST_INTERVAL: Duration = Duration::from_hours(7 * 24);
/// It takes at most this share of what the nodes have free, so that a full cluster can still be rearranged.
const SHARE_OF_FREE: f64 = 1.0 / 3.0;

impl Snapshot {
    /// `links` is the recent traffic, which is asked for only if some workload rolls out often.
    pub fn leave_room_for_surges(&mut self, now: Timestamp, links: impl FnOnce(&Self) -> Vec<Link>) {
        let mut surges = self.surges(now);
        if surges.iter().all(|&surge| surge == 0.0) {
            return;
        }
        let position = |name: &'static str| Some((name, self.resources.iter().position(|known| known == name)?));
        let (names, resources): (Vec<_>, Vec<_>) = [CPU, MEMORY].into_iter().filter_map(position).unzip();
        keep_busiest(&mut surges, (&self.problem, &self.placement), &links(self), &resources);

        let problem = Arc::make_mut(&mut self.problem);
        let mut of_shape = vec![0.0; problem.shapes.len()];
        problem.pods.iter().for_each(|pod| of_shape[pod.shape.index()] = surges[pod.workload.index()]);
        for (name, real) in names.into_iter().zip(resources) {
            for (shape, surge) in problem.shapes.iter_mut().zip(&of_shape) {
                let amount = shape.request(real) + (shape.request(real) as f64 * surge) as i64;
                shape.requests.extend((amount > 0).then_some((self.resources.len(), amount)));
            }
            problem.nodes.iter_mut().for_each(|node| node.available.push(node.available[real]));
            self.resources.push(format!("{WITH_SURGES}{name}"));
        }
    }

    /// For each workload, the extra pods of a rollout as a share of its own. Zero unless the graph will steer them.
    fn surges(&self, now: Timestamp) -> Vec<f64> {
        let (intervals, mut surges) = (rollout_intervals(&self.cluster, now), vec![0.0; self.problem.workloads.len()]);
        for (candidate, pod) in self.candidates.iter().zip(&self.problem.pods) {
            if candidate.selected
                && intervals.get(&candidate.workload).is_some_and(|&interval| interval <= LONGEST_INTERVAL)
                && let Some(controller) = self.cluster.controller(&candidate.workload)
                && eligibility::steerable(&self.cluster, &candidate.pod).is_ok()
            {
                surges[pod.workload.index()] = f64::from(controller.max_surge) / f64::from(controller.replicas.max(1));
            }
        }
        surges
    }
}

/// Takes the workloads with traffic, busiest first, and zeroes the surge of each that the free room cannot afford.
fn keep_busiest(surges: &mut [f64], (problem, placement): (&Problem, &[NodeId]), links: &[Link], resources: &[usize]) {
    let mut traffic = vec![0.0; surges.len()];
    for link in links {
        traffic[link.from.index()] += link.count;
        traffic[link.to.index()] += link.count;
    }
    // A node that runs no selected pod may well be one that they cannot use.
    let selected = problem.pods.iter().zip(placement).filter(|(pod, _)| pod.role != Role::Outside);
    let nodes: BTreeSet<NodeId> = selected.map(|(_, &node)| node).collect();
    let (mut requested, mut left) = (vec![[0.0; 2]; surges.len()], [0.0; 2]);
    for (at, &resource) in resources.iter().enumerate() {
        let mut free: f64 = nodes.iter().map(|node| problem.nodes[node.index()].available[resource] as f64).sum();
        for (pod, _) in problem.pods.iter().zip(placement).filter(|(_, node)| nodes.contains(node)) {
            let amount = problem.shapes[pod.shape.index()].request(resource) as f64;
            requested[pod.workload.index()][at] += amount;
            free -= amount;
        }
        left[at] = SHARE_OF_FREE * free;
    }
    let mut order: Vec<usize> = (0..surges.len()).collect();
    order.sort_by(|&a, &b| traffic[b].total_cmp(&traffic[a]));
    for workload in order {
        let after = [0, 1].map(|at| left[at] - surges[workload] * requested[workload][at]);
        if traffic[workload] > 0.0 && after.iter().all(|&left| left >= 0.0) {
            left = after;
        } else {
            surges[workload] = 0.0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::snapshot;
    use crate::{
        cluster::{
            hold::Reason,
            testing::{DEPLOYED_OFTEN, at},
        },
        partition::{model::Link, occupancy::Occupancy},
    };

    /// `web`'s pods ask for 500m each. Beside `db`, node b has 700m free, and the others have 1500m each.
    const TIGHT: &str = "b: {status: {allocatable: {cpu: 1200m}}}";

    #[test]
    fn a_move_leaves_room_for_the_surge_of_a_busy_workload_that_rolls_out_often() {
        let surge = |amount: &str| format!("web: {{spec: {{strategy: {{rollingUpdate: {{maxSurge: {amount}}}}}}}}}");
        let cpu = |node: &str, cpu: &str| format!("{node}: {{status: {{allocatable: {{cpu: {cpu}}}}}}}\n");
        let held = Some(Reason::SurgeRoom);
        for (patch, count, expected) in [
            // A quarter of two pods is rounded up to one, so each holds 750m.
            (String::new(), 1.0, held),
            (cpu("b", "1250m"), 1.0, None),
            (cpu("b", "900m"), 1.0, Some(Reason::Resources)),
            (cpu("b", "1450m") + &surge("2"), 1.0, held),
            (cpu("b", "1500m") + &surge("'300%'"), 1.0, None),
            (surge("0"), 1.0, None),
            ("web: {spec: {strategy: {type: Recreate}}}".to_owned(), 1.0, None),
            (String::new(), 0.0, None),
            ("web-00: null".to_owned(), 1.0, None),
            ("web-00: {metadata: {creationTimestamp: 2025-12-31T12:00:00Z}}".to_owned(), 1.0, None),
            // The surge would take more than a third of the 1400m that are free.
            (cpu("a", "850m") + &cpu("c", "850m"), 1.0, None),
            (
                cpu("a", "850m")
                    + &cpu("c", "850m")
                    + "idle: {apiVersion: v1, kind: Node, status: {allocatable: {cpu: 9}}}",
                1.0,
                None,
            ),
            (cpu("a", "950m") + &cpu("c", "950m"), 1.0, held),
        ] {
            let mut snapshot = snapshot(&[DEPLOYED_OFTEN, TIGHT, &patch], &[]);
            let pod = |name| snapshot.pod_named("shop", name).unwrap();
            let (old, [from, to]) =
                (pod("old"), ["old", "db"].map(|it| snapshot.problem.pods[pod(it).index()].workload));
            snapshot.leave_room_for_surges(at("13:00:00"), |_| vec![Link { from, to, count }]);
            let b = snapshot.node_named("b").unwrap();
            let obstacle = Occupancy::new(&snapshot.problem, &snapshot.placement).check(old, b).err();
            assert_eq!(obstacle.map(|it| snapshot.explain(old, b, it).reason), expected, "{patch} with {count}");
        }
    }
}
