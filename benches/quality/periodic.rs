//! The usual alternative: partition the recent traffic anew every few rounds.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::kway::Kway;
use commgraph::partition::Algorithm;
use commgraph::partition::cost::remote_traffic;
use commgraph::partition::model::{Link, NodeId, Round};
use commgraph::partition::plan::{Forecast, Group, Move, Plan, Purpose};

/// Runs METIS on the last `period` rounds, and moves to its answer if that would have repaid the moves within them.
pub struct Periodic {
    period: usize,
    imbalance: f64,
    age: usize,
    window: Vec<Link>,
}

impl Periodic {
    pub fn new(period: usize, imbalance: f64) -> Self {
        Self { period, imbalance, age: 0, window: Vec::new() }
    }
}

impl Algorithm for Periodic {
    fn round(&mut self, Round { problem, placement, traffic, alpha }: Round<'_>) -> Plan {
        self.age += 1;
        self.window.extend(traffic);
        if !self.age.is_multiple_of(self.period) {
            return Plan::default();
        }
        let (window, nodes) = (std::mem::take(&mut self.window), problem.nodes.len());
        let wanted =
            name_parts(&Kway::new(placement.len(), &window).partition(nodes, self.imbalance), placement, nodes);
        let mut loads = vec![0; nodes];
        wanted.iter().for_each(|node| loads[node.index()] += 1);
        let fits = loads.iter().zip(&problem.parts).all(|(&load, part)| load <= part.room);

        let steps = problem.pod_ids().zip(placement).zip(&wanted);
        let steps = steps.map(|((pod, &from), &to)| Move { pod, from, to, purpose: Purpose::MakesRoom });
        let moves: Vec<_> = steps.filter(|step| step.from != step.to).collect();
        let saving = remote_traffic(problem, placement, &window) - remote_traffic(problem, &wanted, &window);
        let group = (fits && saving > alpha * moves.len() as f64).then(|| Group { moves, ..Group::default() });
        Plan { groups: group.into_iter().collect(), ..Plan::default() }
    }

    fn forecast(&self) -> Forecast {
        Forecast::default()
    }
}

/// Gives each part a node, largest overlap first, so that few pods move.
fn name_parts(parts: &[metis::Idx], placement: &[NodeId], nodes: usize) -> Vec<NodeId> {
    let pairs = (0..nodes).flat_map(|part| (0..nodes).map(move |node| ((part, node), 0)));
    let mut overlaps: BTreeMap<_, usize> = pairs.collect();
    for (&part, node) in parts.iter().zip(placement) {
        *overlaps.entry((part as usize, node.index())).or_default() += 1;
    }
    let mut overlaps: Vec<_> = overlaps.into_iter().collect();
    overlaps.sort_by_key(|&(_, pods)| Reverse(pods));
    let (mut names, mut taken) = (vec![None; nodes], vec![false; nodes]);
    for ((part, node), _) in overlaps {
        if names[part].is_none() && !taken[node] {
            (names[part], taken[node]) = (Some(NodeId::at(node)), true);
        }
    }
    parts.iter().map(|&part| names[part as usize].expect("there are as many nodes as parts")).collect()
}
