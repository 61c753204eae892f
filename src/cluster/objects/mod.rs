//! What we keep of each watched object. A whole `Pod` takes about twenty times the memory.

pub mod annotations;
pub mod controller;
pub mod disruption_budget;
pub mod interner;
pub mod namespace;
pub mod node;
pub mod node_affinity;
pub mod owner;
pub mod pod;
pub mod pod_affinity;
pub mod requirements;
pub mod resources;
pub mod selector;
pub mod service;
pub mod volume;

use std::fmt::Debug;

use serde::de::DeserializeOwned;

use self::interner::Interner;
use crate::api::comm_graph::CommGraph;
use crate::api::pod_migration::PodMigration;
use crate::api::quantity::QuantityError;

/// A kind of object that is cached in a trimmed form.
pub trait Trim: kube::Resource<DynamicType = ()> + DeserializeOwned + Clone + Debug + Send + Sync + 'static {
    /// What is kept of it.
    type Trimmed: Send + Sync + 'static;

    /// Leaves out, on the server, objects that do not matter.
    const FIELDS: Option<&str> = None;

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
