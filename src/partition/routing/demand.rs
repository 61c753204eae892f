//! One route's endpoints and the demand of its callers, summed by node and by zone.

use super::Shares;
use crate::partition::model::{Locality, NodeId, Problem};

/// The serving replicas of one workload on one node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct NodeReplicas {
    pub node: NodeId,
    pub pods: u32,
    /// The share of the workload's calls that they make.
    pub sends: f64,
}

/// Demand is a share of the route's traffic.
#[derive(Clone, Copy, Debug, Default)]
struct NodeSums {
    zone: u32,
    endpoints: u32,
    /// The demand of callers that stop at the zone, and of those that follow a setting as far as the node.
    demand: [f64; 2],
}

#[derive(Clone, Copy, Debug, Default)]
struct ZoneSums {
    endpoints: f64,
    demand: f64,
    /// The demand that stays on its node under [`Locality::SameNode`], and the most of that which one endpoint gets.
    kept: f64,
    peak: f64,
    /// Each node's endpoints times its demand of either kind.
    pairs: [f64; 2],
}

/// Scratch space that holds one route at a time, so that summing it takes time in proportion to its pods.
#[derive(Clone, Debug)]
pub(super) struct Demand {
    nodes: Vec<NodeSums>,
    zones: Vec<ZoneSums>,
    /// The nodes that have an endpoint.
    served: Vec<NodeId>,
    endpoints: f64,
    /// The demand that is dealt among all endpoints whatever the setting.
    dealt: f64,
    parts_are_nodes: bool,
}

impl Demand {
    pub fn new(problem: &Problem) -> Self {
        let zones = problem.nodes.iter().map(|node| node.zone.index() + 1).max().unwrap_or(0);
        Self {
            nodes: problem.nodes.iter().map(|node| NodeSums { zone: node.zone.0, ..NodeSums::default() }).collect(),
            zones: vec![ZoneSums::default(); zones],
            served: Vec::new(),
            endpoints: 0.0,
            dealt: 0.0,
            parts_are_nodes: problem.part_locality() == Locality::SameNode,
        }
    }

    /// Sums a route. Each call is its caller's replicas, its share of the traffic, and how far it follows a setting.
    /// Returns how many entries that took.
    pub fn sum<'r>(
        &mut self,
        endpoints: impl Iterator<Item = &'r NodeReplicas>,
        calls: impl Iterator<Item = (&'r [NodeReplicas], f64, Locality)>,
    ) -> usize {
        for node in self.served.drain(..) {
            self.nodes[node.index()].endpoints = 0;
        }
        self.zones.fill(ZoneSums::default());
        for &NodeReplicas { node, pods, .. } in endpoints {
            let sums = &mut self.nodes[node.index()];
            if sums.endpoints == 0 {
                self.served.push(node);
                sums.demand = [0.0; 2];
            }
            sums.endpoints += pods;
        }
        let mut entries = self.served.len();
        for (callers, share, follows) in calls {
            let kind = usize::from(follows == Locality::SameNode);
            entries += callers.len();
            // The demand of a node with no endpoint is never read, so it need not have been cleared.
            for caller in callers {
                let sums = &mut self.nodes[caller.node.index()];
                sums.demand[kind] += share * caller.sends;
                self.zones[sums.zone as usize].demand += share * caller.sends;
            }
        }
        for sums in self.served.iter().map(|node| self.nodes[node.index()]) {
            let (zone, endpoints) = (&mut self.zones[sums.zone as usize], f64::from(sums.endpoints));
            zone.endpoints += endpoints;
            zone.kept += sums.demand[1];
            zone.peak = zone.peak.max(sums.demand[1] / endpoints);
            zone.pairs = [0, 1].map(|kind| zone.pairs[kind] + sums.demand[kind] * endpoints);
        }
        (self.endpoints, self.dealt) = self
            .served_zones()
            .fold((0.0, 1.0), |(endpoints, dealt), zone| (endpoints + zone.endpoints, dealt - zone.demand));
        entries
    }

    /// The shares of the traffic that stay local under `setting`, and the load on the hottest replica.
    pub fn outcome(&self, setting: Locality) -> (Shares, f64) {
        let (mut on_node, mut in_zone, mut hottest) = (0.0, 0.0, 0.0_f64);
        for zone in self.served_zones() {
            let pairs = zone.pairs[0] + zone.pairs[1];
            let (node, near) = match setting {
                Locality::Any => (pairs / self.endpoints, zone.endpoints / self.endpoints),
                Locality::SameZone => (pairs / zone.endpoints, 1.0),
                Locality::SameNode => (zone.kept + zone.pairs[0] / zone.endpoints, 1.0),
            };
            (on_node, in_zone) = (on_node + node, in_zone + near * zone.demand);
            hottest = hottest.max(self.load_in(zone, zone.peak, setting));
        }
        (Shares { part: if self.parts_are_nodes { on_node } else { in_zone }, zone: in_zone }, hottest)
    }

    /// The load on each endpoint on `node`, which has one, as a multiple of the mean.
    #[inline]
    pub fn load(&self, node: NodeId, setting: Locality) -> f64 {
        let sums = &self.nodes[node.index()];
        self.load_in(&self.zones[sums.zone as usize], sums.demand[1] / f64::from(sums.endpoints), setting)
    }

    /// Each node that has endpoints, with their number and their load.
    pub fn loads(&self, setting: Locality) -> impl Iterator<Item = (NodeId, u32, f64)> {
        self.served.iter().map(move |&node| (node, self.nodes[node.index()].endpoints, self.load(node, setting)))
    }

    pub fn endpoints(&self) -> f64 {
        self.endpoints
    }

    #[inline]
    fn load_in(&self, zone: &ZoneSums, kept_each: f64, setting: Locality) -> f64 {
        let near = match setting {
            Locality::Any => return 1.0,
            Locality::SameZone => zone.demand / zone.endpoints,
            Locality::SameNode => kept_each + (zone.demand - zone.kept) / zone.endpoints,
        };
        near * self.endpoints + self.dealt
    }

    fn served_zones(&self) -> impl Iterator<Item = &ZoneSums> {
        self.zones.iter().filter(|zone| zone.endpoints > 0.0)
    }
}
