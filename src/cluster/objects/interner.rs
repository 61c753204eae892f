//! Shares equal values, so that replicas cost little more than their names.

use std::{collections::HashSet, hash::Hash, sync::Arc};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

use super::{
    annotations::Annotations, container::ContainerSpec, owner::Owner, requirements::Requirements, selector::Labels,
};
use crate::traffic::inventory::Container;

/// One pool for each thing that replicas have in common.
#[derive(Default)]
pub struct Interner {
    pub names: Pool<str>,
    pub labels: Pool<Labels>,
    pub requirements: Pool<Requirements>,
    pub annotations: Pool<Annotations>,
    pub owners: Pool<Owner>,
    pub containers: Pool<[Container]>,
    pub specs: Pool<[ContainerSpec]>,
}

impl Interner {
    /// The shared copy of an object's controller.
    pub fn owner(&mut self, meta: &ObjectMeta) -> Option<Arc<Owner>> {
        let namespace = self.names.share(meta.namespace.as_deref().unwrap_or_default());
        Owner::read(meta, namespace).map(|owner| self.owners.share(owner))
    }
}

pub struct Pool<T: ?Sized> {
    values: HashSet<Arc<T>>,
    /// The size at which values that nothing else holds are next dropped. Doubling it keeps that cost constant.
    sweep_at: usize,
}

impl<T: ?Sized> Default for Pool<T> {
    fn default() -> Self {
        Self { values: HashSet::new(), sweep_at: 256 }
    }
}

impl<T: ?Sized + Eq + Hash> Pool<T> {
    /// The pool's copy of `value`.
    pub fn share(&mut self, value: impl Into<Arc<T>>) -> Arc<T> {
        let value = value.into();
        if let Some(shared) = self.values.get(&value) {
            return shared.clone();
        }
        if self.values.len() >= self.sweep_at {
            self.values.retain(|shared| Arc::strong_count(shared) > 1);
            self.sweep_at = self.sweep_at.max(2 * self.values.len());
        }
        self.values.insert(value.clone());
        value
    }
}
