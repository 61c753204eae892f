//! What we keep of a NetworkPolicy: the pods that it names by their labels.

use k8s_openapi::api::networking::v1 as k8s;

use super::{Trim, interner::Interner, selector::Selector};
use crate::api::quantity::QuantityError;

#[derive(Debug)]
pub struct NetworkPolicy {
    pub namespace: String,
    pub name: String,
    /// The pods that it governs and its peers, each with their namespaces unless that is the policy's own.
    pub pods: Vec<(Selector, Option<Selector>)>,
}

impl Trim for k8s::NetworkPolicy {
    type Trimmed = NetworkPolicy;

    fn trim(self, _: &mut Interner) -> Result<Option<NetworkPolicy>, QuantityError> {
        let spec = self.spec.unwrap_or_default();
        let from = spec.ingress.into_iter().flatten().filter_map(|rule| rule.from);
        let to = spec.egress.into_iter().flatten().filter_map(|rule| rule.to);
        let peers = from.chain(to).flatten().map(|peer| (peer.pod_selector, peer.namespace_selector));
        let pods = peers
            .chain([(spec.pod_selector, None)])
            .filter_map(|(pods, namespaces)| Some((Selector::read(&pods?), namespaces.as_ref().map(Selector::read))));
        Ok(Some(NetworkPolicy {
            namespace: self.metadata.namespace.unwrap_or_default(),
            name: self.metadata.name.unwrap_or_default(),
            pods: pods.collect(),
        }))
    }
}
