//! A_G, from Rajaraman and Wasim, "Improved Bounds for Online Balanced Graph Re-Partitioning" (ESA 2022), section 4,
//! with the merge rule of its appendix B.
//!
//! Invariant: within a phase, pods that have exchanged enough traffic to merge are wanted in one part, and no
//! part is filled past ⌊(1+ε)k⌋. `docs/algorithms.md` lists where this departs from the paper.

mod assignment;
mod classes;
pub(crate) mod component_edges;
pub(crate) mod components;
mod engine;
pub(crate) mod program;
mod repair;
mod replica_pairs;
mod split;
#[cfg(test)]
mod tests;
mod trial;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub(super) use self::engine::Engine;
use super::Algorithm;
use super::checkpoint::Learnt;
use super::forecast::TrafficHistory;
use super::graph::Graph;
use super::model::{NodeId, PodId, Problem, Role, Round, WorkloadId};
use super::order::{Accept, Criteria, order};
use super::partitioned_graph::PartitionedGraph;
use super::plan::{AgProgress, Blocked, Forecast, Plan};
use super::remap::{Remap, moves_between};

/// A_G forecasts nothing. Its moves are explained by the traffic of about this many recent rounds.
const HALF_LIFE: f64 = 10.0;
/// A wanted move is given up once it has been impossible for this many rounds in a row. A pod is often pinned for a
/// few, while another replica moves.
const PATIENCE: u32 = 20;

/// A_G, leading a real placement that may lag behind the one that it wants.
#[derive(Debug)]
pub struct Ag {
    history: TrafficHistory<1>,
    state: Option<AgState>,
}

#[derive(Debug)]
struct AgState {
    problem: Arc<Problem>,
    engine: Engine,
    /// The pods that the last plan wanted elsewhere. Any other pod out of place was put there by someone else.
    pending: Vec<PendingMove>,
}

#[derive(Clone, Copy, Debug)]
struct PendingMove {
    workload: WorkloadId,
    node: NodeId,
    /// For how many rounds its move has been impossible.
    stuck: u32,
}

impl Default for Ag {
    fn default() -> Self {
        Self { history: TrafficHistory::new([HALF_LIFE]), state: None }
    }
}

impl Algorithm for Ag {
    fn round(&mut self, round: Round<'_>) -> Plan {
        let state = self.state.get_or_insert_with(|| AgState {
            problem: Arc::clone(round.problem),
            engine: Engine::new(round),
            pending: Vec::new(),
        });
        let waits = state.catch_up(round, &mut self.history);
        self.history.absorb(round.traffic);
        let rounds = self.history.span(0);
        let expected = self.history.expected(0, rounds);
        let served = state.engine.serve(round, &expected);

        let mut partition = PartitionedGraph::new(round.problem, round.placement, Graph::new(round.problem, &expected));
        let criteria = Criteria::new(round.alpha, rounds, Accept::Everything);
        let ordered = order(&mut partition, state.engine.placement(), criteria, &[]);
        state.note_pending(round, &waits, &ordered.stuck);

        let is_apart = |blocked: &Blocked| partition.part(blocked.pod) != round.problem.part_of(blocked.to);
        let is_selected = |blocked: &Blocked| round.problem.pods[blocked.pod.index()].role != Role::Outside;
        let mut blocked = ordered.stuck;
        blocked.extend(served.refused.into_iter().filter(is_apart).filter(is_selected));
        blocked.sort_by_key(|blocked| blocked.pod);
        blocked.dedup_by_key(|blocked| blocked.pod);
        Plan {
            groups: ordered.groups,
            blocked,
            progress: AgProgress { followed: true, ..served.progress },
            is_early: false,
        }
    }

    fn forecast(&self) -> Forecast {
        Forecast { per_round: self.history.per_round(0).collect(), rounds: self.history.span(0) }
    }

    fn checkpoint(&self) -> Option<Learnt> {
        self.state.as_ref().map(|state| Learnt::new(&state.problem, &self.history, state.engine.placement()))
    }

    fn restore(&mut self, round: Round<'_>, learnt: &Learnt) {
        learnt.restore_history(round.problem, &mut self.history);
        let engine = Engine::new(Round { placement: &learnt.ag_placement(round.problem, round.placement), ..round });
        let state = self.state.insert(AgState { problem: Arc::clone(round.problem), engine, pending: Vec::new() });
        state.note_pending(round, &BTreeMap::new(), &[]);
    }
}

impl AgState {
    /// Mends the engine for the round's problem and placement. Returns how long each pending move has been stuck.
    fn catch_up(&mut self, round: Round<'_>, history: &mut TrafficHistory<1>) -> BTreeMap<(WorkloadId, NodeId), u32> {
        if Arc::ptr_eq(&self.problem, round.problem) && self.engine.placement() == round.placement {
            return BTreeMap::new();
        }
        let old = std::mem::replace(&mut self.problem, Arc::clone(round.problem));
        let remap = Remap::new(&old, round.problem);
        history.remap(&remap);
        let remapped = |pod: &PendingMove| Some(((remap.workload(pod.workload)?, remap.node(pod.node)?), pod.stuck));
        let waits: BTreeMap<_, _> = self.pending.iter().filter_map(remapped).collect();
        let is_awaited = |pod: PodId| waits.get(&location(round, pod)).is_some_and(|&stuck| stuck < PATIENCE);
        let (placement, successors) = remap.placement(self.engine.placement(), round.placement, is_awaited);
        self.engine.mend(round.problem, placement, &successors, round.alpha);
        waits
    }

    fn note_pending(&mut self, round: Round<'_>, waits: &BTreeMap<(WorkloadId, NodeId), u32>, stuck: &[Blocked]) {
        let stuck: BTreeSet<_> = stuck.iter().map(|blocked| blocked.pod).collect();
        let pending_move = |(pod, _)| {
            let (workload, node) = location(round, pod);
            let waited = waits.get(&(workload, node)).map_or(0, |rounds| rounds % PATIENCE);
            PendingMove { workload, node, stuck: if stuck.contains(&pod) { waited + 1 } else { 0 } }
        };
        let moves = moves_between(round.problem, round.placement, self.engine.placement());
        self.pending = moves.into_iter().map(pending_move).collect();
    }
}

fn location(round: Round<'_>, pod: PodId) -> (WorkloadId, NodeId) {
    (round.problem.pods[pod.index()].workload, round.placement[pod.index()])
}
