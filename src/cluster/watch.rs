//! Keeps a [`World`] up to date from the API server's watches.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures::{FutureExt, StreamExt, future::BoxFuture};
use kube::{
    Api, Client, ResourceExt,
    core::DeserializeGuard,
    runtime::{WatchStreamExt, watcher},
};
use tokio::sync::watch;

use super::{
    objects::Watched,
    pool::Pools,
    table::Table,
    world::{self, World, for_each_kind},
};

/// Objects in one page of a list. A page is held whole while it is read, so this bounds the memory of starting up.
const PAGE_SIZE: u32 = 250;

/// The live world. Readers take a copy that never changes under them.
#[derive(Clone)]
pub struct Cache {
    state: Arc<Mutex<State>>,
    changed: watch::Sender<()>,
}

struct State {
    world: Arc<World>,
    pools: Pools,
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
        let world =
            Arc::new(World { own_namespace: Some(own_namespace.to_owned()), excluded_namespaces, ..World::default() });
        let state = State { world, pools: Pools::default(), cold: 0 };
        let cache = Self { state: Arc::new(Mutex::new(state)), changed: watch::Sender::new(()) };
        let mut watches: Vec<BoxFuture<'static, ()>> = Vec::new();
        macro_rules! follow {
            ($kind:ty) => {
                watches.extend([cache.clone().follow::<$kind>(client.clone()).boxed()]);
            };
        }
        for_each_kind!(follow);
        cache.lock().cold = watches.len();
        (cache, futures::future::join_all(watches).map(drop))
    }

    pub fn world(&self) -> Arc<World> {
        self.lock().world.clone()
    }

    /// Whether every kind has been listed.
    pub fn is_warm(&self) -> bool {
        self.lock().cold == 0
    }

    pub async fn warm(&self) {
        // The sender is our own, so the channel cannot close.
        let _ = self.changes().wait_for(|()| self.is_warm()).await;
    }

    /// Wakes whenever the world has changed.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// Takes in an object that we have just created, without waiting for its watch event.
    pub fn insert<K: Watched>(&self, object: K) {
        self.change(|world, pools| store(K::table(world), object, pools));
    }

    /// Takes in an object that we have just read or written, unless the watch has seen it deleted meanwhile.
    pub fn refresh<K: Watched>(&self, object: K) {
        self.change(|world, pools| {
            let table = K::table(world);
            if table.get(&object.namespace().unwrap_or_default(), &object.name_any()).is_some() {
                store(table, object, pools);
            }
        });
    }

    /// Drops an object that the API server says is gone, unless a later one has taken its name.
    pub fn remove<K: Watched>(&self, object: &impl kube::Resource) {
        let (namespace, name) = (object.namespace().unwrap_or_default(), object.name_any());
        self.change(|world, _| K::table(world).set(&namespace, &name, world::version(object), None));
    }

    async fn follow<K: Watched>(self, client: Client) {
        let config = watcher::Config::default().page_size(PAGE_SIZE);
        let config = K::FIELDS.into_iter().fold(config, watcher::Config::fields);
        // One object that does not parse must not end the watch of its whole kind.
        let mut events = watcher(Api::<DeserializeGuard<K>>::all(client), config).default_backoff().boxed();
        let (mut listing, mut listed_once) = (Table::default(), false);
        while let Some(event) = events.next().await {
            match event {
                Ok(watcher::Event::Init) => listing = Table::default(),
                Ok(watcher::Event::InitApply(object)) => {
                    if let Some(object) = readable(object) {
                        store(&mut listing, object, &mut self.lock().pools);
                    }
                }
                Ok(watcher::Event::InitDone) => {
                    self.change(|world, _| *K::table(world) = std::mem::take(&mut listing));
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

    fn change(&self, change: impl FnOnce(&mut World, &mut Pools)) {
        let mut state = self.lock();
        let State { world, pools, .. } = &mut *state;
        change(Arc::make_mut(world), pools);
        drop(state);
        self.changed.send_replace(());
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn readable<K: Watched>(object: DeserializeGuard<K>) -> Option<K> {
    let report = |invalid: &kube::core::error_boundary::InvalidObject| {
        let (name, error) = (invalid.metadata.name.as_deref(), &invalid.error);
        tracing::error!(kind = %K::kind(&()), name, error, "ignoring an object that cannot be read");
    };
    object.0.inspect_err(report).ok()
}

fn store<K: Watched>(table: &mut Table<K::Kept>, object: K, pools: &mut Pools) {
    let name = object.name_any();
    if let Err(error) = world::store(table, object, pools) {
        tracing::error!(kind = %K::kind(&()), name, %error, "ignoring an object that cannot be read");
    }
}
