//! Keeps a [`ClusterState`] up to date from the API server's watches, and tells controllers what has changed.

use std::{
    any::TypeId,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures::{FutureExt, Stream, StreamExt, future::BoxFuture, stream};
use kube::{
    Api, Client, ResourceExt,
    core::{DeserializeGuard, ObjectMeta, PartialObjectMeta, PartialObjectMetaExt},
    runtime::{Controller, WatchStreamExt, reflector, watcher, watcher::Event},
};
use tokio::sync::broadcast;

use super::{
    state::{self, Cached, ClusterState, for_each_kind},
    store::Store,
};
use crate::cluster::objects::interner::Interner;

/// Objects in one page of a list. A page is held whole while it is read, so this bounds the memory of starting up.
const PAGE_SIZE: u32 = 250;
/// A controller that falls more changes behind than this looks at all its objects again.
const MAX_LAG: usize = 1024;
/// On a busy cluster, a reconciler that any change wakes runs at most this often.
const CHANGE_DELAY: Duration = Duration::from_millis(50);

/// The live cluster. Readers take a copy that never changes under them.
#[derive(Clone)]
pub struct Cache {
    state: Arc<Mutex<CacheContents>>,
    changed: broadcast::Sender<Change>,
}

#[derive(Clone)]
enum Change {
    Object {
        kind: TypeId,
        namespace: String,
        name: String,
    },
    /// After a list, any object may have changed.
    Everything,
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
        let cache = Self { state: Arc::new(Mutex::new(state)), changed: broadcast::Sender::new(MAX_LAG) };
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
        let mut changes = self.changes().boxed();
        while !self.is_warm() && changes.next().await.is_some() {}
    }

    /// Yields when anything has changed; once for all the changes that come together.
    pub fn changes(&self) -> impl Stream<Item = ()> + use<> {
        self.subscribe().ready_chunks(MAX_LAG).then(|_| tokio::time::sleep(CHANGE_DELAY))
    }

    /// A controller of the objects that are `wanted`. It has no watch of its own, and keeps only their names.
    pub fn controller<K: Cached>(&self, wanted: fn(&K::Trimmed) -> bool) -> Controller<PartialObjectMeta<K>> {
        let (cache, (reader, writer)) = (self.clone(), reflector::store());
        let changes = stream::iter([Change::Everything]).chain(self.subscribe());
        let events = changes.flat_map(move |change| stream::iter(events::<K>(&cache.cluster(), &change, wanted)));
        Controller::for_stream(events.map(Ok).reflect(writer).applied_objects(), reader)
    }

    /// Takes in an object that we have just created, without waiting for its watch event.
    pub fn insert<K: Cached>(&self, object: K) {
        self.change::<K>(key_of(&object), |store, interner| insert_or_log(store, object, interner));
    }

    /// Takes in an object that we have just read or written, unless the watch has seen it deleted meanwhile.
    pub fn refresh<K: Cached>(&self, object: K) {
        let (namespace, name) = key_of(&object);
        self.change::<K>(key_of(&object), |store, interner| {
            store.get(&namespace, &name).is_some() && insert_or_log(store, object, interner)
        });
    }

    /// Drops an object that the API server says is gone, unless a later one has taken its name.
    pub fn remove<K: Cached>(&self, object: &impl kube::Resource) {
        let (namespace, name) = key_of(object);
        self.change::<K>(key_of(object), |store, _| store.set(&namespace, &name, state::version(object), None));
    }

    async fn follow<K: Cached>(self, client: Client) {
        let config = watcher::Config::default().page_size(PAGE_SIZE);
        let config = K::FIELDS.into_iter().fold(config, watcher::Config::fields);
        // One object that does not parse must not end the watch of its whole kind.
        let mut events = watcher(Api::<DeserializeGuard<K>>::all(client), config).default_backoff().boxed();
        let (mut listing, mut listed_once) = (Store::default(), false);
        while let Some(event) = events.next().await {
            match event {
                Ok(Event::Init) => listing = Store::default(),
                Ok(Event::InitApply(object)) => {
                    if let Some(object) = readable(object) {
                        insert_or_log(&mut listing, object, &mut self.lock().interner);
                    }
                }
                Ok(Event::InitDone) => {
                    let mut state = self.lock();
                    *K::store_mut(Arc::make_mut(&mut state.cluster)) = std::mem::take(&mut listing);
                    state.cold -= usize::from(!std::mem::replace(&mut listed_once, true));
                    // Sending fails only when nothing listens.
                    let _ = self.changed.send(Change::Everything);
                }
                Ok(Event::Apply(object)) => readable(object).into_iter().for_each(|object| self.insert(object)),
                Ok(Event::Delete(object)) => self.remove::<K>(&object),
                Err(error) => tracing::warn!(kind = %K::kind(&()), %error, "a watch failed, and will be retried"),
            }
        }
    }

    /// `change` returns whether it changed the object.
    fn change<K: Cached>(
        &self,
        (namespace, name): (String, String),
        change: impl FnOnce(&mut Store<K::Trimmed>, &mut Interner) -> bool,
    ) {
        let CacheContents { cluster, interner, .. } = &mut *self.lock();
        if change(K::store_mut(Arc::make_mut(cluster)), interner) {
            let _ = self.changed.send(Change::Object { kind: TypeId::of::<K>(), namespace, name });
        }
    }

    fn subscribe(&self) -> impl Stream<Item = Change> + use<> {
        stream::unfold(self.changed.subscribe(), |mut changes| async {
            match changes.recv().await {
                Err(broadcast::error::RecvError::Closed) => None,
                received => Some((received.unwrap_or(Change::Everything), changes)),
            }
        })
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

fn insert_or_log<K: Cached>(store: &mut Store<K::Trimmed>, object: K, interner: &mut Interner) -> bool {
    let name = object.name_any();
    let report =
        |error: &_| tracing::error!(kind = %K::kind(&()), name, %error, "ignoring an object that cannot be read");
    state::insert(store, object, interner).inspect_err(report).unwrap_or(false)
}

/// An object's namespace and name.
pub fn key_of(object: &impl kube::Resource) -> (String, String) {
    (object.namespace().unwrap_or_default(), object.name_any())
}

/// A change as a watch of the `wanted` objects would report it.
fn events<K: Cached>(
    cluster: &ClusterState,
    change: &Change,
    wanted: fn(&K::Trimmed) -> bool,
) -> Vec<Event<PartialObjectMeta<K>>> {
    let store = K::store(cluster);
    let is_wanted = |namespace: &str, name: &str| store.get(namespace, name).is_some_and(|object| wanted(object));
    let named = |namespace: &str, name: &str| {
        let namespace = Some(namespace.to_owned()).filter(|namespace| !namespace.is_empty());
        ObjectMeta { namespace, name: Some(name.to_owned()), ..ObjectMeta::default() }.into_response_partial()
    };
    match change {
        Change::Object { kind, .. } if *kind != TypeId::of::<K>() => Vec::new(),
        Change::Object { namespace, name, .. } if is_wanted(namespace, name) => {
            vec![Event::Apply(named(namespace, name))]
        }
        Change::Object { namespace, name, .. } => vec![Event::Delete(named(namespace, name))],
        Change::Everything => {
            let listed = store.keys().filter(|(namespace, name)| is_wanted(namespace, name));
            let listed = listed.map(|(namespace, name)| Event::InitApply(named(namespace, name)));
            [Event::Init].into_iter().chain(listed).chain([Event::InitDone]).collect()
        }
    }
}
