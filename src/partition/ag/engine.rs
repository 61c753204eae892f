//! A_G on a placement of its own, where every move is made at once.

use super::assignment::Assignment;
use super::component_edges::{Pair, pair};
use super::components::{Components, Members};
use super::program::Failure;
use super::repair;
use super::repair::MergeFailure;
use super::replica_pairs::ReplicaPairs;
use super::trial::{Merge, Repair};
use crate::partition::cost::remote_traffic;
use crate::partition::graph::Graph;
use crate::partition::model::{Link, NodeId, PodId, Problem, Round};
use crate::partition::partitioned_graph::PartitionedGraph;
use crate::partition::plan::{AgProgress, Blocked, Obstacle};
use crate::partition::remap::price_between;

/// The integer program knows nothing of CPU or memory, so where those run out before k does it would end no phase, and
/// stale components would last for ever. A costly merge that has found no space for this many rounds ends the phase.
const OVERDUE: u32 = 32;
/// How many links are fetched at a time.
const BATCH: usize = 128;

/// The state of a phase. Invariant: all members of a component are in one part, the one that the assignment names.
#[derive(Clone, Debug)]
pub(in crate::partition) struct Engine {
    placement: Vec<NodeId>,
    replica_pairs: ReplicaPairs,
    components: Components,
    assignment: Assignment,
}

/// What happened in a round.
#[derive(Debug, Default)]
pub(in crate::partition) struct Served {
    pub progress: AgProgress,
    /// The merges that were due and were refused.
    pub refused: Vec<Blocked>,
}

impl Engine {
    /// Starts a phase at the round's placement.
    pub fn new(round: Round<'_>) -> Self {
        let components = Components::new(round.problem, round.alpha);
        let assignment = Assignment::new(round.problem, round.placement, &components);
        Self {
            placement: round.placement.to_vec(),
            replica_pairs: ReplicaPairs::new(round.problem),
            components,
            assignment,
        }
    }

    pub fn placement(&self) -> &[NodeId] {
        &self.placement
    }

    /// Keeps the phase through a change of problem, placement or α. `successors` has the new identifier of each old pod.
    ///
    /// A pod that is no longer with most of its component leaves it, and has to earn its way back.
    pub fn mend(&mut self, problem: &Problem, placement: Vec<NodeId>, successors: &[Option<PodId>], alpha: f64) {
        let part = |pod: &PodId| problem.part_of(placement[pod.index()]);
        self.components.remap(problem, alpha, |members| {
            let mut pods: Members = members.iter().filter_map(|pod| successors[pod.index()]).collect();
            if pods.iter().all(|pod| part(pod) == part(&pods[0])) {
                return pods;
            }
            pods.sort_by_key(part);
            pods.chunk_by(|a, b| part(a) == part(b)).max_by_key(|pods| pods.len()).unwrap_or_default().into()
        });
        self.replica_pairs = self.replica_pairs.remap(problem, successors);
        self.assignment = Assignment::new(problem, &placement, &self.components);
        self.placement = placement;
    }

    /// Serves the round's traffic on the engine's placement, and reacts. `recent` traffic is what loads are judged by.
    pub fn serve(&mut self, round: Round<'_>, recent: &[Link]) -> Served {
        let problem = &**round.problem;
        if round.alpha != self.components.alpha() {
            self.mend(problem, self.placement.clone(), &problem.pod_ids().map(Some).collect::<Vec<_>>(), round.alpha);
        }
        let mut partition = PartitionedGraph::new(problem, &self.placement, Graph::of_loads(problem, recent));
        let mut report = Served::default();
        self.merge_all(self.components.due(), &mut partition, &mut report);
        let mut pairs = Vec::new();
        for (index, link) in round.traffic.iter().enumerate() {
            if index % BATCH == 0 {
                self.fetch(&round.traffic[index..]);
            }
            let credit = self.replica_pairs.deal(link, &partition, &self.components, &mut pairs);
            for &(a, b) in &pairs {
                // What a count has left when it ends a phase opens the next one.
                if let Some(left) = self.request(a, b, credit, &mut partition, &mut report) {
                    self.request(a, b, left, &mut partition, &mut report);
                }
            }
        }
        let after = partition.occupancy().placement();
        report.progress.cost = remote_traffic(problem, &self.placement, round.traffic)
            + price_between(problem, &self.placement, after, round.alpha);
        self.placement.copy_from_slice(after);
        report
    }

