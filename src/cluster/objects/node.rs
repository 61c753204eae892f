//! What we keep of a Node.

use std::sync::Arc;

use k8s_openapi::api::core::v1 as k8s;

use super::Trim;
use super::annotations::Annotations;
use super::interner::Interner;
use super::resources::Resources;
use super::selector::Labels;
use crate::api::comm_graph::Topology;
use crate::api::keys;
use crate::api::quantity::QuantityError;

/// Taints by which an autoscaler or a cloud says that a node is going, or may go soon. No toleration overrides them.
const REMOVAL_TAINTS: [&str; 6] = [
    "ToBeDeletedByClusterAutoscaler",
    "DeletionCandidateOfClusterAutoscaler",
    "karpenter.sh/disrupted",
    "karpenter.sh/disruption",
    "node.cloudprovider.kubernetes.io/shutdown",
    "node.kubernetes.io/out-of-service",
];

#[derive(Debug)]
pub struct Node {
    pub name: Arc<str>,
    pub labels: Labels,
    pub allocatable: Resources,
    pub taints: Vec<k8s::Taint>,
    pub annotations: Annotations,
    /// Why it receives no pod of ours, whatever the pod tolerates; it follows the node's name in a sentence.
    pub unavailable: Option<String>,
}

impl Node {
    pub fn zone(&self) -> Option<&str> {
        self.labels.get(keys::ZONE).map(String::as_str)
    }

    /// The name of the node or zone within which its traffic is free. A node with no zone is a zone of its own.
    pub fn part(&self, topology: Topology) -> &str {
        self.zone().filter(|_| topology == Topology::Zone).unwrap_or(&self.name)
    }
}

impl Trim for k8s::Node {
    type Trimmed = Node;

    fn trim(self, interner: &mut Interner) -> Result<Option<Node>, QuantityError> {
        let (spec, status) = (self.spec.unwrap_or_default(), self.status.unwrap_or_default());
        let taints = spec.taints.unwrap_or_default();
        let annotations = Annotations::read(&self.metadata);
        let unavailable = if let Some(taint) = taints.iter().find(|taint| REMOVAL_TAINTS.contains(&taint.key.as_str()))
        {
            Some(format!("is marked for removal by the taint {}", taint.key))
        } else if self.metadata.deletion_timestamp.is_some() {
            Some("is being deleted".to_owned())
        } else if spec.unschedulable == Some(true) {
            Some("is cordoned".to_owned())
        } else if !status.conditions.iter().flatten().any(|c| c.type_ == "Ready" && c.status == "True") {
            Some("is not Ready".to_owned())
        } else {
            annotations.opt_out.as_ref().map(|annotation| format!("has the annotation {annotation}"))
        };
        Ok(Some(Node {
            name: interner.names.share(self.metadata.name.unwrap_or_default()),
            labels: self.metadata.labels.unwrap_or_default(),
            allocatable: Resources::read(status.allocatable.or(status.capacity).as_ref())?,
            taints,
            annotations,
            unavailable,
        }))
    }
}
