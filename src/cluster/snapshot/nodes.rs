//! The nodes of a snapshot, and the clusters that they form, each with its share of k.

use std::{collections::HashMap, sync::Arc};

use crate::{
    api::comm_graph::{CommGraphSpec, Topology},
    cluster::{objects::node::Node, resources::CPU, scope::Scope, world::World},
    partition::model::{Cluster, ClusterId, NodeId},
};

/// Every node, selected or not, in order of name. [`NodeId`] indexes it.
pub struct Nodes(pub Vec<Arc<Node>>);

/// The nodes as the papers' clusters.
pub struct Clusters {
    pub clusters: Vec<Cluster>,
    pub of_node: Vec<ClusterId>,
    /// k.
    pub capacity: u32,
}

/// The name of the cluster that a node belongs to. A node with no zone is a zone of its own.
pub fn cluster_name(node: &Node, topology: Topology) -> &str {
    node.zone().filter(|_| topology == Topology::Zone).unwrap_or(&node.name)
}

impl Nodes {
    pub fn new(world: &World) -> Self {
        Self(world.nodes.iter().cloned().collect())
    }

    pub fn id(&self, name: &str) -> Option<NodeId> {
        self.0.binary_search_by(|node| (*node.name).cmp(name)).ok().map(NodeId::at)
    }

    pub fn get(&self, id: NodeId) -> &Node {
        &self.0[id.index()]
    }

    /// Shares k among the selected nodes by their CPU. `pods` is how many pods count towards k.
    pub fn clusters(&self, spec: &CommGraphSpec, scope: &Scope, pods: usize) -> Clusters {
        let cpu = |node: &Node| if scope.selects_node(node) { node.allocatable.get(CPU).max(1) as f64 } else { 0.0 };
        let sizes: Vec<f64> = self.0.iter().map(|node| cpu(node)).collect();
        let selected = sizes.iter().filter(|size| **size > 0.0).count().max(1) as f64;
        let mean = (sizes.iter().sum::<f64>() / selected).max(1.0);
        let least = (4.0 / spec.epsilon).ceil().min(1e6);
        let capacity = spec.capacity.map_or_else(|| (pods as f64 / selected).ceil().max(least), f64::from);

        let mut ids: HashMap<&str, ClusterId> = HashMap::new();
        let mut shares: Vec<(&str, f64)> = Vec::new();
        let mut of_node = Vec::with_capacity(self.0.len());
        for (node, size) in self.0.iter().zip(sizes) {
            let name = cluster_name(node, spec.topology);
            let id = *ids.entry(name).or_insert_with(|| {
                shares.push((name, 0.0));
                ClusterId::at(shares.len() - 1)
            });
            shares[id.index()].1 += capacity * size / mean;
            of_node.push(id);
        }
        let cluster = |(name, share): (&str, f64)| Cluster::new(name.into(), share, spec.epsilon);
        Clusters { clusters: shares.into_iter().map(cluster).collect(), of_node, capacity: capacity as u32 }
    }
}
