//! The state of a search: a partition, how far it is from the placement that moves are priced from ("home"), and
//! ways to draw pods from it at random.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use crate::partition::lists::Lists;
use crate::partition::model::{NodeId, PartId, PodId, WorkloadId};
use crate::partition::partitioned_graph::PartitionedGraph;
use crate::partition::replicas::Replicas;

/// The price of uneven loads, as a share of α. It decides between plans that cost the same, and pays for no move.
const UNEVENNESS: f64 = 0.2;

/// A partition with two levels of undo: its own trail for one perturbation, and a checkpoint for a whole run.
pub(super) struct SearchState<'b, 'a> {
    pub partition: &'b mut PartitionedGraph<'a>,
    pub alpha: f64,
    /// If not empty, the only nodes that perturbations send pods to.
    pub region: Vec<NodeId>,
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
            region: Vec::new(),
            homes: Replicas::new(problem, home),
            pods: Lists::new(
                problem.workloads.len(),
                problem.pod_ids().map(|pod| (partition.workload(pod).index(), pod)),
            ),
            sums: partition.graph.running_weights(),
            residents,
            origins: vec![None; problem.pods.len()],
            moved: Vec::new(),
            partition,
        }
    }

    /// What moving `pod` to `node` would save, less what it adds to the price of the whole plan.
    ///
    /// Replicas are interchangeable, so only one that its part did not start with costs anything.
    pub fn gain(&self, pod: PodId, node: NodeId) -> f64 {
        let (workload, from) = (self.partition.workload(pod), self.partition.part(pod));
        let to = self.partition.problem.part_of(node);
        let (now, home) = (|at| self.partition.replicas().count(workload, at), |at| self.homes.count(workload, at));
        let moves = i8::from(now(to) >= home(to)) - i8::from(now(from) > home(from));
        self.partition.saving_with(pod, node, UNEVENNESS * self.alpha)
            - f64::from(moves) * self.partition.problem.search_price(pod, self.alpha)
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
    pub fn neighbour(&self, pod: PodId, random: &mut impl Rng) -> Option<WorkloadId> {
        let workload = self.partition.workload(pod);
        let sums = &self.sums[workload.index()];
        let point = sums.last()? * random.random::<f64>();
        let edge = self.partition.graph.edges(workload).get(sums.partition_point(|&sum| sum < point))?;
        Some(edge.other)
    }

    /// The movable pods of `workload` on `node`.
    pub fn replicas_on(&self, workload: WorkloadId, node: NodeId) -> impl Iterator<Item = PodId> {
        let (replicas, residents) = (self.replicas(workload), &self.residents[node.index()]);
        let pods = if replicas.len() < residents.len() { replicas } else { residents };
        pods.iter().copied().filter(move |&pod| {
            self.partition.node(pod) == node
                && self.partition.workload(pod) == workload
                && self.partition.problem.is_movable(pod)
        })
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

    /// The movable pods on `node`, as of the last accepted perturbation.
    pub fn residents(&self, node: NodeId) -> &[PodId] {
        &self.residents[node.index()]
    }

    /// Whether `pod` has not moved, and has too little traffic ever to repay a move.
    pub fn is_idle(&self, pod: PodId) -> bool {
        let (workload, part) = (self.partition.workload(pod), self.partition.part(pod));
        self.strength(pod) < self.alpha
            && self.partition.replicas().count(workload, part) <= self.homes.count(workload, part)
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
            self.origins[pod.index()].into_iter().for_each(|node| self.partition.apply(pod, node));
        }
        self.accept();
        self.keep();
    }
}
