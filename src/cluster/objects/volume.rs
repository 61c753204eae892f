//! What we keep of PersistentVolumeClaims, PersistentVolumes and CSINodes.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{PersistentVolume, PersistentVolumeClaim};
use k8s_openapi::api::storage::v1::CSINode;

use super::Trim;
use super::interner::Interner;
use super::node::Node;
use super::selector::{NodeTerm, Selector};
use crate::api::quantity::QuantityError;

/// A claim that is bound.
#[derive(Debug)]
pub struct VolumeClaim {
    pub volume: String,
    pub access: AccessMode,
}

/// What a claim's access modes come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessMode {
    /// `ReadWriteOncePod`, which the API server lets no other mode accompany.
    OnePod,
    OneNode,
    ManyNodes,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Volume {
    /// One of these must match.
    node_affinity: Option<Vec<NodeTerm>>,
    /// From the zone and region labels, which older volumes have in place of a node affinity.
    zones: Selector,
    /// The CSI driver against whose limit it counts.
    pub driver: Option<String>,
    /// Whether it is a directory of whichever node the pod is on.
    pub host_path: bool,
}

/// The CSI drivers that a node has, each with the number of volumes that it can attach if that is limited.
#[derive(Debug)]
pub struct Drivers(pub BTreeMap<String, Option<i32>>);

impl Volume {
    pub fn is_reachable_from(&self, node: &Node) -> bool {
        self.zones.matches(&node.labels)
            && self.node_affinity.as_ref().is_none_or(|terms| terms.iter().any(|t| t.matches(&node.name, &node.labels)))
    }
}

impl Trim for PersistentVolumeClaim {
    type Trimmed = VolumeClaim;

    fn trim(self, _: &mut Interner) -> Result<Option<VolumeClaim>, QuantityError> {
        let spec = self.spec.unwrap_or_default();
        let has = |mode: &str| spec.access_modes.iter().flatten().any(|listed| listed == mode);
        let access = if has("ReadWriteOncePod") {
            AccessMode::OnePod
        } else if has("ReadWriteMany") || (has("ReadOnlyMany") && !has("ReadWriteOnce")) {
            AccessMode::ManyNodes
        } else {
            // A disk that may also be mounted for writing attaches to one node then.
            AccessMode::OneNode
        };
        // The scheduler refuses a pod whose claim is being deleted, or has lost its volume.
        let usable = self.metadata.deletion_timestamp.is_none()
            && self.status.and_then(|status| status.phase).is_none_or(|phase| phase == "Bound");
        Ok(spec.volume_name.filter(|_| usable).map(|volume| VolumeClaim { volume, access }))
    }
}

impl Trim for PersistentVolume {
    type Trimmed = Volume;

    fn trim(self, _: &mut Interner) -> Result<Option<Volume>, QuantityError> {
        let spec = self.spec.unwrap_or_default();
        let mut zones = Selector::default();
        for (key, value) in self.metadata.labels.iter().flatten() {
            let key = key.replace("failure-domain.beta.kubernetes.io/", "topology.kubernetes.io/");
            if ["topology.kubernetes.io/zone", "topology.kubernetes.io/region"].contains(&key.as_str()) {
                zones.require(&key, "In", value.split("__").map(str::to_owned).collect());
            }
        }
        // The scheduler counts these in-tree types against the CSI drivers that have replaced them.
        let in_tree = [
            (spec.aws_elastic_block_store.is_some(), "ebs.csi.aws.com"),
            (spec.gce_persistent_disk.is_some(), "pd.csi.storage.gke.io"),
            (spec.azure_disk.is_some(), "disk.csi.azure.com"),
            (spec.cinder.is_some(), "cinder.csi.openstack.org"),
            (spec.vsphere_volume.is_some(), "csi.vsphere.vmware.com"),
            (spec.portworx_volume.is_some(), "pxd.portworx.com"),
        ];
        let migrated = in_tree.into_iter().find_map(|(is, driver)| is.then(|| driver.to_owned()));
        let required = spec.node_affinity.and_then(|affinity| affinity.required);
        Ok(Some(Volume {
            node_affinity: required.map(|required| required.node_selector_terms.iter().map(NodeTerm::read).collect()),
            zones,
            driver: spec.csi.map(|csi| csi.driver).or(migrated),
            host_path: spec.host_path.is_some(),
        }))
    }
}

impl Trim for CSINode {
    type Trimmed = Drivers;

    fn trim(self, _: &mut Interner) -> Result<Option<Drivers>, QuantityError> {
        let drivers = self.spec.drivers.into_iter().map(|it| (it.name, it.allocatable.and_then(|limit| limit.count)));
        Ok(Some(Drivers(drivers.collect())))
    }
}