    /// Brings into the cache what the first [`BATCH`] of `links` will read, and changes nothing.
    ///
    /// Each link needs a chain of four reads from far apart in memory. Made a step at a time for many links, they
    /// overlap, which on a large cluster is several times as fast as waiting for each.
    fn fetch(&self, links: &[Link]) {
        let mut pods = [[PodId(0); 2]; BATCH];
        let pods = &mut pods[..links.len().min(BATCH)];
        for (pods, link) in pods.iter_mut().zip(links) {
            *pods = [link.from, link.to].map(|end| self.replica_pairs.first(end).unwrap_or(PodId(0)));
        }
        self.components.fetch(pods);
    }

    /// Counts requests between two pods. If they end the phase, returns how many came after the one that did.
    fn request(
        &mut self,
        a: PodId,
        b: PodId,
        count: f64,
        partition: &mut PartitionedGraph<'_>,
        report: &mut Served,
    ) -> Option<f64> {
        let ends = pair(self.components.leader(a), self.components.leader(b));
        if ends[0] == ends[1] || count <= 0.0 {
            return None;
        }
        let surplus = self.components.credit(ends, count)?;
        let phases = report.progress.phases_ended;
        self.merge_all(vec![ends], partition, report);
        (report.progress.phases_ended > phases).then_some(surplus)
    }

    /// Makes the merges of `pending` that are due, and those that they make due, until the phase ends.
    fn merge_all(&mut self, mut pending: Vec<Pair>, partition: &mut PartitionedGraph<'_>, report: &mut Served) {
        while let Some(ends) = pending.pop() {
            let Some(refusals) = self.components.refusals(ends) else { continue };
            let volume = ends.iter().map(|&end| self.components.get(end).volume).sum();
            let merge = Merge {
                components: &self.components,
                assignment: &self.assignment,
                ends,
                sources: ends.map(|end| partition.part(end)),
                footprint: self.components.classes.footprint(volume),
            };
            // A refused merge is tried again in every round, but ever more rarely with the solver.
            let outcome = match repair::find(merge, partition, refusals == 0 || refusals.is_power_of_two()) {
                Err(MergeFailure::Refused(Blocked { obstacle: Obstacle::Resource(_) | Obstacle::Room, .. }))
                    if refusals >= OVERDUE && self.components.outweighs_everything(ends) =>
                {
                    Err(MergeFailure::PhaseEnds(Failure::GaveUp))
                }
                outcome => outcome,
            };
            match outcome {
                Ok(repair) => pending.extend(self.merge(ends, &repair, partition)),
                Err(MergeFailure::Refused(blocked)) => {
                    self.components.refuse(ends);
                    report.refused.push(blocked);
                }
                Err(MergeFailure::PhaseEnds(failure)) => {
                    report.progress.phases_ended += 1;
                    report.progress.solver_gave_up += u64::from(failure == Failure::GaveUp);
                    return self.start_phase(partition);
                }
            }
        }
    }

    /// Carries out a repair. Returns the pairs that the merge may have made due.
    fn merge(&mut self, ends: Pair, repair: &Repair, partition: &mut PartitionedGraph<'_>) -> Vec<Pair> {
        ends.iter()
            .for_each(|&end| self.assignment.leave(end, self.components.get(end).footprint, partition.part(end)));
        repair.moves.iter().for_each(|&(pod, node)| partition.apply(pod, node));
        partition.commit();
        for &(leader, from) in &repair.displaced {
            let footprint = self.components.get(leader).footprint;
            self.assignment.leave(leader, footprint, from);
            self.assignment.enter(leader, footprint, partition.part(leader));
        }
        let (leader, raised) = self.components.merge(ends);
        self.assignment.enter(leader, self.components.get(leader).footprint, repair.host);
        raised
    }

    fn start_phase(&mut self, partition: &PartitionedGraph<'_>) {
        for (leader, component) in self.components.dissolve(partition.problem) {
            let part = partition.part(leader);
            self.assignment.leave(leader, component.footprint, part);
            component
                .members
                .iter()
                .for_each(|&pod| self.assignment.enter(pod, self.components.get(pod).footprint, part));
        }
    }
}
