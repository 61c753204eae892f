//! The nodes as the paper's bins, with unrelated d-dimensional weights: what a pod takes up depends on the node.

use std::cmp::Reverse;

use crate::{
    papers::instance::{Instance, Refusal, at_most},
    partition::model::{NodeId, Pod},
};

/// The solver's time grows with the sixth power of this,
const MAX_PODS: u64 = 32;
/// and the solver has a vector for each pod and size of node.
const MAX_VECTORS: u64 = 96;
const MAX_NODES: u64 = 32;

/// Nodes of one size.
#[derive(Debug)]
pub(super) struct Kind {
    pub nodes: Vec<NodeId>,
    /// For each dimension and pod, the share of such a node that the pod takes up. The first dimension counts pods.
    pub weights: Vec<Vec<f64>>,
}

/// All the nodes.
#[derive(Debug)]
pub(super) struct Bins {
    pub pods: usize,
    /// The paper's ε, which is at most 1.
    pub epsilon: f64,
    pub kinds: Vec<Kind>,
    /// Indexed by node.
    pub kind_of: Vec<usize>,
}

impl Bins {
    pub fn new(instance: Instance<'_>) -> Result<Self, Refusal> {
        at_most(MAX_PODS, "pods", instance.pods())?;
        at_most(MAX_NODES, "nodes", instance.nodes())?;
        let (problem, mut kinds, mut kind_of) = (instance.problem, Vec::<Kind>::new(), Vec::new());
        for (node, part) in problem.nodes.iter().zip(&problem.parts) {
            let request = |pod: &Pod, resource| {
                let mut requests = problem.shapes[pod.shape.index()].requests.iter();
                requests.find(|request| request.0 == resource).map_or(0.0, |request| request.1 as f64)
            };
            let mut weights = vec![vec![1.0 / f64::from(part.share.max(1)); instance.pods()]];
            for (resource, &available) in node.available.iter().enumerate() {
                weights.push(problem.pods.iter().map(|pod| request(pod, resource) / available.max(1) as f64).collect());
            }
            let kind = kinds.iter().position(|kind| kind.weights == weights).unwrap_or_else(|| {
                kinds.push(Kind { nodes: Vec::new(), weights });
                kinds.len() - 1
            });
            kinds[kind].nodes.push(NodeId::at(kind_of.len()));
            kind_of.push(kind);
        }
        at_most(MAX_VECTORS / instance.pods().max(1) as u64, "sizes of node with this many pods", kinds.len())?;
        Ok(Self { pods: instance.pods(), epsilon: problem.epsilon.min(1.0), kinds, kind_of })
    }

    /// For each node and dimension, what it holds as a multiple of its capacity.
    pub fn fills(&self, placement: &[NodeId]) -> Vec<Vec<f64>> {
        let fill = |node, weights: &Vec<f64>| {
            weights
                .iter()
                .zip(placement)
                .filter(|(_, at)| at.index() == node)
                .fold(0.0, |sum, (weight, _)| sum + weight)
        };
        let of_node =
            |(node, &kind): (usize, &usize)| self.kinds[kind].weights.iter().map(|it| fill(node, it)).collect();
        self.kind_of.iter().enumerate().map(of_node).collect()
    }

    /// Exchanges the contents of like nodes so that many pods stay at their `start`, the largest overlaps first.
    pub fn rename(&self, placement: Vec<NodeId>, start: &[NodeId]) -> Vec<NodeId> {
        let pairs_of = |kind: &Kind| kind.nodes.iter().flat_map(|&a| kind.nodes.iter().map(move |&b| (a, b))).collect();
        let mut pairs = self.kinds.iter().map(pairs_of).collect::<Vec<Vec<_>>>().concat();
        pairs.sort_by_cached_key(|(from, to)| {
            Reverse(placement.iter().zip(start).filter(|&it| it == (from, to)).count())
        });
        let mut names = vec![None; self.kind_of.len()];
        for (from, to) in pairs {
            if names[from.index()].is_none() && !names.contains(&Some(to)) {
                names[from.index()] = Some(to);
            }
        }
        placement.into_iter().map(|node| names[node.index()].unwrap_or(node)).collect()
    }
}
