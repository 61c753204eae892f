//! What the parts that move pods share.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use k8s_openapi::api::coordination::v1::Lease;
use kube::{Api, Client, ResourceExt, core::NamespaceResourceScope};

use super::events::Events;
use crate::{
    api::{comm_graph::CommGraph, pod_migration::Phase},
    cluster::{
        cache::{state::ClusterState, watch::Cache},
        call::{CallError, call},
        call_graph::CallGraph,
        snapshot::{NewPod, Snapshot, SnapshotInputs, forecast::NamedForecast},
    },
};

pub struct Context {
    /// It never retries by itself: a retried eviction could land minutes later, on a stale plan.
    pub client: Client,
    pub cache: Cache,
    pub events: Events,
    pub timing: Timing,
    pub meter: Arc<dyn Meter>,
    candidacy: Candidacy,
    /// Held while a round starts moves, so that two graphs never take the same room.
    pub(super) admitting: tokio::sync::Mutex<()>,
    /// Held while a move is numbered, so that ordinals are written in order.
    pub(super) numbering: tokio::sync::Mutex<()>,
    learnt: Mutex<HashMap<String, Arc<Learnt>>>,
}

#[derive(Clone, Copy)]
pub struct Timing {
    /// How long a replacement must have been Ready to count as serving.
    pub settle: Duration,
    /// How long a move may wait for its turn, and then for its replacement.
    pub move_timeout: Duration,
    /// How long a finished PodMigration is kept.
    pub keep_finished: Duration,
}

/// Which Lease this replica stands for, and under what name.
pub struct Candidacy {
    pub namespace: String,
    pub lease: String,
    pub identity: String,
}

/// Takes the measurements that become metrics.
pub trait Meter: Send + Sync {
    fn move_ended(&self, graph: &str, outcome: Phase);
    fn gate_lifted(&self, after: Duration);
    fn gated_pods(&self, count: usize);
}

/// What a graph's rounds have learnt of its traffic. Only the leader has any.
#[derive(Clone, Default)]
pub struct Learnt {
    pub call_graph: CallGraph,
    pub forecast: NamedForecast,
}

/// Runs work that takes long on a large cluster away from the threads that serve the webhook.
pub async fn compute<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop this task.
        Err(Err(_)) => std::future::pending().await,
    }
}

impl Context {
    pub fn new(client: Client, cache: Cache, candidacy: Candidacy, timing: Timing, meter: Arc<dyn Meter>) -> Self {
        let (admitting, numbering, learnt) = Default::default();
        let events = Events::new(client.clone(), &candidacy.identity);
        Self { client, cache, events, timing, meter, candidacy, admitting, numbering, learnt }
    }

    /// Guards a write that no resource version fences. A leader that was cut off learns late that it is one no more.
    pub async fn confirm_lease(&self) -> Result<(), CallError> {
        let Candidacy { namespace, lease, identity } = &self.candidacy;
        let lease = call("read the Lease", self.api::<Lease>(namespace).get(lease)).await?;
        lease
            .spec
            .and_then(|spec| spec.holder_identity)
            .filter(|holder| holder == identity)
            .map(drop)
            .ok_or(CallError::Deposed)
    }

    pub fn api<K: kube::Resource<DynamicType = (), Scope = NamespaceResourceScope>>(&self, namespace: &str) -> Api<K> {
        Api::namespaced(self.client.clone(), namespace)
    }

    pub fn learnt(&self, graph: &CommGraph) -> Arc<Learnt> {
        let learnt = self.learnt.lock().unwrap_or_else(PoisonError::into_inner);
        learnt.get(&graph.uid().unwrap_or_default()).cloned().unwrap_or_default()
    }

    /// Publishes what a graph has learnt, or with `None` forgets it.
    pub fn learn(&self, graph_uid: &str, learnt: Option<Arc<Learnt>>) {
        let mut all = self.learnt.lock().unwrap_or_else(PoisonError::into_inner);
        match learnt {
            Some(learnt) => all.insert(graph_uid.to_owned(), learnt),
            None => all.remove(graph_uid),
        };
    }
}

impl Learnt {
    /// A snapshot for checking or placing pods between rounds.
    pub fn snapshot(&self, cluster: &Arc<ClusterState>, graph: &Arc<CommGraph>, new_pods: &[NewPod]) -> Snapshot {
        Snapshot::take(&SnapshotInputs {
            cluster,
            graph,
            call_graph: &self.call_graph,
            unknown: &BTreeSet::new(),
            new_pods,
        })
    }
}
