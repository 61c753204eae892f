//! Tries a plan's groups one at a time, for a caller that starts some and skips others.

use super::gains::Gains;
use super::graph::Graph;
use super::model::{NodeId, PodId, Problem, Role};
use super::order::keeps_to_zones;
use super::partitioned_graph::PartitionedGraph;
use super::plan::{Forecast, Group, Obstacle};

/// A placement that advances by whole groups.
#[derive(Clone, Debug)]
pub struct DryRun<'a> {
    partition: PartitionedGraph<'a>,
    rounds: f64,
    alpha: f64,
}

impl<'a> DryRun<'a> {
    /// Starts at `placement`.
    pub fn new(problem: &'a Problem, placement: &[NodeId], forecast: &Forecast, alpha: f64) -> Self {
        let partition = PartitionedGraph::new(problem, placement, Graph::new(problem, &forecast.per_round));
        Self { partition, rounds: forecast.rounds, alpha }
    }

    pub fn problem(&self) -> &'a Problem {
        self.partition.problem
    }

    /// The expected saving of `group` less the price of its moves, if each may be made in its turn and every part
    /// that receives a pod is within its room afterwards. The placement does not change.
    ///
    /// A_G does not move for expected savings, so its groups may be allowed and yet have a gain below zero.
    pub fn try_group(&mut self, group: &Group) -> Result<f64, Obstacle> {
        let gain = advance(&mut self.partition, group, self.rounds, self.alpha);
        self.partition.undo(0);
        gain
    }

    /// Makes the moves of `group`, unchecked.
    pub fn take(&mut self, group: &Group) {
        group.moves.iter().for_each(|step| self.partition.apply(step.pod, step.to));
        self.partition.commit();
    }

    /// Takes each group in turn that keeps the moves within `most` and does as well without those passed over.
    pub fn first_groups(&mut self, groups: &[Group], most: usize) -> Vec<Group> {
        let (mut taken, mut left) = (Vec::new(), most);
        for (number, group) in groups.iter().enumerate() {
            if group.moves.len() > left {
                continue;
            }
            let price: f64 = group.moves.iter().map(|step| self.partition.problem.price(step.pod, self.alpha)).sum();
            let stands =
                |gain: &f64| number == taken.len() || *gain > (group.expected_saving - price).max(0.0) * (1.0 - 1e-9);
            if self.try_group(group).ok().filter(stands).is_some() {
                self.take(group);
                taken.push(group.clone());
                left -= group.moves.len();
            }
        }
        taken
    }

    /// What one move would save, whatever stops it.
    pub fn saving(&self, pod: PodId, to: NodeId) -> f64 {
        self.partition.saving(pod, to) * self.rounds
    }

    /// What the moves would save if nothing stopped them. Each is made only if it pays after those before it.
    pub fn saving_if_free(&mut self, moves: impl Iterator<Item = (PodId, NodeId)>) -> f64 {
        let (problem, mut total) = (self.partition.problem, 0.0);
        for (pod, to) in moves {
            let saving = self.saving(pod, to);
            if saving > problem.price(pod, self.alpha) {
                total += saving;
                self.partition.apply(pod, to);
            }
        }
        self.partition.undo(0);
        total
    }

    /// The most that the move of any one pod would save, whatever stops it.
    pub fn best_saving(&self) -> f64 {
        let (problem, mut gains) = (self.partition.problem, Gains::new(self.partition.problem));
        let saving = |pod| gains.best(&self.partition, pod, 0.0).map(|(_, saving)| saving);
        let selected = problem.pod_ids().filter(|pod| problem.pods[pod.index()].role != Role::Outside);
        selected.filter_map(saving).fold(0.0, f64::max) * self.rounds
    }
}

fn advance(partition: &mut PartitionedGraph<'_>, group: &Group, rounds: f64, alpha: f64) -> Result<f64, Obstacle> {
    let problem = partition.problem;
    let (mut gain, mut in_zone, mut receivers) = (0.0, 0.0, Vec::new());
    for step in &group.moves {
        // An earlier group that was passed over would have brought the pod here.
        if partition.node(step.pod) != step.from {
            return Err(Obstacle::Pinned);
        }
        partition.check(step.pod, step.to)?;
        let part = problem.part_of(step.to);
        if part != partition.part(step.pod) {
            receivers.push(part);
        }
        let effect = partition.effect(step.pod, step.to);
        gain += effect.saving * rounds - problem.price(step.pod, alpha);
        in_zone += effect.in_zone * rounds;
        partition.apply(step.pod, step.to);
    }
    let has_room = receivers.into_iter().all(|part| partition.occupancy().spare(part) >= 0);
    match has_room {
        false => Err(Obstacle::Room),
        true if !keeps_to_zones(in_zone, alpha) => Err(Obstacle::Zones),
        true => Ok(gain),
    }
}
