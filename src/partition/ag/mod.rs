//! A_G, from Rajaraman and Wasim, "Improved Bounds for Online Balanced Graph Re-Partitioning" (ESA 2022), section 4,
//! with the merge rule of its appendix B.
//!
//! Invariant: within a phase, pods that have exchanged enough traffic to merge are wanted in one cluster, and no
//! cluster is filled past ⌊(1+ε)k⌋. `docs/algorithms.md` lists where this departs from the paper.

mod classes;
pub(super) mod components;
mod engine;
mod ledger;
pub(super) mod program;
mod repair;
mod slots;
mod split;
#[cfg(test)]
mod tests;
pub(super) mod ties;
mod trial;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Algorithm;
use super::board::Board;
use super::carry::{Carry, moves_between};
use super::graph::Graph;
use super::memory::Memory;
use super::model::{NodeId, PodId, Problem, Role, Round, WorkloadId};
use super::plan::{Blocked, Forecast, Plan, Progress};
use super::schedule::{Demand, Terms, schedule};
pub(super) use engine::Engine;

/// A_G forecasts nothing. Its moves are explained by the traffic of about this many recent rounds.
const HALF_LIFE: f64 = 10.0;
/// A wanted move is given up once it has been impossible for this many rounds in a row. A pod is often pinned for a
/// few, while another replica moves.
const PATIENCE: u32 = 20;

/// A_G, leading a real placement that may lag behind the one that it wants.
#[derive(Debug)]
pub struct Ag {
    memory: Memory<1>,
    state: Option<State>,
}

#[derive(Debug)]
struct State {
    problem: Arc<Problem>,
    engine: Engine,
    /// The pods that the last plan wanted elsewhere. Any other pod out of place was put there by someone else.
    stragglers: Vec<Straggler>,
}

#[derive(Clone, Copy, Debug)]
struct Straggler {
    workload: WorkloadId,
    node: NodeId,
    /// For how many rounds its move has been impossible.
    stuck: u32,
}

impl Default for Ag {
    fn default() -> Self {
        Self { memory: Memory::new([HALF_LIFE]), state: None }
    }
}

impl Algorithm for Ag {
    fn round(&mut self, round: Round<'_>) -> Plan {
        let state = self.state.get_or_insert_with(|| State {
            problem: Arc::clone(round.problem),
            engine: Engine::new(round),
            stragglers: Vec::new(),
        });
        let waits = state.catch_up(round, &mut self.memory);
        self.memory.absorb(round.traffic);
        let rounds = self.memory.span(0);
        let expected = self.memory.expected(0, rounds);
        let report = state.engine.serve(round, &expected);

        let mut board = Board::new(round.problem, round.placement, Graph::new(round.problem, &expected));
        let terms = Terms { alpha: round.alpha, rounds, demand: Demand::Everything };
        let schedule = schedule(&mut board, state.engine.placement(), terms);
        state.note_stragglers(round, &waits, &schedule.stuck);

        let is_apart = |blocked: &Blocked| board.cluster(blocked.pod) != round.problem.cluster_of(blocked.to);
        let is_selected = |blocked: &Blocked| round.problem.pods[blocked.pod.index()].role != Role::Outside;
        let mut blocked = schedule.stuck;
        blocked.extend(report.refused.into_iter().filter(is_apart).filter(is_selected));
        blocked.sort_by_key(|blocked| blocked.pod);
        blocked.dedup_by_key(|blocked| blocked.pod);
        Plan {
            groups: schedule.groups,
            blocked,
            progress: Progress { followed: true, ..report.progress },
            is_early: false,
        }
    }

    fn forecast(&self) -> Forecast {
        Forecast { per_round: self.memory.per_round(0).collect(), rounds: self.memory.span(0) }
    }
}

impl State {
    /// Mends the engine for the round's problem and placement. Returns how long each straggler has been stuck.
    fn catch_up(&mut self, round: Round<'_>, memory: &mut Memory<1>) -> BTreeMap<(WorkloadId, NodeId), u32> {
        if Arc::ptr_eq(&self.problem, round.problem) && self.engine.placement() == round.placement {
            return BTreeMap::new();
        }
        let old = std::mem::replace(&mut self.problem, Arc::clone(round.problem));
        let carry = Carry::new(&old, round.problem);
        memory.carry(&carry);
        let carried = |pod: &Straggler| Some(((carry.workload(pod.workload)?, carry.node(pod.node)?), pod.stuck));
        let waits: BTreeMap<_, _> = self.stragglers.iter().filter_map(carried).collect();
        let is_awaited = |pod: PodId| waits.get(&whereabouts(round, pod)).is_some_and(|&stuck| stuck < PATIENCE);
        let (placement, heirs) = carry.placement(self.engine.placement(), round.placement, is_awaited);
        self.engine.mend(round.problem, placement, &heirs, round.alpha);
        waits
    }

    fn note_stragglers(&mut self, round: Round<'_>, waits: &BTreeMap<(WorkloadId, NodeId), u32>, stuck: &[Blocked]) {
        let stuck: BTreeSet<_> = stuck.iter().map(|blocked| blocked.pod).collect();
        let straggler = |(pod, _)| {
            let (workload, node) = whereabouts(round, pod);
            let waited = waits.get(&(workload, node)).map_or(0, |rounds| rounds % PATIENCE);
            Straggler { workload, node, stuck: if stuck.contains(&pod) { waited + 1 } else { 0 } }
        };
        let moves = moves_between(round.problem, round.placement, self.engine.placement());
        self.stragglers = moves.into_iter().map(straggler).collect();
    }
}

fn whereabouts(round: Round<'_>, pod: PodId) -> (WorkloadId, NodeId) {
    (round.problem.pods[pod.index()].workload, round.placement[pod.index()])
}
