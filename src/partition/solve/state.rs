//! The state of a search: a partition, how far it is from the placement that moves are priced from ("home"), and
//! ways to draw pods from it at random.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use smallvec::{SmallVec, smallvec};

use crate::partition::lists::Lists;
use crate::partition::model::{NodeId, PartId, PodId, WorkloadId};
use crate::partition::partitioned_graph::PartitionedGraph;
use crate::partition::replicas::Replicas;

/// The price of uneven loads, as a share of α. It decides between plans that cost the same, and pays for no move.
const UNEVENNESS: f64 = 0.2;

/// Pods of one node that move together.
pub(super) type Block = SmallVec<[PodId; 64]>;

/// A partition with two levels of undo: its own trail for one perturbation, and a checkpoint for a whole run.
pub(super) struct SearchState<'b, 'a> {
    pub partition: &'b mut PartitionedGraph<'a>,
    pub alpha: f64,
    /// Each workload's replicas in each part before any move.
    homes: Replicas,
    pods: Lists<PodId>,
    /// For each workload, the running sum of the weights of its edges.
    sums: Lists<f64>,
    /// The movable pods on each node, as of the last accepted perturbation.
    residents: Vec<Vec<PodId>>,
    /// For each pod that has moved since the checkpoint, where it was then.
    origins: Vec<Option<NodeId>>,
    moved: Vec<PodId>,
    /// For each workload, its pods in the block that is being drawn or priced.
    in_block: Vec<u32>,
}

impl<'b, 'a> SearchState<'b, 'a> {
    pub fn new(partition: &'b mut PartitionedGraph<'a>, home: &[NodeId], alpha: f64) -> Self {
        let problem = partition.problem;
        let mut residents = vec![Vec::new(); problem.nodes.len()];
        problem
            .pod_ids()
            .filter(|&pod| problem.is_movable(pod))
            .for_each(|pod| residents[partition.node(pod).index()].push(pod));
        Self {
            alpha,
            homes: Replicas::new(problem, home),
            pods: Lists::new(
                problem.workloads.len(),
                problem.pod_ids().map(|pod| (partition.workload(pod).index(), pod)),
            ),
            sums: partition.graph.running_weights(),
            residents,
            origins: vec![None; problem.pods.len()],
            moved: Vec::new(),
            in_block: vec![0; problem.workloads.len()],
            partition,
        }
    }

    /// What moving `pod` to `node` would save, less what it adds to the price of the whole plan.
    ///
    /// Replicas are interchangeable, so only one that its part did not start with costs anything.
    pub fn gain(&mut self, pod: PodId, node: NodeId) -> f64 {
        let (workload, from) = (self.partition.workload(pod), self.partition.part(pod));
        let to = self.partition.problem.part_of(node);
        let (now, home) = (|at| self.partition.replicas().count(workload, at), |at| self.homes.count(workload, at));
        let moves = i8::from(now(to) >= home(to)) - i8::from(now(from) > home(from));
        self.partition.saving_with(pod, node, UNEVENNESS * self.alpha)
            - f64::from(moves) * self.partition.search_price(pod, self.alpha)
    }

    /// The same for pods of one node that go together, as the first moves of a perturbation. There is at least one.
    pub fn gain_of_block(&mut self, pods: &[PodId], node: NodeId) -> f64 {
        let (partition, problem, mut price) = (&*self.partition, self.partition.problem, 0.0);
        let (from, to) = (partition.part(pods[0]), problem.part_of(node));
        let mut workloads: SmallVec<[WorkloadId; 32]> = SmallVec::new();
        for &pod in pods {
            let workload = partition.workload(pod);
            let (now, home) = (|at| partition.replicas().count(workload, at), |at| self.homes.count(workload, at));
            let gone = self.in_block[workload.index()];
            let moves = i8::from(now(to) + gone >= home(to)) - i8::from(now(from) - gone > home(from));
            price += f64::from(moves) * partition.search_price(pod, self.alpha);
            workloads.extend((gone == 0).then_some(workload));
            self.in_block[workload.index()] += 1;
        }
        let saving = partition.saving_of_block(pods, (&workloads, &self.in_block), node, UNEVENNESS * self.alpha);
        workloads.iter().for_each(|workload| self.in_block[workload.index()] = 0);
        saving - price
    }

