//! Chooses nodes for pods that are being created anyway, so that placing them costs no move.

use std::cmp::Reverse;

use super::board::Board;
use super::graph::Graph;
use super::model::{CounterId, NodeId, Problem, ShapeId, Test, WorkloadId};
use super::plan::Forecast;

/// Pulls that differ by less than this share are the same but for rounding.
const TOLERANCE: f64 = 1e-9;

/// A node for each of `newcomers`, which are not among the problem's pods. Each sees the choices before it.
///
/// `None` leaves a pod to the scheduler: no node that may take it is better than any other.
pub fn place(
    problem: &Problem,
    placement: &[NodeId],
    forecast: &Forecast,
    newcomers: &[(WorkloadId, ShapeId)],
) -> Vec<Option<NodeId>> {
    let mut sizes = problem.sizes();
    newcomers.iter().for_each(|(workload, _)| sizes[workload.index()] += 1);
    let mut board = Board::new(problem, placement, Graph::with_sizes(problem, sizes, &forecast.per_round));
    let mut chosen: Vec<Option<NodeId>> = Vec::with_capacity(newcomers.len());
    for (index, &(workload, shape)) in newcomers.iter().enumerate() {
        let mut siblings = vec![0; problem.nodes.len()];
        let placed = problem.pods.iter().map(|pod| pod.workload).zip(placement.iter().copied().map(Some));
        let steered = newcomers.iter().map(|&(workload, _)| workload).zip(chosen.iter().copied());
        let nodes = placed.chain(steered).filter_map(|(other, node)| node.filter(|_| other == workload));
        nodes.for_each(|node| siblings[node.index()] += 1);

        let node = Newcomer { board: &board, workload, shape }.choose(&siblings, &newcomers[index + 1..]);
        node.into_iter().for_each(|node| board.apply_new(workload, shape, node));
        chosen.push(node);
    }
    chosen
}

struct Newcomer<'b, 'a> {
    board: &'b Board<'a>,
    workload: WorkloadId,
    shape: ShapeId,
}

impl Newcomer<'_, '_> {
    /// `siblings` counts the workload's pods on each node, and `later` has the newcomers still to be placed.
    fn choose(&self, siblings: &[u32], later: &[(WorkloadId, ShapeId)]) -> Option<NodeId> {
        let (problem, layout) = (self.board.problem, self.board.layout());
        let edges = self.board.graph.edges(self.workload);
        if edges.is_empty() {
            return None;
        }
        let mut pulls = vec![0.0; problem.clusters.len()];
        self.board.pulls(self.workload, None, |cluster, pull| pulls[cluster.index()] += pull);
        let pull = |node: NodeId| pulls[problem.cluster_of(node).index()];

        let mut nodes: Vec<_> = (0..problem.nodes.len()).map(NodeId::at).filter(|&node| self.fits(node)).collect();
        let least = nodes.iter().map(|&node| pull(node)).reduce(f64::min)?;
        let most = nodes.iter().map(|&node| pull(node)).reduce(f64::max)?;
        let spread = self.keep_vacant_domains(&mut nodes);
        // Among equals, do as the scheduler would: away from the other replicas, and on to the emptiest node.
        let comfort = |node: NodeId| {
            (Reverse(siblings[node.index()]), layout.spare(problem.cluster_of(node)), layout.free(node), Reverse(node))
        };
        let best = loop {
            let by_pull =
                |&a: &NodeId, &b: &NodeId| pull(a).total_cmp(&pull(b)).then_with(|| comfort(a).cmp(&comfort(b)));
            let best = nodes.iter().copied().max_by(by_pull)?;
            let cluster = problem.cluster_of(best);
            if self.board.check_load(self.workload, None, cluster).is_ok() {
                break best;
            }
            nodes.retain(|&node| problem.cluster_of(node) != cluster);
        };

        let beats_others = |pull: f64| pull > least * (1.0 + TOLERANCE);
        // A pod that is left to the scheduler could not be joined by the partners that follow it.
        let is_awaited = || later.iter().any(|&(other, _)| edges.iter().any(|edge| edge.other == other));
        (beats_others(pull(best)) || spread && beats_others(most) || is_awaited()).then_some(best)
    }

    fn fits(&self, node: NodeId) -> bool {
        let layout = self.board.layout();
        layout.spare(self.board.problem.cluster_of(node)) > 0 && layout.check_new(self.shape, node).is_ok()
    }

    /// Narrows `nodes` to new domains for each floor that is not reached yet, and says whether there was one.
    ///
    /// A floor guards only moves, but a nominated pod also bypasses the scheduler's own spreading.
    fn keep_vacant_domains(&self, nodes: &mut Vec<NodeId>) -> bool {
        let layout = self.board.layout();
        let mut narrowed = false;
        for counter in self.unmet_floors() {
            if nodes.iter().any(|&node| layout.is_vacant(counter, node)) {
                nodes.retain(|&node| layout.is_vacant(counter, node));
                narrowed = true;
            }
        }
        narrowed
    }

    fn unmet_floors(&self) -> impl Iterator<Item = CounterId> {
        let has_pod = !self.board.replicas().of(self.workload).entries().is_empty();
        self.board.problem.shapes[self.shape.index()].rules.iter().filter_map(move |rule| match rule.test {
            Test::Floor { domains } if has_pod && self.board.layout().covered(rule.counter) < domains => {
                Some(rule.counter)
            }
            _ => None,
        })
    }
}
