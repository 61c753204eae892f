//! Simulated annealing over replica counts, in the few forms that a search is made of.

use rand::{SeedableRng, rngs::Xoshiro256PlusPlus, seq::SliceRandom};

use super::{MANY, coarsening, perturbation::perturb, state::SearchState};
use crate::partition::{
    gains::Gains,
    model::{NodeId, PodId},
    partitioned_graph::PartitionedGraph,
};

/// The temperature falls in this many stages, and is zero in the last few.
const STAGES: usize = 32;
const FROZEN_STAGES: usize = 3;
/// Temperatures as multiples of α: one at which a pod now and then tries a move that saves nothing, and one at which
/// it hardly ever does.
const WARM: f64 = 0.4;
const COLD: f64 = 0.08;
/// A pod leaves its partners at a temperature of about this share of its traffic.
const MELTING: f64 = 0.2;
/// A pod whose whole traffic is below this share of α moves only to make room.
const LEAST_STRENGTH: f64 = 0.3;
/// The most turns that a heavy pod gets for one of a pod whose traffic is α.
const MOST_TURNS: f64 = 16.0;
/// Annealing everything loosens the pods, lightest first, that carry this share of the traffic.
const MOLTEN: f64 = 0.6;
/// With a tiny α there is no need to cool below this share of a light pod's traffic.
const FREEZING: f64 = 0.01;
/// How many perturbations each pod gets in a refinement.
const REFINE_SWEEPS: usize = 24;
/// How many each gets that a placement formed afresh has moved.
const AFRESH_SWEEPS: usize = 8;
/// The fewest that a refinement makes in all.
const REFINE_ITERATIONS: usize = 2000;
/// A perturbation may take this much of the routes' work on average. Where it takes more, a search has fewer.
const WORK: u64 = 1000;
/// The pods of a sample each have a gain somewhere already, so they need this many times fewer perturbations.
const SAMPLE_EASE: usize = 3;

/// A search on a partition whose weights are the expected traffic. No method leaves it worse than it found it, and each
/// returns what it gained.
pub struct Search<'b, 'a> {
    state: SearchState<'b, 'a>,
    random: Xoshiro256PlusPlus,
    /// The pods worth trying to move. Others move only to make room.
    focus: Vec<PodId>,
    home: &'b [NodeId],
    is_sample: bool,
    /// The temperature at which edges weaker than α break.
    warm: f64,
}

impl<'b, 'a> Search<'b, 'a> {
    /// Moves are priced from `home`, which the partition may have left already.
    ///
    /// If very many pods talk, the search looks only at those that would gain by moving.
    pub fn new(partition: &'b mut PartitionedGraph<'a>, home: &'b [NodeId], alpha: f64, seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let problem = partition.problem;
        let talks =
            |&pod: &PodId| problem.is_movable(pod) && !partition.graph.edges(partition.workload(pod)).is_empty();
        let mut focus: Vec<_> = problem.pod_ids().filter(talks).collect();
        let is_sample = focus.len() > MANY;
        if is_sample {
            let mut gains = Gains::new(problem);
            focus.retain(|&pod| gains.best(partition, pod, 0.0).is_some());
        }
        focus.shuffle(&mut random);
        let state = SearchState::new(partition, home, alpha);
        focus.retain(|&pod| {
            state.strength(pod) >= alpha * LEAST_STRENGTH || state.partition.node(pod) != home[pod.index()]
        });
        Self { state, random, focus, home, is_sample, warm: alpha * WARM }
    }

    /// Prices moves at `share` of α, and anneals as warmly as before.
    pub fn at_discount(mut self, share: f64) -> Self {
        self.state.alpha *= share;
        self
    }

    /// Looks at no more than so many pods.
    pub fn of_at_most(mut self, pods: usize) -> Self {
        self.focus.truncate(pods);
        self
    }

    /// How many pods it looks at.
    pub fn size(&self) -> usize {
        self.focus.len()
    }

    /// Goes to a placement that is formed afresh from the graph's communities, if that is better and overfills nothing.
    pub fn consider_afresh(&mut self) -> f64 {
        coarsening::placement(self.state.partition, self.home, &mut self.random).map_or(0.0, |placement| {
            // It is judged once it has been refined, as the placement that it competes with has been.
            let gain = self.state.jump(&placement);
            if !self.is_sound() {
                return self.settle(0.0);
            }
            let pods: Vec<_> = self.state.displaced().collect();
            let gain = gain + self.perturb_in_stages(&pods, [0.0, 0.0], AFRESH_SWEEPS * pods.len());
            self.settle(gain)
        })
    }

    /// Whether no pod that has moved overfills its node or its part.
    fn is_sound(&self) -> bool {
        let partition = &*self.state.partition;
        let is_misplaced =
            |pod| partition.occupancy().is_overdrawn(pod) || partition.occupancy().spare(partition.part(pod)) < 0;
        !self.state.displaced().any(is_misplaced)
    }