    /// The most that `pod` could keep local.
    pub fn strength(&self, pod: PodId) -> f64 {
        self.sums[self.partition.workload(pod).index()].last().copied().unwrap_or(0.0)
            * (1.0 + self.partition.problem.surcharge)
    }

    fn replicas(&self, workload: WorkloadId) -> &[PodId] {
        &self.pods[workload.index()]
    }

    /// A workload that `pod` talks to, drawn in proportion to their traffic.
    fn neighbour(&self, pod: PodId, random: &mut impl Rng) -> Option<WorkloadId> {
        let workload = self.partition.workload(pod);
        let sums = &self.sums[workload.index()];
        let point = sums.last()? * random.random::<f64>();
        let index = sums.partition_point(|&sum| sum < point);
        Some(self.partition.graph.edges(workload).get(index)?.other)
    }

    /// The movable pods of `workload` on `node`.
    fn replicas_on(&self, workload: WorkloadId, node: NodeId) -> impl Iterator<Item = PodId> {
        let (replicas, residents) = (self.replicas(workload), &self.residents[node.index()]);
        let pods = if replicas.len() < residents.len() { replicas } else { residents };
        pods.iter().copied().filter(move |&pod| {
            self.partition.node(pod) == node
                && self.partition.workload(pod) == workload
                && self.partition.problem.is_movable(pod)
        })
    }

    /// `pod` and partners on its node that have not moved in this perturbation, drawn by traffic. It ends at `size`, or
    /// once the draws find few new ones, and at the latest after `most_misses` in a row.
    pub fn draw_block(&mut self, pod: PodId, size: usize, most_misses: usize, random: &mut impl Rng) -> Block {
        let (partition, mut block): (_, Block) = (&*self.partition, smallvec![pod]);
        let (node, part, mut draws, mut misses) = (partition.node(pod), partition.part(pod), 0, 0);
        while block.len() < size && misses < (2 * block.len() + 2).min(most_misses) {
            (draws, misses) = (draws + 1, misses + 1);
            let Some(workload) = self.neighbour(block[draws % block.len()], random) else { continue };
            let taken = self.in_block[workload.index()];
            if partition.replicas().count(workload, part) <= taken + u32::from(workload == partition.workload(pod)) {
                continue;
            }
            let is_free = |other: &PodId| *other != pod && partition.trail().iter().all(|(moved, _)| moved != other);
            let Some(found) = self.replicas_on(workload, node).filter(is_free).nth(taken as usize) else { continue };
            block.push(found);
            (self.in_block[workload.index()], misses) = (taken + 1, 0);
        }
        block.iter().for_each(|&pod| self.in_block[partition.workload(pod).index()] = 0);
        block
    }

    /// A replica of a [`SearchState::neighbour`].
    pub fn partner(&self, pod: PodId, random: &mut impl Rng) -> Option<PodId> {
        match self.replicas(self.neighbour(pod, random)?) {
            &[only] => Some(only),
            pods => pods.choose(random).copied(),
        }
    }

    /// A part that has lost a replica of the workload of `pod`, so that going there takes a move back.
    pub fn home(&self, pod: PodId, random: &mut impl Rng) -> Option<PartId> {
        let workload = self.partition.workload(pod);
        let homes = self.homes.of(workload).entries();
        let (before, after) = homes.split_at(if homes.len() > 1 { random.random_range(0..homes.len()) } else { 0 });
        let is_short = |&&(part, pods): &&(PartId, u32)| self.partition.replicas().count(workload, part) < pods;
        after.iter().chain(before).find(is_short).map(|&(part, _)| part)
    }

    /// Whether `pod` may go to `part`. One that started over its room only takes back the replicas that it has lost.
    pub fn is_open(&self, pod: PodId, part: PartId) -> bool {
        let workload = self.partition.workload(pod);
        !self.partition.occupancy().is_closed(part)
            || self.partition.replicas().count(workload, part) < self.homes.count(workload, part)
    }

