//! The objects of one kind, by namespace and name. A clone shares everything until one side changes.

use std::{collections::BTreeMap, sync::Arc};

type Objects<T> = BTreeMap<Arc<str>, (u64, Arc<T>)>;

/// Cluster-scoped objects have an empty namespace.
#[derive(Debug)]
pub struct Store<T>(BTreeMap<Arc<str>, Arc<Objects<T>>>);

impl<T> Default for Store<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> Clone for Store<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Store<T> {
    pub fn get(&self, namespace: &str, name: &str) -> Option<&Arc<T>> {
        self.0.get(namespace)?.get(name).map(|(_, object)| object)
    }

    /// A cluster-scoped object.
    pub fn named(&self, name: &str) -> Option<&Arc<T>> {
        self.get("", name)
    }

    /// In order of namespace and name.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<T>> {
        self.0.values().flat_map(|space| space.values()).map(|(_, object)| object)
    }

    pub fn within(&self, namespace: &str) -> impl Iterator<Item = &Arc<T>> + use<'_, T> {
        self.0.get(namespace).into_iter().flat_map(|space| space.values()).map(|(_, object)| object)
    }

    /// The namespace and name of every object.
    pub fn keys(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().flat_map(|(namespace, space)| space.keys().map(|name| (&**namespace, &**name)))
    }

    /// The namespaces that have an object.
    pub fn namespaces(&self) -> impl Iterator<Item = &Arc<str>> {
        self.0.keys()
    }

    /// Stores or removes an object, unless a later resource version of it is here already. Returns whether it was news.
    pub fn set(&mut self, namespace: &str, name: &str, version: u64, object: Option<T>) -> bool {
        let known = self.0.get(namespace).and_then(|space| space.get(name)).map(|(known, _)| *known);
        if known > Some(version) || (known.is_none() && object.is_none()) {
            return false;
        }
        let is_news = known != Some(version) || object.is_none();
        let space = Arc::make_mut(self.0.entry(namespace.into()).or_default());
        match object {
            Some(object) => space.insert(name.into(), (version, Arc::new(object))),
            None => space.remove(name),
        };
        if space.is_empty() {
            self.0.remove(namespace);
        }
        is_news
    }

    /// Stores or removes an object whatever is here: for asking "what if" of a copy.
    pub fn assume(&mut self, namespace: &str, name: &str, object: Option<T>) {
        self.set(namespace, name, u64::MAX, object);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_event_does_not_undo_a_newer_write() {
        let mut store = Store::default();
        store.set("shop", "web", 7, Some("written"));
        store.set("shop", "web", 6, Some("late"));
        assert_eq!(store.get("shop", "web").map(|text| **text), Some("written"));
    }

    #[test]
    fn reading_the_same_version_again_is_no_news() {
        let mut store = Store::default();
        let changes = [(7, Some(())), (7, Some(())), (6, Some(())), (8, Some(())), (8, None), (9, None)];
        let news = changes.map(|(version, object)| store.set("shop", "web", version, object));
        assert_eq!(news, [true, false, false, true, true, false]);
    }

    #[test]
    fn a_copy_is_untouched_by_later_changes() {
        let mut store = Store::default();
        store.set("shop", "web", 1, Some("old"));
        let copy = store.clone();
        store.set("shop", "web", 2, None);
        assert_eq!((store.iter().count(), copy.iter().count()), (0, 1));
    }
}
