//! What we keep of a Namespace.

use k8s_openapi::api::core::v1 as k8s;

use super::{Watched, marks::Marks};
use crate::cluster::{pool::Pools, selector::Labels, table::Table, world::World};
use crate::input::quantity::QuantityError;

#[derive(Debug, Default)]
pub struct Namespace {
    pub labels: Labels,
    pub marks: Marks,
}

impl Watched for k8s::Namespace {
    type Kept = Namespace;

    fn keep(self, _: &mut Pools) -> Result<Option<Namespace>, QuantityError> {
        let marks = Marks::read(&self.metadata);
        let mut labels = self.metadata.labels.unwrap_or_default();
        // The API server adds this label, so a manifest that it has not seen lacks it.
        labels.extend(self.metadata.name.map(|name| ("kubernetes.io/metadata.name".to_owned(), name)));
        Ok(Some(Namespace { labels, marks }))
    }

    fn table(world: &mut World) -> &mut Table<Namespace> {
        &mut world.namespaces
    }
}
