//! Learns the look-ahead: planners with different outlooks keep imaginary placements, and pay their own way.

use super::planner::FOCUS;
use crate::partition::board::Board;
use crate::partition::carry::{Carry, price_between};
use crate::partition::cost::remote_traffic;
use crate::partition::graph::Graph;
use crate::partition::memory::Memory;
use crate::partition::model::{Link, NodeId, PodId, Round};
use crate::partition::plan::Forecast;
use crate::partition::search::Search;

/// In rounds. Each is about four times the last, so any pace of change is within a factor of two of one of them.
const HALF_LIVES: [f64; 5] = [3.0, 10.0, 40.0, 160.0, 640.0];

/// Of outlooks that have cost the same, the first leads.
const OUTLOOKS: [Outlook; 6] = [
    Outlook { rate: 4, multiplier: 2.0 },
    Outlook { rate: 3, multiplier: 2.0 },
    Outlook { rate: 2, multiplier: 2.0 },
    Outlook { rate: 1, multiplier: 3.0 },
    Outlook { rate: 1, multiplier: 1.0 },
    Outlook { rate: 0, multiplier: 4.0 },
];

/// What is left of a shadow's score after a round.
const SCORE_DECAY: f64 = 0.98;
/// A shadow plans this many times in the span of rounds that it remembers, since its forecast changes no faster.
const PLANS_PER_SPAN: f64 = 6.0;
/// But it plans at least once in this many rounds.
const LONGEST_PAUSE: f64 = 32.0;
/// Scores that differ by less than this share are the same but for rounding.
const TOLERANCE: f64 = 1e-9;

/// A way to expect traffic: what was seen at one half-life, times a multiplier.
#[derive(Clone, Copy, Debug)]
struct Outlook {
    /// Indexes [`HALF_LIVES`].
    rate: usize,
    multiplier: f64,
}

#[derive(Clone, Debug)]
struct Shadow {
    placement: Vec<NodeId>,
    /// What it has lately paid.
    score: f64,
    /// The price of its moves that is not in the score yet. A move is written off over the look-ahead that justified
    /// it, so a shadow whose forecast comes true leads from the next round on, not only once it has broken even.
    debt: f64,
}

/// How the cheapest shadow that moves compares with the one that never does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trust {
    /// It has been cheaper.
    Earned,
    /// It has cost the same: it has found no move yet, or could make none.
    Untested,
    /// It has been dearer, as it is on noise.
    Refuted,
}

/// The traffic so far, and the shadows that compete on it.
#[derive(Debug)]
pub(super) struct Shadows {
    memory: Memory<{ HALF_LIVES.len() }>,
    movers: [(Outlook, Shadow); OUTLOOKS.len()],
    stayer: Shadow,
}

impl Shadows {
    pub fn new(placement: &[NodeId]) -> Self {
        let stayer = Shadow { placement: placement.to_vec(), score: 0.0, debt: 0.0 };
        Self { memory: Memory::new(HALF_LIVES), movers: OUTLOOKS.map(|outlook| (outlook, stayer.clone())), stayer }
    }

    /// Follows a change of problem. See [`Carry::placement`].
    pub fn carry(&mut self, carry: &Carry<'_>, real: &[NodeId], keeps_apart: impl Fn(PodId) -> bool) {
        self.memory.carry(carry);
        for shadow in self.movers.iter_mut().map(|(_, shadow)| shadow).chain([&mut self.stayer]) {
            shadow.placement = carry.placement(&shadow.placement, real, &keeps_apart).0;
        }
    }

    /// Charges every shadow for the round's traffic, which none has seen, and then lets them move.
    pub fn compete(&mut self, round: Round<'_>, age: u64) {
        self.memory.absorb(round.traffic);
        self.stayer.pay(round, 0.0);
        for ((outlook, shadow), turn) in self.movers.iter_mut().zip(age..) {
            let span = self.memory.span(outlook.rate);
            let rounds = span * outlook.multiplier;
            shadow.pay(round, rounds);
            if turn.is_multiple_of((span / PLANS_PER_SPAN).clamp(1.0, LONGEST_PAUSE) as u64) {
                shadow.plan(round, &self.memory.expected(outlook.rate, rounds), turn);
            }
        }
    }

    pub fn trust(&self) -> Trust {
        let lead = self.stayer.score - self.leader().1.score;
        match lead {
            _ if lead.abs() <= self.stayer.score * TOLERANCE => Trust::Untested,
            _ if lead > 0.0 => Trust::Earned,
            _ => Trust::Refuted,
        }
    }

    /// The traffic that the leader expects, and the number of rounds that it stands for.
    pub fn expected(&self) -> (Vec<Link>, f64) {
        let (rate, rounds) = self.look_ahead();
        (self.memory.expected(rate, rounds), rounds)
    }

    /// The same for one round. It is trusted for no rounds unless the leader has earned that.
    pub fn forecast(&self) -> Forecast {
        let (rate, rounds) = self.look_ahead();
        let rounds = if self.trust() == Trust::Earned { rounds } else { 0.0 };
        Forecast { per_round: self.memory.per_round(rate).collect(), rounds }
    }

    fn look_ahead(&self) -> (usize, f64) {
        let Outlook { rate, multiplier } = self.leader().0;
        (rate, self.memory.span(rate) * multiplier)
    }

    fn leader(&self) -> &(Outlook, Shadow) {
        self.movers.iter().min_by(|a, b| a.1.score.total_cmp(&b.1.score)).unwrap_or(&self.movers[0])
    }
}

impl Shadow {
    fn pay(&mut self, round: Round<'_>, look_ahead: f64) {
        let instalment = self.debt / look_ahead.max(1.0);
        self.debt -= instalment;
        let remote = remote_traffic(round.problem, &self.placement, round.traffic);
        self.score = self.score * SCORE_DECAY + remote + instalment;
    }

    fn plan(&mut self, round: Round<'_>, expected: &[Link], seed: u64) {
        let mut board = Board::new(round.problem, &self.placement, Graph::new(round.problem, expected));
        Search::new(&mut board, &self.placement, round.alpha, FOCUS, seed).polish();
        self.debt += price_between(round.problem, &self.placement, board.layout().placement(), round.alpha);
        self.placement.copy_from_slice(board.layout().placement());
    }
}
