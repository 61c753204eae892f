//! What we keep of a HorizontalPodAutoscaler.

use kube::core::ObjectMeta;
use serde::Deserialize;
use serde_json::Value;

use super::{Trim, interner::Interner, resource};
use crate::api::{kind::Kind, object_ref::ObjectRef, quantity::QuantityError};

/// The fields that we read are the same in every version of the kind, unlike its metrics.
#[derive(Clone, Debug, Deserialize)]
pub struct HorizontalPodAutoscaler {
    metadata: ObjectMeta,
    #[serde(default)]
    spec: Value,
}

resource!(HorizontalPodAutoscaler, "autoscaling", "v2", "horizontalpodautoscalers", NamespaceResourceScope);

/// An autoscaler that may raise its workload above one replica.
#[derive(Debug)]
pub struct Autoscaler {
    pub name: String,
    pub target: ObjectRef,
}

impl Trim for HorizontalPodAutoscaler {
    type Trimmed = Autoscaler;

    fn trim(self, _: &mut Interner) -> Result<Option<Autoscaler>, QuantityError> {
        let field = |name: &str| self.spec["scaleTargetRef"][name].as_str().unwrap_or_default();
        let target =
            ObjectRef::new(self.metadata.namespace.unwrap_or_default(), Kind::new(field("kind")), field("name"));
        Ok((self.spec["maxReplicas"] != 1).then(|| Autoscaler { name: self.metadata.name.unwrap_or_default(), target }))
    }
}
