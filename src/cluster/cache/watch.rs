//! Keeps a [`ClusterState`] up to date from the API server's watches.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures::{FutureExt, StreamExt, future::BoxFuture};
use kube::{
    Api, Client, ResourceExt,
    core::DeserializeGuard,
    runtime::{WatchStreamExt, watcher},
};
use tokio::sync::watch;

use super::{
    state::{self, Cached, ClusterState, for_each_kind},
    store::Store,
};
use crate::cluster::objects::interner::Interner;

/// Objects in one page of a list. A page is held whole while it is read, so this bounds the memory of starting up.
const PAGE_SIZE: u32 = 250;

/// The live cluster. Readers take a copy that never changes under them.
#[derive(Clone)]
pub struct Cache {
    state: Arc<Mutex<CacheContents>>,
    changed: watch::Sender<()>,
}

struct CacheContents {
    cluster: Arc<ClusterState>,
    interner: Interner,
    /// How many kinds have not been listed once yet.
    cold: usize,
}

impl Cache {
    /// An empty cache, and the work that fills it and never ends.
    pub fn start(
        client: &Client,
        own_namespace: &str,
        excluded_namespaces: Vec<String>,
    ) -> (Self, impl Future<Output = ()> + use<>) {
        let cluster = Arc::new(ClusterState {
            own_namespace: Some(own_namespace.to_owned()),
            excluded_namespaces,
            ..ClusterState::default()
        });
        let state = CacheContents { cluster, interner: Interner::default(), cold: 0 };
        let cache = Self { state: Arc::new(Mutex::new(state)), changed: watch::Sender::new(()) };
        let mut watches: Vec<BoxFuture<'static, ()>> = Vec::new();
        macro_rules! follow {
            ($kind:ty, $field:ident) => {
                watches.extend([cache.clone().follow::<$kind>(client.clone()).boxed()]);
            };
        }
        for_each_kind!(follow);
        cache.lock().cold = watches.len();
        (cache, futures::future::join_all(watches).map(drop))
    }

    pub fn cluster(&self) -> Arc<ClusterState> {
        self.lock().cluster.clone()
    }

    /// Whether every kind has been listed.
    pub fn is_warm(&self) -> bool {
        self.lock().cold == 0
    }

    pub async fn warm(&self) {
        // The sender is our own, so the channel cannot close.
        let _ = self.changes().wait_for(|()| self.is_warm()).await;
    }

    /// Wakes whenever the cluster has changed.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// Takes in an object that we have just created, without waiting for its watch event.
    pub fn insert<K: Cached>(&self, object: K) {
        self.change(|cluster, interner| insert_or_log(K::store(cluster), object, interner));
    }

    /// Takes in an object that we have just read or written, unless the watch has seen it deleted meanwhile.
    pub fn refresh<K: Cached>(&self, object: K) {
        self.change(|cluster, interner| {
            let store = K::store(cluster);
            if store.get(&object.namespace().unwrap_or_default(), &object.name_any()).is_some() {
                insert_or_log(store, object, interner);
            }
        });
    }

    /// Drops an object that the API server says is gone, unless a later one has taken its name.
    pub fn remove<K: Cached>(&self, object: &impl kube::Resource) {
        let (namespace, name) = (object.namespace().unwrap_or_default(), object.name_any());
        self.change(|cluster, _| K::store(cluster).set(&namespace, &name, state::version(object), None));
    }

    async fn follow<K: Cached>(self, client: Client) {
        let config = watcher::Config::default().page_size(PAGE_SIZE);
        let config = K::FIELDS.into_iter().fold(config, watcher::Config::fields);
        // One object that does not parse must not end the watch of its whole kind.
        let mut events = watcher(Api::<DeserializeGuard<K>>::all(client), config).default_backoff().boxed();
        let (mut listing, mut listed_once) = (Store::default(), false);
        while let Some(event) = events.next().await {
            match event {
                Ok(watcher::Event::Init) => listing = Store::default(),
                Ok(watcher::Event::InitApply(object)) => {
                    if let Some(object) = readable(object) {
                        insert_or_log(&mut listing, object, &mut self.lock().interner);
                    }
                }
                Ok(watcher::Event::InitDone) => {
                    self.change(|cluster, _| *K::store(cluster) = std::mem::take(&mut listing));
                    self.lock().cold -= usize::from(!std::mem::replace(&mut listed_once, true));
                    self.changed.send_replace(());
                }
                Ok(watcher::Event::Apply(object)) => {
                    readable(object).into_iter().for_each(|object| self.insert(object))
                }
                Ok(watcher::Event::Delete(object)) => self.remove::<K>(&object),
                Err(error) => tracing::warn!(kind = %K::kind(&()), %error, "a watch failed, and will be retried"),
            }
        }
    }

    fn change(&self, change: impl FnOnce(&mut ClusterState, &mut Interner)) {
        let mut state = self.lock();
        let CacheContents { cluster, interner, .. } = &mut *state;
        change(Arc::make_mut(cluster), interner);
        drop(state);
        self.changed.send_replace(());
    }

    fn lock(&self) -> MutexGuard<'_, CacheContents> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn readable<K: Cached>(object: DeserializeGuard<K>) -> Option<K> {
    let report = |invalid: &kube::core::error_boundary::InvalidObject| {
        let (name, error) = (invalid.metadata.name.as_deref(), &invalid.error);
        tracing::error!(kind = %K::kind(&()), name, error, "ignoring an object that cannot be read");
    };
    object.0.inspect_err(report).ok()
}

fn insert_or_log<K: Cached>(store: &mut Store<K::Trimmed>, object: K, interner: &mut Interner) {
    let name = object.name_any();
    if let Err(error) = state::insert(store, object, interner) {
        tracing::error!(kind = %K::kind(&()), name, %error, "ignoring an object that cannot be read");
    }
}
