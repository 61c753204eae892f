//! METIS's k-way partition of a graph of single pods.

use std::collections::BTreeMap;

use commgraph::partition::model::Link;
use metis::{Graph, Idx, option};

/// METIS adds weights up in 32 bits, so heavier traffic is scaled down to this total.
const HEAVIEST: f64 = 1e8;

/// A graph in the form that METIS reads, so that building it is no part of METIS's time.
pub struct Kway {
    starts: Vec<Idx>,
    neighbours: Vec<Idx>,
    weights: Vec<Idx>,
}

impl Kway {
    /// Each workload of `links` is one of `pods` pods.
    pub fn new(pods: usize, links: &[Link]) -> Self {
        let scale = (HEAVIEST / links.iter().map(|link| link.count).sum::<f64>()).min(1.0);
        let mut rows = vec![BTreeMap::<Idx, f64>::new(); pods];
        for link in links.iter().filter(|link| link.from != link.to) {
            *rows[link.from.index()].entry(link.to.0 as Idx).or_default() += link.count;
            *rows[link.to.index()].entry(link.from.0 as Idx).or_default() += link.count;
        }
        let mut graph = Self { starts: vec![0], neighbours: Vec::new(), weights: Vec::new() };
        for row in rows {
            graph.neighbours.extend(row.keys());
            graph.weights.extend(row.values().map(|weight| (weight * scale).ceil() as Idx));
            graph.starts.push(graph.neighbours.len() as Idx);
        }
        graph
    }

    /// The part of each pod. A part may be larger than the mean by the share `imbalance`.
    pub fn partition(&self, parts: usize, imbalance: f64) -> Vec<Idx> {
        let mut assignment = vec![0; self.starts.len() - 1];
        Graph::new(1, parts as Idx, &self.starts, &self.neighbours)
            .expect("the graph is well formed")
            .set_adjwgt(&self.weights)
            .set_option(option::UFactor((1000.0 * imbalance) as Idx))
            .part_kway(&mut assignment)
            .expect("METIS partitions a well-formed graph");
        assignment
    }
}
