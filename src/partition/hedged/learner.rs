//! The half of Hedged that learns the traffic and plans from a forecast of it.

use super::{
    conclusion::blocked,
    parallel::join,
    planner::{Planner, is_long},
    shadow::{Shadows, Trust},
};
use crate::partition::{
    cost::remote_traffic,
    graph::Graph,
    grouping::{Accept, Carried, Criteria, group_moves},
    lists::Lists,
    model::{NodeId, PodId, Problem, Role, Round},
    partitioned_graph::PartitionedGraph,
    plan::{Forecast, Plan},
    remap::{Remap, price_between},
};

/// Steady traffic earns trust within this many rounds.
const EARLY_ROUNDS: u64 = 5;
/// While a plan is under way, the look-ahead keeps at least this share of its length from one round to the next.
const STEADINESS: f64 = 0.99;
/// A long plan looks at least this many rounds ahead until as many have been seen. The look-ahead of steady traffic gets
/// there while the plan waits for the rate limits, and the plan would otherwise keep getting longer.
const LONG_LOOK_AHEAD: f64 = 120.0;

#[derive(Debug)]
pub(super) struct Learner {
    pub shadows: Shadows,
    planner: Planner,
    /// How many rounds it has seen, and how many of them had traffic.
    age: u64,
    busy_rounds: u64,
    /// Where the pods were in the last round, where its plan led, and the price of the shortest way there.
    seen: Vec<NodeId>,
    planned: Vec<NodeId>,
    planned_price: f64,
    /// Whether this round found some of that plan still to be made.
    pub is_under_way: bool,
    /// The look-ahead of the last round, and the least that it was allowed to be.
    rounds: f64,
    least_rounds: f64,
    /// Whether the plan under way was made for [`LONG_LOOK_AHEAD`].
    looks_further: bool,
}

impl Learner {
    pub fn new(placement: &[NodeId]) -> Self {
        Self {
            shadows: Shadows::new(placement),
            planner: Planner::default(),
            age: 0,
            busy_rounds: 0,
            seen: placement.to_vec(),
            planned: placement.to_vec(),
            planned_price: 0.0,
            is_under_way: false,
            rounds: 0.0,
            least_rounds: 0.0,
            looks_further: false,
        }
    }

    pub fn forecast(&self) -> Forecast {
        self.shadows.forecast(self.least_rounds)
    }

    /// Takes in the mean traffic of so many past rounds.
    pub fn recall(&mut self, round: Round<'_>, rounds: u32) {
        (1..rounds).for_each(|_| self.shadows.history.absorb(round.traffic));
        self.age += 1;
        self.shadows.charge(round, self.age);
        self.shadows.plan(round, self.age, true);
    }

    /// Whether the pods are where they were, or where the last plan led.
    pub fn expects(&self, placement: &[NodeId]) -> bool {
        placement == self.planned || placement == self.seen
    }

    /// Remaps its imaginary placements from `old` to the round's problem, and returns the same for `other`.
    ///
    /// A pod that someone else has moved, in a drain or a rollout, is moved in all of them. Otherwise the shadows would
    /// never see the damage, nor learn that mending it pays.
    pub fn remap(&mut self, old: &Problem, round: Round<'_>, other: &[NodeId]) -> (Vec<NodeId>, Vec<Option<PodId>>) {
        let remap = Remap::new(old, round.problem);
        let places = [&self.seen, &self.planned].into_iter().flat_map(|placement| old.pods.iter().zip(placement));
        let places = places.map(|(pod, &node)| (pod.workload, node)).chain(self.planner.carried.targets());
        let known = places.filter_map(|(workload, node)| Some((remap.workload(workload)?.index(), remap.node(node)?)));
        let known = Lists::new(round.problem.workloads.len(), known).sorted_by_key(|&node| node);
        let keeps_apart = |id: PodId| {
            let (pod, node) = (&round.problem.pods[id.index()], round.placement[id.index()]);
            pod.role != Role::Outside && known[pod.workload.index()].binary_search(&node).is_ok()
        };
        self.planner.carried.remap(&remap);
        self.shadows.remap(&remap, round.placement, keeps_apart);
        self.planned = remap.placement(&self.planned, round.placement, keeps_apart).0;
        remap.placement(other, round.placement, keeps_apart)
    }

