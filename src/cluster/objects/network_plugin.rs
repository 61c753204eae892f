//! What we keep of Cilium's and Calico's configuration: the one switch of each that decides how Services are routed.

use k8s_openapi::api::core::v1::ConfigMap;
use kube::core::ObjectMeta;
use serde::Deserialize;
use serde_json::Value;

use super::{Served, Trim, interner::Interner, resource};
use crate::api::quantity::QuantityError;

/// The name of the only ConfigMap that is cached.
pub const CILIUM_CONFIG: &str = "cilium-config";

#[derive(Debug)]
pub struct Switch {
    pub is_on: bool,
}

/// `enable-service-topology`, without which Cilium ignores `trafficDistribution`.
impl Trim for ConfigMap {
    type Trimmed = Switch;

    const FIELDS: Option<&str> = Some("metadata.name=cilium-config");
    const SERVED: Served = Served::Optionally;

    fn trim(self, _: &mut Interner) -> Result<Option<Switch>, QuantityError> {
        let value = self.data.unwrap_or_default().remove("enable-service-topology");
        Ok(Some(Switch { is_on: value.is_some_and(|value| value.trim().eq_ignore_ascii_case("true")) }))
    }
}

#[derive(Clone, Debug, Deserialize)]
pub struct FelixConfiguration {
    metadata: ObjectMeta,
    #[serde(default)]
    spec: Value,
}

resource!(FelixConfiguration, "crd.projectcalico.org", "v1", "felixconfigurations", ClusterResourceScope);

/// `bpfEnabled`, with which Calico takes the place of kube-proxy.
impl Trim for FelixConfiguration {
    type Trimmed = Switch;

    const SERVED: Served = Served::Optionally;

    fn trim(self, _: &mut Interner) -> Result<Option<Switch>, QuantityError> {
        Ok(Some(Switch { is_on: self.spec["bpfEnabled"] == true }))
    }
}
