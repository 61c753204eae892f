//! Turns expected traffic into a plan.

use std::sync::Arc;

use crate::partition::gains::Gains;
use crate::partition::graph::Graph;
use crate::partition::grouping::{Accept, Criteria, group_moves};
use crate::partition::model::{Link, NodeId, PodId, Problem, Role};
use crate::partition::partitioned_graph::PartitionedGraph;
use crate::partition::plan::{Blocked, Group, Obstacle, Plan};
use crate::partition::search::Search;

/// A round's search looks at this many pods at most, so that its time hardly grows with the cluster.
pub(super) const FOCUS: usize = 4096;
/// A deep search gives each pod this many perturbations, up to a limit in all: in a round, and when it is the only one.
const ROUND_SWEEPS: usize = 800;
const ROUND_ITERATIONS: usize = 500_000;
const ONCE_SWEEPS: usize = 5_000;
const ONCE_ITERATIONS: usize = 7_000_000;
/// The one-shot search first drafts with moves at this share of α. Gathering a team takes several moves that each lose,
/// while sending home a pod that did not pay takes one, so it is easier to go too far and come back.
const DRAFT_PRICE: f64 = 0.5;
/// While deep searches find nothing the wait between them doubles, up to this many rounds.
const LONGEST_WAIT: u64 = 16;

/// The moves worth making if `links` are all the traffic to come. The same input always gives the same plan.
pub fn plan_once(problem: &Arc<Problem>, placement: &[NodeId], links: &[Link], alpha: f64) -> Plan {
    let mut partition = PartitionedGraph::new(problem, placement, Graph::new(problem, links));
    let mut draft = Search::new(&mut partition, placement, alpha, usize::MAX, 0).at_discount(DRAFT_PRICE);
    let iterations = (ONCE_SWEEPS * draft.size()).min(ONCE_ITERATIONS);
    draft.refine();
    draft.anneal_all(iterations * 3 / 5);
    draft.anneal_regions(iterations / 8);
    draft.anneal_weak_ties(iterations / 4);
    let mut search = Search::new(&mut partition, placement, alpha, usize::MAX, 0);
    search.refine();
    search.anneal_regions(iterations / 40);
    let groups = conclude(&mut partition, placement, Criteria { alpha, rounds: 1.0, accept: Accept::NetGain });
    Plan { groups, blocked: blocked(&partition, placement, alpha), ..Plan::default() }
}

/// Plans round after round, and searches deeply only when that is likely to pay.
#[derive(Debug, Default)]
pub(super) struct Planner {
    next_deep: u64,
    wait: u64,
}

impl Planner {
    /// The groups worth making from the partition's placement, which is left where they end.
    ///
    /// The search starts from what still pays of `unfinished`, so a plan that budgets hold up is carried on and not
    /// replaced. It also considers `ag`, A_G's placement.
    pub fn plan(
        &mut self,
        partition: &mut PartitionedGraph<'_>,
        unfinished: &[NodeId],
        ag: Option<&[NodeId]>,
        criteria: Criteria,
        age: u64,
    ) -> Vec<Group> {
        let home = partition.occupancy().placement().to_vec();
        group_moves(partition, unfinished, criteria);
        let mut search = Search::new(partition, &home, criteria.alpha, FOCUS, age);
        let gain = ag.map_or(0.0, |ag| search.consider(ag)) + search.refine();
        // Pods are about to move, and a move costs far more than the search for a better one.
        if gain > criteria.alpha || age >= self.next_deep {
            let iterations = (ROUND_SWEEPS * search.size()).min(ROUND_ITERATIONS);
            let gain = search.anneal_all(iterations / 2) + search.anneal_regions(iterations / 2);
            self.wait = if gain > criteria.alpha { 1 } else { (2 * self.wait).clamp(1, LONGEST_WAIT) };
            self.next_deep = age + self.wait;
        }
        conclude(partition, &home, criteria)
    }
}

/// Groups the moves that took `partition` away from `home`, and leaves it where the groups end.
fn conclude(partition: &mut PartitionedGraph<'_>, home: &[NodeId], criteria: Criteria) -> Vec<Group> {
    let wanted = partition.occupancy().placement().to_vec();
    partition.reset(home);
    group_moves(partition, &wanted, criteria).groups
}

/// The pods that are still at `home` although a move would pay, with what stops each.
pub(super) fn blocked(partition: &PartitionedGraph<'_>, home: &[NodeId], alpha: f64) -> Vec<Blocked> {
    let problem = partition.problem;
    let mut gains = Gains::new(problem);
    let is_left =
        |&pod: &PodId| partition.node(pod) == home[pod.index()] && problem.pods[pod.index()].role != Role::Outside;
    let blocked = |pod| {
        let part = gains.best(partition, pod, problem.price(pod, alpha))?;
        let (to, obstacle) = match partition.node_in(pod, part) {
            Ok(node) => (node, (partition.occupancy().spare(part) <= 0).then_some(Obstacle::Room)?),
            Err(obstacle) => (partition.nodes_from(part, 0).next()?, obstacle),
        };
        Some(Blocked { pod, to, obstacle })
    };
    problem.pod_ids().filter(is_left).filter_map(blocked).collect()
}