    /// Learns the round's traffic. Given `ag`, a placement of A_G's to consider, it also plans.
    ///
    /// Also returns the round's traffic where the last plan led, plus the price of as much of that plan as was carried
    /// out. Without lag that is the real cost. With it, the planner is not blamed for advice that nobody took.
    pub fn round(&mut self, round: Round<'_>, ag: Option<&[NodeId]>) -> (Plan, f64) {
        (self.age, self.busy_rounds) = (self.age + 1, self.busy_rounds + u64::from(!round.traffic.is_empty()));
        self.shadows.charge(round, self.age);
        let outstanding = price_between(round.problem, round.placement, &self.planned, round.alpha);
        let remote = remote_traffic(round.problem, &self.planned, round.traffic);
        let cost = remote + (self.planned_price - outstanding).max(0.0);

        self.is_under_way = self.planned_price > 0.0 && outstanding > 0.0;
        self.least_rounds = if self.is_under_way { self.rounds * STEADINESS } else { 0.0 };
        self.rounds = self.shadows.rounds().max(self.least_rounds);
        let may_look_further = self.shadows.rounds_seen().max(self.rounds) < LONG_LOOK_AHEAD;
        self.looks_further &= self.is_under_way && may_look_further;
        let ahead = if self.looks_further { LONG_LOOK_AHEAD } else { self.rounds };
        let (trust, expected) = (self.shadows.trust(), self.shadows.expected(ahead));

        let (problem, age, trusted) = (&**round.problem, self.age, self.rounds);
        let criteria = |rounds| Criteria::new(round.alpha, rounds, Accept::NetGain);
        let Self { shadows, planner, planned, looks_further, .. } = self;
        let make_plan = || {
            let mut partition = PartitionedGraph::new(problem, round.placement, Graph::new(problem, &expected));
            let mut plan = Plan::default();
            if ag.is_some() && trust == Trust::Earned {
                // Trying a whole placement takes long, so A_G's is tried only if it would have served the round better.
                let ag = ag.filter(|ag| remote_traffic(problem, ag, round.traffic) < remote);
                plan.groups = planner.plan(&mut partition, planned, ag, criteria(ahead), age);
                if may_look_further && !*looks_further && is_long(problem, &plan.groups) {
                    *looks_further = true;
                    let further: Vec<_> = expected.iter().map(|link| link.times(LONG_LOOK_AHEAD / ahead)).collect();
                    partition = PartitionedGraph::new(
                        problem,
                        partition.occupancy().placement(),
                        Graph::new(problem, &further),
                    );
                    planner.extend(&mut partition, &mut plan.groups, criteria(LONG_LOOK_AHEAD));
                }
                plan.groups.iter_mut().for_each(|group| group.expected_saving = group.saving_per_round * trusted);
            }
            if trust != Trust::Refuted {
                plan.blocked = blocked(&partition, round.placement, round.alpha);
            }
            (plan, partition)
        };
        let ((mut plan, partition), ()) = join(make_plan, || shadows.plan(round, age, false));
        plan.is_early = (1..=EARLY_ROUNDS).contains(&self.busy_rounds) && trust != Trust::Earned;
        self.remember(round, &plan, &partition);
        (plan, cost)
    }

    /// The plan that leads to `wanted`, whether or not it pays. It takes the place of the round's own.
    pub fn follow(&mut self, round: Round<'_>, wanted: &[NodeId]) -> Plan {
        let graph = Graph::new(round.problem, &self.shadows.expected(self.rounds));
        let mut partition = PartitionedGraph::new(round.problem, round.placement, graph);
        let criteria = Criteria::new(round.alpha, self.rounds, Accept::Everything);
        let grouping = group_moves(&mut partition, wanted, criteria);
        let plan = Plan { groups: grouping.groups, blocked: grouping.stuck, ..Plan::default() };
        self.remember(round, &plan, &partition);
        plan
    }

    /// `partition` is where `plan` leads.
    fn remember(&mut self, round: Round<'_>, plan: &Plan, partition: &PartitionedGraph<'_>) {
        self.planner.carried = Carried::new(partition, &plan.groups);
        self.planned = partition.occupancy().placement().to_vec();
        self.planned_price = price_between(round.problem, round.placement, &self.planned, round.alpha);
        self.seen = round.placement.to_vec();
    }
}
