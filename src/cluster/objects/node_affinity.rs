//! What a pod asks of a node by itself: selectors, node affinity and tolerations.

use k8s_openapi::api::core::{
    v1 as k8s,
    v1::{PodSpec, PreferredSchedulingTerm},
};

use super::{
    node::Node,
    selector::{NodeTerm, Selector},
};
use crate::api::keys;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct NodeRules {
    selector: Selector,
    /// One of these must match.
    required: Option<Vec<NodeTerm>>,
    preferred: Vec<(i32, NodeTerm)>,
    tolerations: Vec<Toleration>,
    /// The topology keys of `ScheduleAnyway` constraints. The scheduler ranks a node that lacks one last.
    soft_keys: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Toleration {
    key: String,
    /// `None` for any value.
    value: Option<String>,
    effect: String,
    /// It only delays an eviction.
    expires: bool,
}

/// How well a node meets a pod's soft rules. Each part is better when higher.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeScore([i64; 3]);

impl NodeScore {
    pub fn is_at_least(self, other: Self) -> bool {
        self.0.iter().zip(other.0).all(|(own, other)| *own >= other)
    }

    /// The better of each part.
    pub fn best(self, other: Self) -> Self {
        Self(std::array::from_fn(|part| self.0[part].max(other.0[part])))
    }
}

/// The preferred term that steering adds to the owner's, unless it could not be lighter than all of those.
///
/// Karpenter takes the heaviest preferred term as required, and ignores the others. The scheduler scales a node's score
/// by the best one, so where ours is the only term, its weight does not matter.
pub fn steering_term(
    target: &str,
    zone_key: Option<&str>,
    owners: &[PreferredSchedulingTerm],
) -> Option<PreferredSchedulingTerm> {
    let ours = PreferredSchedulingTerm { weight: 1, preference: steering_preference(target, zone_key) };
    owners.iter().all(|term| term.weight > ours.weight).then_some(ours)
}

fn steering_preference(target: &str, zone_key: Option<&str>) -> k8s::NodeSelectorTerm {
    let named = |key: &str| {
        let values = Some(vec![target.to_owned()]);
        Some(vec![k8s::NodeSelectorRequirement { key: key.to_owned(), operator: "In".to_owned(), values }])
    };
    // Karpenter ignores `matchFields` in a preferred term, so naming the node there does not hinder consolidation.
    if let Some(key) = zone_key {
        k8s::NodeSelectorTerm { match_expressions: named(key), match_fields: None }
    } else {
        k8s::NodeSelectorTerm { match_expressions: None, match_fields: named("metadata.name") }
    }
}

impl NodeRules {
    /// Reads the owner's rules. `steered_to` is the target of our own term, which is not one of them.
    pub fn read(spec: &PodSpec, steered_to: Option<&str>) -> Self {
        let affinity = spec.affinity.as_ref().and_then(|affinity| affinity.node_affinity.as_ref());
        let required = affinity.and_then(|a| a.required_during_scheduling_ignored_during_execution.as_ref());
        let preferred = affinity.and_then(|a| a.preferred_during_scheduling_ignored_during_execution.as_deref());
        let mut preferred = preferred.unwrap_or_default();
        if let (Some(target), Some((last, others))) = (steered_to, preferred.split_last())
            && [None, Some(keys::ZONE), Some(keys::OLD_ZONE)]
                .iter()
                .any(|key| last.preference == steering_preference(target, *key))
        {
            preferred = others;
        }
        let soft =
            spec.topology_spread_constraints.iter().flatten().filter(|c| c.when_unsatisfiable == "ScheduleAnyway");
        Self {
            selector: Selector::equal_to(spec.node_selector.as_ref()),
            required: required.map(|required| required.node_selector_terms.iter().map(NodeTerm::read).collect()),
            preferred: preferred.iter().map(|term| (term.weight, NodeTerm::read(&term.preference))).collect(),
            tolerations: spec.tolerations.iter().flatten().filter_map(Toleration::read).collect(),
            soft_keys: soft.map(|constraint| constraint.topology_key.clone()).collect(),
        }
    }

    pub fn selects(&self, node: &Node) -> bool {
        self.selector.matches(&node.labels)
            && self
                .required
                .as_ref()
                .is_none_or(|terms| terms.iter().any(|term| term.matches(&node.name, &node.labels)))
    }

    /// A taint for which the scheduler refuses the node.
    pub fn untolerated<'a>(&self, node: &'a Node) -> Option<&'a k8s::Taint> {
        node.taints.iter().find(|taint| taint.effect != "PreferNoSchedule" && self.tolerating(taint).next().is_none())
    }

    /// A taint that would evict the pod once its toleration ran out.
    pub fn tolerated_briefly<'a>(&self, node: &'a Node) -> Option<&'a k8s::Taint> {
        node.taints.iter().find(|taint| taint.effect == "NoExecute" && self.tolerating(taint).any(|t| t.expires))
    }

    pub fn score(&self, node: &Node) -> NodeScore {
        let met = self.preferred.iter().filter(|(_, term)| term.matches(&node.name, &node.labels));
        let shunned =
            node.taints.iter().filter(|t| t.effect == "PreferNoSchedule" && self.tolerating(t).next().is_none());
        let keys = self.soft_keys.iter().filter(|key| node.labels.contains_key(*key));
        NodeScore([met.map(|(weight, _)| i64::from(*weight)).sum(), -(shunned.count() as i64), keys.count() as i64])
    }

    fn tolerating(&self, taint: &k8s::Taint) -> impl Iterator<Item = &Toleration> {
        self.tolerations.iter().filter(move |toleration| {
            (toleration.key.is_empty() || toleration.key == taint.key)
                && (toleration.effect.is_empty() || toleration.effect == taint.effect)
                && toleration.value.as_ref().is_none_or(|value| value == taint.value.as_deref().unwrap_or_default())
        })
    }
}

impl Toleration {
    /// `None` for the numeric operators, which a cluster may or may not honour.
    fn read(toleration: &k8s::Toleration) -> Option<Self> {
        let value = match toleration.operator.as_deref() {
            Some("Exists") => None,
            None | Some("" | "Equal") => Some(toleration.value.clone().unwrap_or_default()),
            Some(_) => return None,
        };
        Some(Self {
            key: toleration.key.clone().unwrap_or_default(),
            value,
            effect: toleration.effect.clone().unwrap_or_default(),
            expires: toleration.toleration_seconds.is_some(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_term_is_lighter_than_each_of_the_owners_or_else_left_out() {
        for (weights, expected) in [(&[][..], Some(1)), (&[100], Some(1)), (&[50, 2], Some(1)), (&[50, 1], None)] {
            let owners: Vec<_> =
                weights.iter().map(|&weight| PreferredSchedulingTerm { weight, ..Default::default() }).collect();
            assert_eq!(steering_term("a", None, &owners).map(|term| term.weight), expected, "{weights:?}");
        }
    }
}
