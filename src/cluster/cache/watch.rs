//! Keeps a [`ClusterState`] up to date from the API server's watches, and tells controllers what has changed.

use std::{
    any::TypeId,
    collections::HashSet,
    ops::ControlFlow,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use futures::{FutureExt, Stream, StreamExt, future::BoxFuture, stream};
use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, Client, ResourceExt,
    core::{DeserializeGuard, ObjectMeta, PartialObjectMeta, PartialObjectMetaExt},
    runtime::{Controller, WatchStreamExt, reflector, watcher::Event},
};
use tokio::sync::broadcast;

use super::{
    freshness::Freshness,
    list_watch::{LATENESS, Update, list_watch},
    state::{self, Cached, ClusterState, for_each_kind},
    store::Store,
};
use crate::cluster::{
    api_call::{CallError, call, unless_gone},
    objects::{Served, installation::Installation, interner::Interner},
};

/// How long one watch of pods lasts, which bounds how long the webhook can gate pods that this replica does not see.
const POD_WATCH: Duration = Duration::from_secs(10);
/// The same for the other kinds, and how long their watches may fail before the cache is stale.
const WATCH: Duration = Duration::from_secs(290);
const GRACE: Duration = Duration::from_secs(20);
/// A controller that falls more changes behind than this looks at all its objects again.
const MAX_LAG: usize = 1024;
/// On a busy cluster, a reconciler that any change wakes runs at most this often.
const CHANGE_DELAY: Duration = Duration::from_millis(50);
/// How often metrics are read, and a kind that the cluster did not serve is looked for again.
const POLL: Duration = Duration::from_secs(60);
/// Metrics are forgotten once they could not be read this many times in a row.
const MISSED_POLLS: u32 = 5;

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
    /// The kinds that have not been listed once yet.
    cold: HashSet<TypeId>,
    freshness: Freshness,
}

impl Cache {
    /// An empty cache, and the work that fills it and never ends.
    pub fn start(client: &Client, installation: Installation) -> (Self, impl Future<Output = ()> + use<>) {
        let cluster = Arc::new(ClusterState { installation, ..ClusterState::default() });
        let (interner, cold, freshness) = Default::default();
        let state = CacheContents { cluster, interner, cold, freshness };
        let cache = Self { state: Arc::new(Mutex::new(state)), changed: broadcast::Sender::new(MAX_LAG) };
        let mut watches: Vec<BoxFuture<'static, ()>> = Vec::new();
        macro_rules! follow {
            ($kind:ty, $field:ident) => {
                cache.lock().cold.insert(TypeId::of::<$kind>());
                watches.extend([cache.clone().follow::<$kind>(client.clone()).boxed()]);
            };
        }
        for_each_kind!(follow);
        (cache, futures::future::join_all(watches).map(drop))
    }

    pub fn cluster(&self) -> Arc<ClusterState> {
        self.lock().cluster.clone()
    }

    /// Whether every kind has been listed.
    pub fn is_warm(&self) -> bool {
        self.lock().cold.is_empty()
    }

    /// Why the cache may not show the cluster as it is, as a clause.
    pub fn staleness(&self) -> Option<String> {
        let state = self.lock();
        let cold = || (!state.cold.is_empty()).then(|| "the caches are not warm yet".to_owned());
        state.freshness.staleness(Instant::now()).or_else(cold)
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
        if K::SERVED == Served::Always {
            return self.watch::<K>(&client).await;
        }
        let mut missed = 0;
        loop {
            match self.follow_if_served::<K>(&client).await {
                Ok(()) => missed = 0,
                Err(error) => {
                    tracing::warn!(kind = %K::kind(&()), %error, "this kind will be tried again in a minute");
                    missed += 1;
                }
            }
            if missed >= MISSED_POLLS || self.lock().cold.contains(&TypeId::of::<K>()) {
                self.replace::<K>(Store::default());
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Reads metrics once, or watches an optional kind for as long as that is allowed.
    async fn follow_if_served<K: Cached>(&self, client: &Client) -> Result<(), CallError> {
        let is_served = K::group(&()).is_empty()
            || unless_gone(call("look a kind up", client.list_api_group_resources(&K::api_version(&()))).await)?
                .is_some_and(|served| served.resources.iter().any(|resource| resource.kind == K::kind(&())));
        let mut listing = Store::default();
        if is_served {
            if K::SERVED == Served::Optionally {
                self.watch::<K>(client).await;
            } else {
                let api = Api::<DeserializeGuard<K>>::all(client.clone());
                for object in
                    call("list metrics", api.list(&Default::default())).await?.into_iter().filter_map(readable)
                {
                    insert_or_log(&mut listing, object, &mut Interner::default());
                }
            }
        }
        self.replace::<K>(listing);
        Ok(())
    }

    /// Takes in a whole list of one kind.
    fn replace<K: Cached>(&self, listing: Store<K::Trimmed>) {
        let mut state = self.lock();
        let is_empty = |store: &Store<K::Trimmed>| store.iter().next().is_none();
        if state.cold.remove(&TypeId::of::<K>()) || !is_empty(&listing) || !is_empty(K::store(&state.cluster)) {
            *K::store_mut(Arc::make_mut(&mut state.cluster)) = listing;
            // Sending fails only when nothing listens.
            let _ = self.changed.send(Change::Everything);
        }
    }

    /// Ends only if the kind is optional, and has been removed or may not be read.
    async fn watch<K: Cached>(&self, client: &Client) {
        let is_pod = TypeId::of::<K>() == TypeId::of::<Pod>();
        let (period, grace) = if is_pod { (POD_WATCH, Duration::ZERO) } else { (WATCH, GRACE) };
        let (plural, mut listing, is_optional) = (K::plural(&()), Store::default(), K::SERVED == Served::Optionally);
        let take = |update: Update<K>| {
            let is_news = !matches!(update, Update::Listing | Update::Page(_) | Update::Failed(_));
            match update {
                Update::Listing => listing = Store::default(),
                Update::Page(objects) => objects.into_iter().filter_map(readable).for_each(|object| {
                    insert_or_log(&mut listing, object, &mut self.lock().interner);
                }),
                Update::Listed => self.replace::<K>(std::mem::take(&mut listing)),
                Update::Applied(object) => {
                    if let Some(object) = readable(object) {
                        self.insert(object);
                    }
                }
                Update::Deleted(object) => self.remove::<K>(&object),
                Update::Quiet => {}
                Update::Failed(error) => {
                    tracing::warn!(kind = %K::kind(&()), %error, "a watch failed, and will be retried");
                    if !is_optional {
                        self.lock().freshness.failed(&plural, Instant::now(), grace, error.to_string());
                    } else if error.has_code(403) || error.has_code(404) {
                        return ControlFlow::Break(());
                    }
                }
            }
            if is_news && !is_optional {
                self.lock().freshness.heard(&plural, Instant::now(), period + LATENESS);
            }
            ControlFlow::Continue(())
        };
        list_watch(&Api::all(client.clone()), period, take).await;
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