    /// A quick search that loosens only the edges that are weaker than α.
    pub fn refine(&mut self) -> f64 {
        let pods = self.focus.clone();
        let iterations =
            self.eased(REFINE_SWEEPS * pods.len()).max((REFINE_ITERATIONS).min(REFINE_SWEEPS * pods.len().pow(2)));
        self.anneal(&pods, [0.0, 0.0], iterations / 4)
            + self.anneal(&pods, [self.warm, self.state.alpha * COLD], iterations)
    }

    /// Loosens most edges and lets the whole placement form again. A sample cannot, since its partners stay.
    pub fn anneal_all(&mut self, iterations: usize) -> f64 {
        if self.is_sample {
            return 0.0;
        }
        let pods = self.focus.clone();
        self.anneal(&pods, self.temperatures(&pods), iterations)
    }

    fn eased(&self, iterations: usize) -> usize {
        if self.is_sample { iterations / SAMPLE_EASE } else { iterations }
    }

    fn temperatures(&self, pods: &[PodId]) -> [f64; 2] {
        let mut strengths: Vec<_> = pods.iter().map(|&pod| self.state.strength(pod)).collect();
        strengths.sort_unstable_by(f64::total_cmp);
        let light = strengths.get(strengths.len() / 10).copied().unwrap_or(0.0);
        let mut unloosened = MOLTEN * strengths.iter().sum::<f64>();
        let heavy = strengths.into_iter().find(|strength| {
            unloosened -= strength;
            unloosened <= 0.0
        });
        [(heavy.unwrap_or(0.0) * MELTING).max(self.warm), (light * FREEZING).max(self.state.alpha * COLD)]
    }

    fn anneal(&mut self, pods: &[PodId], temperatures: [f64; 2], iterations: usize) -> f64 {
        let gain = self.perturb_in_stages(pods, temperatures, iterations);
        self.settle(gain)
    }

    /// Perturbs `pods` in turn while the temperature falls from `hot` to `cold`.
    fn perturb_in_stages(&mut self, pods: &[PodId], [hot, cold]: [f64; 2], iterations: usize) -> f64 {
        let mut gain = 0.0;
        // A heavy pod has more to gain, and takes longer to find its place.
        let weight = |pod| (self.state.strength(pod) / self.state.alpha).max(0.01).sqrt().min(MOST_TURNS);
        let turns = |pod| (2.0 * weight(pod)).ceil();
        let mut order: Vec<PodId> =
            pods.iter().flat_map(|&pod| std::iter::repeat_n(pod, turns(pod) as usize)).collect();
        order.shuffle(&mut self.random);
        let mut turns = order.iter().copied().cycle();
        let mut sorted = pods.to_vec();
        sorted.sort_unstable();
        for stage in 0..STAGES {
            let progress = stage as f64 / (STAGES - FROZEN_STAGES - 1) as f64;
            let temperature = if progress <= 1.0 { hot.powf(1.0 - progress) * cold.powf(progress) } else { 0.0 };
            // Displaced pods get as many turns as the others, to find their way back.
            let mut displaced: Vec<_> =
                self.state.displaced().filter(|pod| sorted.binary_search(pod).is_err()).collect();
            displaced.shuffle(&mut self.random);
            let (mut displaced_turns, mut owed) = (displaced.iter().copied().cycle(), 0);
            let (allowed, began) = (iterations.div_ceil(STAGES), self.state.partition.routes.work());
            for pod in turns.by_ref().take(allowed) {
                let partition = &self.state.partition;
                if partition.stop.is_set() || partition.routes.work() - began > WORK * allowed as u64 {
                    break;
                }
                gain += perturb(&mut self.state, pod, temperature, &mut self.random);
                owed += displaced.len().min(pods.len());
                if owed >= pods.len()
                    && let Some(other) = displaced_turns.next()
                {
                    owed -= pods.len();
                    gain += perturb(&mut self.state, other, temperature, &mut self.random);
                }
            }
        }
        gain
    }

    /// Keeps what was done since the last call if it gained more than rounding could explain.
    fn settle(&mut self, gain: f64) -> f64 {
        if gain > self.state.alpha * 1e-6 {
            self.state.keep();
            gain
        } else {
            self.state.revert();
            0.0
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::partition::{graph::Graph, tests::fixture::TestCluster};

    #[test]
    fn a_part_that_started_over_its_room_takes_back_its_own_pods_and_no_other() {
        let cluster = TestCluster::new(2, 2).with("a", &[0]).with("b", &[0]).with("c", &[0]).with("d", &[1]);
        let cluster = cluster.calling("a", "b", 5.0).calling("d", "c", 9.0);
        let (problem, home) = (&cluster.problem, &cluster.placement);
        let mut partition = PartitionedGraph::new(problem, home, Graph::new(problem, &cluster.links()));
        partition.reset(&[1, 0, 0, 1].map(NodeId));
        // At this price `d` would go to `c` as soon as `c` to `d`.
        Search::new(&mut partition, home, 1.0, 0).refine();
        assert_eq!(partition.occupancy().placement(), [0, 0, 1, 1].map(NodeId));
    }
}
