//! What we keep of a Node.

use std::sync::Arc;

use k8s_openapi::api::core::v1 as k8s;

use super::Trim;
use super::annotations::Annotations;
use super::image::Image;
use super::interner::Interner;
use super::resources::Resources;
use super::selector::Labels;
use super::version::Version;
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

/// The labels by which Karpenter, EKS, GKE and AKS mark a node that may be taken away at any time.
const SPOT_LABELS: [(&str, &str); 8] = [
    ("karpenter.sh/capacity-type", "spot"),
    ("eks.amazonaws.com/capacityType", "spot"),
    ("node.kubernetes.io/lifecycle", "spot"),
    ("cloud.google.com/gke-spot", "true"),
    ("cloud.google.com/gke-preemptible", "true"),
    ("cloud.google.com/gke-provisioning", "spot"),
    ("kubernetes.azure.com/scalesetpriority", "spot"),
    ("kubernetes.azure.com/priority", "spot"),
];

/// Labels that name a node's accelerator, which it has even before a device plugin lists it.
const ACCELERATOR_LABELS: [&str; 8] = [
    "cloud.google.com/gke-accelerator",
    "cloud.google.com/gke-tpu-accelerator",
    "k8s.amazonaws.com/accelerator",
    "eks.amazonaws.com/instance-gpu-name",
    "karpenter.k8s.aws/instance-gpu-name",
    "karpenter.k8s.aws/instance-accelerator-name",
    "kubernetes.azure.com/accelerator",
    "nvidia.com/gpu.product",
];

/// Words in the types of the conditions that report a fault by being True, as the kubelet's and the node problem
/// detector's do. Those that report one by being False end in `Ready` or `Healthy`.
const FAULTS: &str = "corrupt deadlock error exhaust fail frequent hung notready offline oops pressure problem \
    readonly scheduled terminat unavailable unhealthy unreachable";

/// The part that nodes with no zone form under `topology: Zone`. No label's value has a space.
pub const NO_ZONE: &str = "no zone";

#[derive(Debug)]
pub struct Node {
    pub name: Arc<str>,
    pub labels: Labels,
    pub allocatable: Resources,
    pub taints: Vec<k8s::Taint>,
    pub annotations: Annotations,
    /// Its operating system and architecture, such as `linux/arm64`.
    pub platform: Arc<str>,
    /// The version of its kubelet, which its kube-proxy is taken to share.
    pub version: Option<Version>,
    /// Whether OVN-Kubernetes has given it a subnet.
    pub has_ovn: bool,
    pub is_spot: bool,
    /// A GPU or the like that it has.
    pub accelerator: Option<String>,
    pub declared_features: Vec<Arc<str>>,
    /// The names of the images that it lists, each once for every digest that it has.
    pub images: Vec<(Arc<str>, Option<Arc<str>>)>,
    /// Why it receives no pod of ours, whatever the pod tolerates; it follows the node's name in a sentence.
    pub unavailable: Option<String>,
}

impl Node {
    pub fn zone(&self) -> Option<&str> {
        self.zone_label().map(|(_, zone)| zone)
    }

    /// The key of the label that names its zone, and that zone.
    pub fn zone_label(&self) -> Option<(&'static str, &str)> {
        let label = |key| Some((key, self.labels.get(key).filter(|zone| !zone.is_empty())?.as_str()));
        label(keys::ZONE).or_else(|| label(keys::OLD_ZONE))
    }

    /// The name of the node or zone within which its traffic is free.
    pub fn part(&self, topology: Topology) -> &str {
        match topology {
            Topology::Node => &self.name,
            Topology::Zone => self.zone().unwrap_or(NO_ZONE),
        }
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
        } else if let Some(fault) = status.conditions.iter().flatten().find(|condition| is_fault(condition)) {
            Some(format!("has the condition {}={}", fault.type_, fault.status))
        } else {
            annotations.opt_out.as_ref().map(|mark| format!("has {mark}"))
        };
        let labels = self.metadata.labels.unwrap_or_default();
        let allocatable = Resources::read(status.allocatable.or(status.capacity).as_ref())?;
        let info = status.node_info.unwrap_or_default();
        let [os, arch] = [("os", &info.operating_system), ("arch", &info.architecture)].map(|(key, reported)| {
            let label = |prefix: &str| labels.get(&format!("{prefix}kubernetes.io/{key}"));
            label("").or_else(|| label("beta.")).unwrap_or(reported)
        });
        let labelled = || ACCELERATOR_LABELS.iter().find_map(|key| labels.get(*key)).map(String::as_str);
        let features = status.declared_features.into_iter().flatten();
        Ok(Some(Node {
            name: interner.names.share(self.metadata.name.unwrap_or_default()),
            platform: interner.names.share(format!("{os}/{arch}")),
            version: Version::read(&info.kubelet_version).filter(|version| version.0 == 1),
            has_ovn: self.metadata.annotations.is_some_and(|all| all.contains_key("k8s.ovn.org/node-subnets")),
            is_spot: SPOT_LABELS
                .iter()
                .any(|(key, spot)| labels.get(*key).is_some_and(|it| it.eq_ignore_ascii_case(spot))),
            accelerator: allocatable.accelerator().or_else(labelled).map(str::to_owned),
            declared_features: features.map(|feature| interner.names.share(feature)).collect(),
            images: status.images.iter().flatten().flat_map(|image| image_names(image, interner)).collect(),
            labels,
            allocatable,
            taints,
            annotations,
            unavailable,
        }))
    }
}

fn is_fault(condition: &k8s::NodeCondition) -> bool {
    let name = condition.type_.to_lowercase();
    match FAULTS.split_whitespace().any(|word| name.contains(word)) {
        true => condition.status == "True",
        false => condition.status == "False" && (name.ends_with("ready") || name.ends_with("healthy")),
    }
}

fn image_names(image: &k8s::ContainerImage, interner: &mut Interner) -> Vec<(Arc<str>, Option<Arc<str>>)> {
    let all: Vec<Image> = image.names.iter().flatten().map(|name| Image::read(name)).collect();
    let mut digests: Vec<_> =
        all.iter().filter_map(|it| Some(Some(interner.names.share(it.digest.clone()?)))).collect();
    digests.resize(digests.len().max(1), None);
    let names = all.into_iter().map(|image| interner.names.share(image.name));
    names.flat_map(|name| digests.iter().map(move |digest| (name.clone(), digest.clone()))).collect()
}
