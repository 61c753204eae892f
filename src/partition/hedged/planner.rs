//! Turns expected traffic into a plan.

use std::sync::Arc;

use crate::partition::board::Board;
use crate::partition::graph::Graph;
use crate::partition::model::{Link, NodeId, PodId, Problem, Role};
use crate::partition::plan::{Blocked, Group, Obstacle, Plan};
use crate::partition::pulls::Pulls;
use crate::partition::schedule::{Demand, Terms, schedule};
use crate::partition::search::Search;

/// A round's search looks at this many pods at most, so that its time hardly grows with the cluster.
pub(super) const FOCUS: usize = 4096;
/// A deep search gives each pod this many kicks, up to a limit in all: in a round, and when it is the only one.
const ROUND_SWEEPS: usize = 800;
const ROUND_KICKS: usize = 500_000;
const ONCE_SWEEPS: usize = 5_000;
const ONCE_KICKS: usize = 7_000_000;
/// The one-shot search first drafts with moves at this share of α. Gathering a team takes several moves that each lose,
/// while sending home a pod that did not pay takes one, so it is easier to go too far and come back.
const DRAFT_PRICE: f64 = 0.5;
/// While deep searches find nothing the wait between them doubles, up to this many rounds.
const LONGEST_WAIT: u64 = 16;

/// The moves worth making if `links` are all the traffic to come. The same input always gives the same plan.
pub fn plan_once(problem: &Arc<Problem>, placement: &[NodeId], links: &[Link], alpha: f64) -> Plan {
    let mut board = Board::new(problem, placement, Graph::new(problem, links));
    let mut draft = Search::new(&mut board, placement, alpha, usize::MAX, 0).at_discount(DRAFT_PRICE);
    let kicks = (ONCE_SWEEPS * draft.size()).min(ONCE_KICKS);
    draft.polish();
    draft.melt(kicks * 3 / 5);
    draft.patch(kicks / 8);
    draft.temper(kicks / 4);
    let mut search = Search::new(&mut board, placement, alpha, usize::MAX, 0);
    search.polish();
    search.patch(kicks / 40);
    let groups = conclude(&mut board, placement, Terms { alpha, rounds: 1.0, demand: Demand::NetGain });
    Plan { groups, blocked: blocked(&board, placement, alpha), ..Plan::default() }
}

/// Plans round after round, and searches deeply only when that is likely to pay.
#[derive(Debug, Default)]
pub(super) struct Planner {
    next_deep: u64,
    wait: u64,
}

impl Planner {
    /// The groups worth making from the board's placement, which is left where they end.
    ///
    /// The search starts from what still pays of `unfinished`, so a plan that budgets hold up is carried on and not
    /// replaced. It also considers `rival`, A_G's placement.
    pub fn plan(
        &mut self,
        board: &mut Board<'_>,
        unfinished: &[NodeId],
        rival: Option<&[NodeId]>,
        terms: Terms,
        age: u64,
    ) -> Vec<Group> {
        let home = board.layout().placement().to_vec();
        schedule(board, unfinished, terms);
        let mut search = Search::new(board, &home, terms.alpha, FOCUS, age);
        let gain = rival.map_or(0.0, |rival| search.consider(rival)) + search.polish();
        // Pods are about to move, and a move costs far more than the search for a better one.
        if gain > terms.alpha || age >= self.next_deep {
            let kicks = (ROUND_SWEEPS * search.size()).min(ROUND_KICKS);
            let gain = search.melt(kicks / 2) + search.patch(kicks / 2);
            self.wait = if gain > terms.alpha { 1 } else { (2 * self.wait).clamp(1, LONGEST_WAIT) };
            self.next_deep = age + self.wait;
        }
        conclude(board, &home, terms)
    }
}

/// Schedules the moves that took `board` away from `home`, and leaves it where the groups end.
fn conclude(board: &mut Board<'_>, home: &[NodeId], terms: Terms) -> Vec<Group> {
    let wanted = board.layout().placement().to_vec();
    board.reset(home);
    schedule(board, &wanted, terms).groups
}

/// The pods that are still at `home` although a move would pay, with what stops each.
pub(super) fn blocked(board: &Board<'_>, home: &[NodeId], alpha: f64) -> Vec<Blocked> {
    let problem = board.problem;
    let mut pulls = Pulls::new(problem);
    let is_left =
        |&pod: &PodId| board.node(pod) == home[pod.index()] && problem.pods[pod.index()].role != Role::Outside;
    let blocked = |pod| {
        let cluster = pulls.best(board, pod, problem.price(pod, alpha))?;
        let (to, obstacle) = match board.node_in(pod, cluster) {
            Ok(node) => (node, (board.layout().spare(cluster) <= 0).then_some(Obstacle::Room)?),
            Err(obstacle) => (board.nodes_from(cluster, 0).next()?, obstacle),
        };
        Some(Blocked { pod, to, obstacle })
    };
    problem.pod_ids().filter(is_left).filter_map(blocked).collect()
}
