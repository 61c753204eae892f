//! What we keep of each watched object. A whole `Pod` takes about twenty times the memory.

pub mod budget;
pub mod controller;
pub mod marks;
pub mod namespace;
pub mod needs;
pub mod neighbours;
pub mod node;
pub mod node_rules;
pub mod pod;
pub mod service;
pub mod volume;

use std::fmt::Debug;

use serde::de::DeserializeOwned;

use super::{pool::Pools, table::Table, world::World};
use crate::api::{comm_graph::CommGraph, pod_migration::PodMigration};
use crate::input::quantity::QuantityError;

/// A kind of object that the [`World`] holds.
pub trait Watched: kube::Resource<DynamicType = ()> + DeserializeOwned + Clone + Debug + Send + Sync + 'static {
    /// What is kept of it.
    type Kept: Send + Sync + 'static;

    /// Leaves out, on the server, objects that do not matter.
    const FIELDS: Option<&str> = None;

    /// What to keep of this object, if anything.
    fn keep(self, pools: &mut Pools) -> Result<Option<Self::Kept>, QuantityError>;

    fn table(world: &mut World) -> &mut Table<Self::Kept>;
}

impl Watched for CommGraph {
    type Kept = Self;

    fn keep(mut self, _: &mut Pools) -> Result<Option<Self>, QuantityError> {
        // `kubectl apply` keeps a second copy of the edges in an annotation.
        (self.metadata.managed_fields, self.metadata.annotations) = (None, None);
        Ok(Some(self))
    }

    fn table(world: &mut World) -> &mut Table<Self> {
        &mut world.graphs
    }
}

impl Watched for PodMigration {
    type Kept = Self;

    fn keep(mut self, _: &mut Pools) -> Result<Option<Self>, QuantityError> {
        (self.metadata.managed_fields, self.metadata.annotations) = (None, None);
        Ok(Some(self))
    }

    fn table(world: &mut World) -> &mut Table<Self> {
        &mut world.migrations
    }
}
