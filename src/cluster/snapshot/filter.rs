//! Which nodes would take a pod whatever else ran on them: selectors, taints, volumes and soft node rules.

use std::{collections::HashMap, sync::Arc};

use fixedbitset::FixedBitSet;

use super::nodes::Nodes;
use crate::cluster::{
    cache::state::ClusterState,
    hold::{Hold, Reason},
    objects::{
        node::Node,
        node_affinity::{NodeRules, NodeScore},
        pod::Pod,
        volume::Volume,
    },
    scope::Scope,
};

/// Everything that the filter reads of a pod. Many workloads have the same.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Filter<'a> {
    rules: &'a NodeRules,
    /// The replacement is made from the template, which may have changed since the pod was. Only its selectors are
    /// read, since admission adds tolerations.
    template: Option<&'a NodeRules>,
    volumes: Vec<&'a Volume>,
    /// Nomination overrides soft rules, so a node that meets them less well than this is refused.
    least_score: Option<NodeScore>,
}

/// The nodes that each filter passes.
pub type Passed<'a> = HashMap<Filter<'a>, Option<Arc<FixedBitSet>>>;

impl<'a> Filter<'a> {
    /// The hard rules alone.
    pub fn hard(cluster: &'a ClusterState, pod: &'a Pod) -> Self {
        let volumes = pod.requirements.claims.iter().filter_map(|claim| cluster.volume_of(&pod.namespace, claim));
        Self {
            rules: &pod.requirements.node_rules,
            template: cluster
                .controller_of(pod)
                .and_then(|controller| controller.template.as_ref())
                .map(|pod| &pod.requirements.node_rules),
            volumes: volumes.map(|(_, volume)| volume).collect(),
            least_score: None,
        }
    }

    /// Also refuses what is worse than the node that the pod is on.
    pub fn no_worse_than(self, node: &Node) -> Self {
        Self { least_score: Some(self.rules.score(node)), ..self }
    }

    /// Also refuses what is worse than any other node that passes: for a pod that has no node yet.
    pub fn best_of(self, nodes: &Nodes, scope: &Scope) -> Self {
        let passing = nodes.0.iter().filter(|node| self.check(node, scope).is_ok());
        Self { least_score: passing.map(|node| self.rules.score(node)).reduce(NodeScore::best), ..self }
    }

    pub fn check(&self, node: &Node, scope: &Scope) -> Result<(), Hold> {
        let name = &node.name;
        let taint = self.rules.untolerated(node).or_else(|| self.rules.tolerated_briefly(node));
        Err(if let Some(why) = &node.unavailable {
            Reason::NodeUnavailable.because(format!("{name} {why}"))
        } else if !scope.selects_node(node) {
            Reason::NotSelected.because(format!("spec.nodeSelector leaves out {name}"))
        } else if let Some(taint) = taint {
            Reason::Taint.because(format!("it does not tolerate the taint {}:{} of {name}", taint.key, taint.effect))
        } else if !self.rules.selects(node) || self.template.is_some_and(|rules| !rules.selects(node)) {
            Reason::NodeAffinity.because(format!("its node selector or node affinity does not match {name}"))
        } else if !self.volumes.iter().all(|volume| volume.is_reachable_from(node)) {
            Reason::VolumeTopology.because(format!("{name} cannot reach its volumes"))
        } else if self.least_score.is_some_and(|least| !self.rules.score(node).is_at_least(least)) {
            Reason::Preference
                .because(format!("its preferred node affinity or a PreferNoSchedule taint disfavours {name}"))
        } else {
            return Ok(());
        })
    }

    /// The nodes that pass, or `None` if all do.
    pub fn passing(self, nodes: &Nodes, scope: &Scope, known: &mut Passed<'a>) -> Option<Arc<FixedBitSet>> {
        let passed = known.entry(self).or_insert_with_key(|filter| {
            let mut passed = FixedBitSet::with_capacity(nodes.0.len());
            passed.extend((0..nodes.0.len()).filter(|at| filter.check(&nodes.0[*at], scope).is_ok()));
            (!passed.is_full()).then(|| Arc::new(passed))
        });
        passed.clone()
    }
}
