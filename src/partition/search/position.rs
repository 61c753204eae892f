//! The state of a search: a board, how far it is from home, and ways to draw pods from it at random.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use crate::partition::board::Board;
use crate::partition::lists::Lists;
use crate::partition::model::{ClusterId, NodeId, PodId, WorkloadId};
use crate::partition::replicas::Replicas;

/// A board with two levels of undo: its own trail for one kick, and a checkpoint for a whole run.
pub(super) struct Position<'b, 'a> {
    pub board: &'b mut Board<'a>,
    pub alpha: f64,
    /// If not empty, the only nodes that kicks send pods to.
    pub region: Vec<NodeId>,
    /// Each workload's replicas in each cluster before any move.
    homes: Replicas,
    pods: Lists<PodId>,
    /// For each workload, the running sum of the weights of its edges.
    sums: Lists<f64>,
    /// The movable pods on each node, as of the last accepted kick.
    residents: Vec<Vec<PodId>>,
    /// For each pod that has moved since the checkpoint, where it was then.
    origins: Vec<Option<NodeId>>,
    moved: Vec<PodId>,
}

impl<'b, 'a> Position<'b, 'a> {
    pub fn new(board: &'b mut Board<'a>, home: &[NodeId], alpha: f64) -> Self {
        let problem = board.problem;
        let mut residents = vec![Vec::new(); problem.nodes.len()];
        problem
            .pod_ids()
            .filter(|&pod| problem.is_movable(pod))
            .for_each(|pod| residents[board.node(pod).index()].push(pod));
        Self {
            alpha,
            region: Vec::new(),
            homes: Replicas::new(problem, home),
            pods: Lists::new(problem.workloads.len(), problem.pod_ids().map(|pod| (board.workload(pod).index(), pod))),
            sums: board.graph.running_weights(),
            residents,
            origins: vec![None; problem.pods.len()],
            moved: Vec::new(),
            board,
        }
    }

    /// What moving `pod` to `to` would save, less what it adds to the price of the whole plan.
    ///
    /// Replicas are interchangeable, so only one that its cluster did not start with costs anything.
    pub fn gain(&self, pod: PodId, to: ClusterId) -> f64 {
        let (workload, from) = (self.board.workload(pod), self.board.cluster(pod));
        let (now, home) = (|at| self.board.replicas().count(workload, at), |at| self.homes.count(workload, at));
        let moves = i8::from(now(to) >= home(to)) - i8::from(now(from) > home(from));
        self.board.saving(pod, to) - f64::from(moves) * self.board.problem.price(pod, self.alpha)
    }

    /// The most that `pod` could keep local.
    pub fn strength(&self, pod: PodId) -> f64 {
        self.sums[self.board.workload(pod).index()].last().copied().unwrap_or(0.0)
    }

    fn replicas(&self, workload: WorkloadId) -> &[PodId] {
        &self.pods[workload.index()]
    }

    /// A workload that `pod` talks to, drawn in proportion to their traffic.
    pub fn contact(&self, pod: PodId, random: &mut impl Rng) -> Option<WorkloadId> {
        let workload = self.board.workload(pod);
        let sums = &self.sums[workload.index()];
        let point = sums.last()? * random.random::<f64>();
        let edge = self.board.graph.edges(workload).get(sums.partition_point(|&sum| sum < point))?;
        Some(edge.other)
    }

    /// The movable pods of `workload` on `node`.
    pub fn replicas_on(&self, workload: WorkloadId, node: NodeId) -> impl Iterator<Item = PodId> {
        let (replicas, residents) = (self.replicas(workload), &self.residents[node.index()]);
        let pods = if replicas.len() < residents.len() { replicas } else { residents };
        pods.iter().copied().filter(move |&pod| {
            self.board.node(pod) == node && self.board.workload(pod) == workload && self.board.problem.is_movable(pod)
        })
    }

    /// A replica of a [`Position::contact`].
    pub fn partner(&self, pod: PodId, random: &mut impl Rng) -> Option<PodId> {
        match self.replicas(self.contact(pod, random)?) {
            &[only] => Some(only),
            pods => pods.choose(random).copied(),
        }
    }

    /// A cluster that a replica of the workload of `pod` started in.
    pub fn home(&self, pod: PodId, random: &mut impl Rng) -> Option<ClusterId> {
        self.homes.of(self.board.workload(pod)).entries().choose(random).map(|&(cluster, _)| cluster)
    }

    /// The movable pods on `node`, as of the last accepted kick.
    pub fn residents(&self, node: NodeId) -> &[PodId] {
        &self.residents[node.index()]
    }

    /// Whether `pod` has not moved, and has too little traffic ever to repay a move.
    pub fn is_idle(&self, pod: PodId) -> bool {
        let (workload, cluster) = (self.board.workload(pod), self.board.cluster(pod));
        self.strength(pod) < self.alpha
            && self.board.replicas().count(workload, cluster) <= self.homes.count(workload, cluster)
    }

    /// A movable pod that was on `node` before this kick and still is.
    pub fn resident(&self, node: NodeId, random: &mut impl Rng) -> Option<PodId> {
        self.residents[node.index()].choose(random).copied().filter(|&pod| self.board.node(pod) == node)
    }

    /// The pods that are not where they were at the checkpoint.
    pub fn strays(&self) -> impl Iterator<Item = PodId> {
        self.moved.iter().copied().filter(|&pod| self.origins[pod.index()] != Some(self.board.node(pod)))
    }

    /// Moves every movable pod to its node in `placement`, unchecked, and returns the gain.
    pub fn jump(&mut self, placement: &[NodeId]) -> f64 {
        let (problem, mut gain) = (self.board.problem, 0.0);
        for (pod, &node) in problem.pod_ids().zip(placement) {
            if problem.is_movable(pod) && problem.cluster_of(node) != self.board.cluster(pod) {
                gain += self.gain(pod, problem.cluster_of(node));
                self.board.apply(pod, node);
            }
        }
        self.accept();
        gain
    }

    /// Accepts the moves on the board's trail, in which no pod appears twice.
    pub fn accept(&mut self) {
        for &(pod, from) in self.board.trail() {
            let residents = &mut self.residents[from.index()];
            let index = residents.iter().position(|&other| other == pod).expect("only residents move");
            residents.swap_remove(index);
            self.residents[self.board.node(pod).index()].push(pod);
            self.origins[pod.index()].get_or_insert_with(|| {
                self.moved.push(pod);
                from
            });
        }
        self.board.commit();
    }

    /// Makes this the checkpoint.
    pub fn keep(&mut self) {
        self.moved.drain(..).for_each(|pod| self.origins[pod.index()] = None);
    }

    /// Goes back to the checkpoint.
    pub fn revert(&mut self) {
        for &pod in &self.moved {
            self.origins[pod.index()].into_iter().for_each(|node| self.board.apply(pod, node));
        }
        self.accept();
        self.keep();
    }
}
