//! What we keep of an Ingress, a route or a load balancer's binding: the Services that it sends outside calls to.

use kube::core::ObjectMeta;
use serde::Deserialize;
use serde_json::Value;

use super::{Served, Trim, interner::Interner, resource};
use crate::api::quantity::QuantityError;

#[derive(Debug)]
pub struct Backends {
    /// The object's kind and `namespace/name`.
    pub of: String,
    /// The namespace and name of each Service.
    pub services: Vec<(String, String)>,
}

/// Declares a kind whose spec refers to Services under these keys, at any depth.
macro_rules! kind {
    ($kind:ident, $group:literal, $version:literal, $plural:literal, $served:ident, $keys:expr) => {
        #[derive(Clone, Debug, Deserialize)]
        pub struct $kind {
            metadata: ObjectMeta,
            #[serde(default)]
            spec: Value,
        }

        resource!($kind, $group, $version, $plural, NamespaceResourceScope);

        impl Trim for $kind {
            type Trimmed = Backends;

            const SERVED: Served = Served::$served;

            fn trim(self, _: &mut Interner) -> Result<Option<Backends>, QuantityError> {
                Ok(Backends::read(stringify!($kind), self.metadata, &self.spec, &$keys))
            }
        }
    };
}

kind!(Ingress, "networking.k8s.io", "v1", "ingresses", Always, ["service"]);
kind!(HTTPRoute, "gateway.networking.k8s.io", "v1", "httproutes", Optionally, ["backendRefs", "backendRef"]);
kind!(GRPCRoute, "gateway.networking.k8s.io", "v1", "grpcroutes", Optionally, ["backendRefs", "backendRef"]);
kind!(TLSRoute, "gateway.networking.k8s.io", "v1alpha2", "tlsroutes", Optionally, ["backendRefs"]);
kind!(TCPRoute, "gateway.networking.k8s.io", "v1alpha2", "tcproutes", Optionally, ["backendRefs"]);
kind!(Route, "route.openshift.io", "v1", "routes", Optionally, ["to", "alternateBackends"]);
kind!(TargetGroupBinding, "elbv2.k8s.aws", "v1beta1", "targetgroupbindings", Optionally, ["serviceRef"]);

impl Backends {
    fn read(kind: &str, meta: ObjectMeta, spec: &Value, keys: &[&str]) -> Option<Self> {
        let (own, mut references) = (meta.namespace.unwrap_or_default(), Vec::new());
        find(spec, keys, false, &mut references);
        let service = |reference: &Value| {
            let namespace = reference["namespace"].as_str().unwrap_or(&own);
            let name =
                reference["name"].as_str().filter(|_| reference["kind"].as_str().is_none_or(|it| it == "Service"));
            Some((namespace.to_owned(), name?.to_owned()))
        };
        // A route whose parents are all Services is a mesh's, and brings in no caller.
        let parents = spec["parentRefs"].as_array().filter(|parents| !parents.is_empty());
        let is_in_mesh = parents.is_some_and(|parents| parents.iter().all(|parent| parent["kind"] == "Service"));
        (!is_in_mesh).then(|| Self {
            of: format!("{kind} {own}/{}", meta.name.unwrap_or_default()),
            services: references.into_iter().filter_map(service).collect(),
        })
    }
}

fn find<'a>(value: &'a Value, keys: &[&str], is_under_key: bool, found: &mut Vec<&'a Value>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| find(item, keys, is_under_key, found)),
        Value::Object(fields) => {
            found.extend(is_under_key.then_some(value));
            fields.iter().for_each(|(key, field)| find(field, keys, keys.contains(&key.as_str()), found));
        }
        _ => {}
    }
}