    /// A movable pod that was on `node` before this perturbation and still is.
    pub fn resident(&self, node: NodeId, random: &mut impl Rng) -> Option<PodId> {
        self.residents[node.index()].choose(random).copied().filter(|&pod| self.partition.node(pod) == node)
    }

    /// The pods that are not where they were at the checkpoint.
    pub fn displaced(&self) -> impl Iterator<Item = PodId> {
        self.moved.iter().copied().filter(|&pod| self.origins[pod.index()] != Some(self.partition.node(pod)))
    }

    /// Moves every movable pod to its node in `placement`, unchecked, and returns the gain.
    pub fn jump(&mut self, placement: &[NodeId]) -> f64 {
        let (problem, mut gain) = (self.partition.problem, 0.0);
        for (pod, &node) in problem.pod_ids().zip(placement) {
            if problem.is_movable(pod) && problem.part_of(node) != self.partition.part(pod) {
                gain += self.gain(pod, node);
                self.partition.apply(pod, node);
            }
        }
        self.accept();
        gain
    }

    /// Accepts the moves on the partition's trail, in which no pod appears twice.
    pub fn accept(&mut self) {
        for &(pod, from) in self.partition.trail() {
            let residents = &mut self.residents[from.index()];
            let index = residents.iter().position(|&other| other == pod).expect("only residents move");
            residents.swap_remove(index);
            self.residents[self.partition.node(pod).index()].push(pod);
            self.origins[pod.index()].get_or_insert_with(|| {
                self.moved.push(pod);
                from
            });
        }
        self.partition.commit();
    }

    /// Makes this the checkpoint.
    pub fn keep(&mut self) {
        self.moved.drain(..).for_each(|pod| self.origins[pod.index()] = None);
    }

    /// Goes back to the checkpoint.
    pub fn revert(&mut self) {
        for &pod in &self.moved {
            if let Some(node) = self.origins[pod.index()] {
                self.partition.apply(pod, node);
            }
        }
        self.accept();
        self.keep();
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;
    use crate::partition::{
        graph::Graph,
        tests::fixture::{TestCluster, seeded},
    };

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn a_block_gains_what_its_pods_do_one_after_another(
            nodes in vec(vec(0..4_u32, 1..7), 4),
            homes in vec(0..4_u32, 24),
            counts in vec(1.0..100.0, 5),
            (to, size, unready) in (1..4_u32, 1..9_usize, 0..24_usize),
        ) {
            let cluster = TestCluster::new(4, 16).zoned(2).with("a", &nodes[0]).with("b", &nodes[1]);
            let mut cluster = cluster.with("c", &nodes[2]).local().with("d", &nodes[3]).local();
            for ((from, to), count) in [("a", "b"), ("b", "b"), ("a", "c"), ("b", "c"), ("c", "d")].into_iter().zip(counts) {
                cluster = cluster.calling(from, to, count);
            }
            (cluster.problem.max_load, cluster.problem.surcharge) = (Some(1.5), 2.0);
            if let Some(pod) = cluster.problem.pods.get_mut(unready) {
                pod.serves = false;
            }
            let (problem, home) = (&cluster.problem, homes.into_iter().map(NodeId).collect::<Vec<_>>());
            let mut partition = PartitionedGraph::new(problem, &cluster.placement, Graph::new(problem, &cluster.links()));
            let block: Vec<_> = problem.pod_ids().filter(|&pod| partition.node(pod) == NodeId(0)).take(size).collect();
            prop_assume!(!block.is_empty());

            let mut state = SearchState::new(&mut partition, &home, 10.0);
            let (whole, mut sum) = (state.gain_of_block(&block, NodeId(to)), 0.0);
            for &pod in &block {
                sum += state.gain(pod, NodeId(to));
                state.partition.apply(pod, NodeId(to));
            }
            prop_assert!((whole - sum).abs() < 1e-6, "{whole} against {sum}");
        }
    }
}
