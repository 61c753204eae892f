//! What we keep of each watched object. A whole `Pod` takes about twenty times the memory.

pub mod annotations;
pub mod autoscaler;
pub mod container;
pub mod controller;
pub mod datastore;
pub mod destination_rule;
pub mod disruption_budget;
mod empty_dir;
pub mod image;
pub mod ingress;
pub mod installation;
pub mod interner;
pub mod metrics;
pub mod namespace;
pub mod network_plugin;
pub mod network_policy;
pub mod node;
pub mod node_affinity;
pub mod owner;
pub mod pod;
pub mod pod_affinity;
pub mod requirements;
pub mod resources;
pub mod rollout;
pub mod selector;
pub mod service;
pub mod version;
pub mod volume;

use std::fmt::Debug;

use serde::de::DeserializeOwned;

use self::interner::Interner;
use crate::api::comm_graph::CommGraph;
use crate::api::pod_migration::PodMigration;
use crate::api::quantity::QuantityError;

/// Makes a struct with a `metadata` field a resource, for another project's kind of which we read only a few fields.
macro_rules! resource {
    ($kind:ident, $group:literal, $version:literal, $plural:literal, $scope:ident) => {
        impl k8s_openapi::Resource for $kind {
            const API_VERSION: &'static str = concat!($group, "/", $version);
            const GROUP: &'static str = $group;
            const KIND: &'static str = stringify!($kind);
            const VERSION: &'static str = $version;
            const URL_PATH_SEGMENT: &'static str = $plural;
            type Scope = k8s_openapi::$scope;
        }

        impl k8s_openapi::Metadata for $kind {
            type Ty = kube::core::ObjectMeta;

            fn metadata(&self) -> &Self::Ty {
                &self.metadata
            }

            fn metadata_mut(&mut self) -> &mut Self::Ty {
                &mut self.metadata
            }
        }
    };
}
use resource;

/// Whether every cluster serves a kind, and how.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Served {
    Always,
    /// Only where the project that it belongs to is installed, and it may be read.
    Optionally,
    /// Only where a metrics server runs, and with no watch.
    ByMetricsServer,
}

/// A kind of object that is cached in a trimmed form.
pub trait Trim: kube::Resource<DynamicType = ()> + DeserializeOwned + Clone + Debug + Send + Sync + 'static {
    /// What is kept of it.
    type Trimmed: Send + Sync + 'static;

    /// Leaves out, on the server, objects that do not matter.
    const FIELDS: Option<&str> = None;

    const SERVED: Served = Served::Always;

    /// What to keep of this object, if anything.
    fn trim(self, interner: &mut Interner) -> Result<Option<Self::Trimmed>, QuantityError>;
}

impl Trim for CommGraph {
    type Trimmed = Self;

    fn trim(mut self, _: &mut Interner) -> Result<Option<Self>, QuantityError> {
        // `kubectl apply` keeps a second copy of the edges in an annotation.
        (self.metadata.managed_fields, self.metadata.annotations) = (None, None);
        Ok(Some(self))
    }
}

impl Trim for PodMigration {
    type Trimmed = Self;

    fn trim(mut self, _: &mut Interner) -> Result<Option<Self>, QuantityError> {
        (self.metadata.managed_fields, self.metadata.annotations) = (None, None);
        Ok(Some(self))
    }
}
