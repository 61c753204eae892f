//! What we keep of a Node.

use std::sync::Arc;

use k8s_openapi::api::core::v1 as k8s;

use super::{Watched, marks::Marks};
use crate::input::quantity::QuantityError;
use crate::{
    api::keys,
    cluster::{pool::Pools, resources::Resources, selector::Labels, table::Table, world::World},
};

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
    pub marks: Marks,
    /// Why it receives no pod of ours, whatever the pod tolerates; it follows the node's name in a sentence.
    pub closed: Option<String>,
}

impl Node {
    pub fn zone(&self) -> Option<&str> {
        self.labels.get(keys::ZONE).map(String::as_str)
    }
}

impl Watched for k8s::Node {
    type Kept = Node;

    fn keep(self, pools: &mut Pools) -> Result<Option<Node>, QuantityError> {
        let (spec, status) = (self.spec.unwrap_or_default(), self.status.unwrap_or_default());
        let taints = spec.taints.unwrap_or_default();
        let marks = Marks::read(&self.metadata);
        let closed = if let Some(taint) = taints.iter().find(|taint| REMOVAL_TAINTS.contains(&taint.key.as_str())) {
            Some(format!("is marked for removal by the taint {}", taint.key))
        } else if self.metadata.deletion_timestamp.is_some() {
            Some("is being deleted".to_owned())
        } else if spec.unschedulable == Some(true) {
            Some("is cordoned".to_owned())
        } else if !status.conditions.iter().flatten().any(|c| c.type_ == "Ready" && c.status == "True") {
            Some("is not Ready".to_owned())
        } else {
            marks.opt_out.as_ref().map(|annotation| format!("has the annotation {annotation}"))
        };
        Ok(Some(Node {
            name: pools.names.share(self.metadata.name.unwrap_or_default()),
            labels: self.metadata.labels.unwrap_or_default(),
            allocatable: Resources::read(status.allocatable.or(status.capacity).as_ref())?,
            taints,
            marks,
            closed,
        }))
    }

    fn table(world: &mut World) -> &mut Table<Node> {
        &mut world.nodes
    }
}
