//! Builds the counters that rules read: a set of classes of pods, counted over a topology.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use super::{
    census::{Census, Standing},
    nodes::Nodes,
};
use crate::{
    cluster::objects::{node::Node, node_rules::NodeRules},
    partition::model::{Counter, CounterId, DomainId, Topology},
};

/// How nodes are divided into domains.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Division<'a> {
    /// The label whose values are the domains. With none, each node is one.
    pub key: Option<&'a str>,
    /// A node that lacks any of these labels is left out.
    pub labelled: Vec<&'a str>,
    /// So is one that these rules do not select,
    pub selected_by: Option<&'a NodeRules>,
    /// and one with a taint that these do not tolerate.
    pub tolerated_by: Option<&'a NodeRules>,
}

impl<'a> Division<'a> {
    pub fn by(key: &'a str) -> Self {
        Self { key: Some(key), ..Self::default() }
    }

    fn domain<'n>(&self, node: &'n Node) -> Option<&'n str> {
        let counts = self.labelled.iter().all(|key| node.labels.contains_key(*key))
            && self.selected_by.is_none_or(|rules| rules.selects(node))
            && self.tolerated_by.is_none_or(|rules| rules.untolerated(node).is_none());
        self.key.map_or(Some(&*node.name), |key| node.labels.get(key).map(String::as_str)).filter(|_| counts)
    }
}

/// Which of a class's pods are counted, besides those of the problem.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Tally {
    Seated,
    Staying,
    /// Those on their way out too: they block a port or an anti-affinity until they are gone.
    All,
}

pub struct Counters<'a> {
    census: &'a Census,
    nodes: &'a Nodes,
    topologies: HashMap<Division<'a>, Arc<Topology>>,
    known: HashMap<(usize, Vec<usize>, Tally), CounterId>,
    pub counters: Vec<Counter>,
    /// The counters that each class feeds.
    pub feeds: Vec<Vec<CounterId>>,
}

impl<'a> Counters<'a> {
    pub fn new(census: &'a Census, nodes: &'a Nodes) -> Self {
        let feeds = vec![Vec::new(); census.classes.len()];
        Self { census, nodes, topologies: HashMap::new(), known: HashMap::new(), counters: Vec::new(), feeds }
    }

    /// The counter of these classes, which are in ascending order.
    pub fn counter(&mut self, division: Division<'a>, classes: &[usize], tally: Tally) -> CounterId {
        let topology = self.topologies.entry(division).or_insert_with_key(|division| topology(division, self.nodes));
        *self.known.entry((Arc::as_ptr(topology).addr(), classes.to_vec(), tally)).or_insert_with(|| {
            let counted = self.census.occupants_of(classes).filter(|occupant| match occupant.standing {
                Standing::Seated => false,
                Standing::Bystander => tally != Tally::Seated,
                Standing::Leaving => tally == Tally::All,
            });
            let mut fixed: BTreeMap<DomainId, u32> = BTreeMap::new();
            for domain in counted.filter_map(|occupant| topology.domain_of[occupant.node.index()]) {
                *fixed.entry(domain).or_default() += 1;
            }
            let id = CounterId::at(self.counters.len());
            self.counters.push(Counter { topology: topology.clone(), fixed: fixed.into_iter().collect() });
            classes.iter().for_each(|class| self.feeds[*class].push(id));
            id
        })
    }
}

fn topology(division: &Division<'_>, nodes: &Nodes) -> Arc<Topology> {
    let mut ids: HashMap<&str, DomainId> = HashMap::new();
    let mut id_of = |domain| {
        let next = DomainId::at(ids.len());
        *ids.entry(domain).or_insert(next)
    };
    let domain_of = nodes.0.iter().map(|node| division.domain(node).map(&mut id_of)).collect();
    Arc::new(Topology { domain_of, domains: ids.len() as u32 })
}
