//! Judges a plan's groups one at a time, for a caller that starts some and skips others.

use super::board::Board;
use super::graph::Graph;
use super::model::{NodeId, Problem};
use super::plan::{Forecast, Group, Obstacle};

/// A placement that advances by whole groups.
#[derive(Clone, Debug)]
pub struct Walk<'a> {
    board: Board<'a>,
    rounds: f64,
    alpha: f64,
}

impl<'a> Walk<'a> {
    /// Starts at `placement`.
    pub fn new(problem: &'a Problem, placement: &[NodeId], forecast: &Forecast, alpha: f64) -> Self {
        let board = Board::new(problem, placement, Graph::new(problem, &forecast.per_round));
        Self { board, rounds: forecast.rounds, alpha }
    }

    /// The expected saving of `group` less the price of its moves, if each may be made in its turn and every cluster
    /// that receives a pod is within its room afterwards. The walk stays where it is.
    ///
    /// A_G does not move for expected savings, so its groups may be allowed and yet have a gain below zero.
    pub fn try_group(&mut self, group: &Group) -> Result<f64, Obstacle> {
        let gain = self.advance(group);
        self.board.undo(0);
        gain
    }

    /// Makes the moves of `group`, unchecked.
    pub fn take(&mut self, group: &Group) {
        group.moves.iter().for_each(|step| self.board.apply(step.pod, step.to));
        self.board.commit();
    }

    fn advance(&mut self, group: &Group) -> Result<f64, Obstacle> {
        let problem = self.board.problem;
        let (mut gain, mut receivers) = (0.0, Vec::new());
        for step in &group.moves {
            self.board.check(step.pod, step.to)?;
            let cluster = problem.cluster_of(step.to);
            if cluster != self.board.cluster(step.pod) {
                receivers.push(cluster);
            }
            gain += self.board.saving(step.pod, cluster) * self.rounds - problem.price(step.pod, self.alpha);
            self.board.apply(step.pod, step.to);
        }
        let has_room = receivers.into_iter().all(|cluster| self.board.layout().spare(cluster) >= 0);
        if has_room { Ok(gain) } else { Err(Obstacle::Room) }
    }
}
