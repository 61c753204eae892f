//! The clients, locks and learnt traffic that the reconcilers share.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;
use kube::{Api, Client, ResourceExt, core::NamespaceResourceScope, runtime::controller::Action};

use super::{events::Events, refusals::Refusals};
use crate::{
    api::{comm_graph::CommGraph, object_ref::ObjectRef, pod_migration::Phase},
    cluster::{
        api_call::{CallError, call},
        cache::{state::ClusterState, watch::Cache},
    },
    routing::reverts::Reverts,
    snapshot::{
        NewPod, Snapshot, SnapshotInputs, call_graph::CallGraph, forecast::NamedForecast, wanted::WantedPlacement,
    },
};

/// On a large cluster that never rests, work that follows every change is followed by a pause this many times as long.
pub const PAUSE: u32 = 4;

pub struct Context {
    /// It never retries by itself: a retried eviction could land minutes later, on a stale plan.
    pub client: Client,
    pub cache: Cache,
    pub events: Events,
    pub timing: Timing,
    pub metrics: Arc<dyn MoveMetrics>,
    election: LeaderElection,
    pub refusals: Refusals,
    /// Held while a round starts moves, so that two graphs never take the same room.
    pub starting: tokio::sync::Mutex<()>,
    /// Held while a move is numbered, so that ordinals are written in order.
    pub numbering: tokio::sync::Mutex<()>,
    learnt: Mutex<HashMap<String, Arc<LearntTraffic>>>,
    reverts: Mutex<Reverts>,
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

/// The Lease that the replicas compete for, and the name under which this one holds it.
pub struct LeaderElection {
    pub namespace: String,
    pub lease: String,
    pub identity: String,
}

/// Takes the measurements that become metrics.
pub trait MoveMetrics: Send + Sync {
    fn move_ended(&self, graph: &str, outcome: Phase);
    fn gate_lifted(&self, after: Duration);
    fn deletion_cost_written(&self);
    fn routing_withdrawn(&self, graph: &str);
}

/// What a graph's rounds have learnt of its traffic, and where they want its pods. Only the leader has any.
#[derive(Clone, Default)]
pub struct LearntTraffic {
    pub call_graph: CallGraph,
    pub forecast: NamedForecast,
    pub wanted: WantedPlacement,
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
    pub fn new(
        client: Client,
        cache: Cache,
        election: LeaderElection,
        timing: Timing,
        metrics: Arc<dyn MoveMetrics>,
    ) -> Self {
        let (refusals, starting, numbering, learnt, reverts) = Default::default();
        let events = Events::new(client.clone(), &election.identity);
        Self { client, cache, events, timing, metrics, election, refusals, starting, numbering, learnt, reverts }
    }

    /// Guards a write that no resource version fences. A leader that was cut off learns late that it is one no more.
    pub async fn confirm_lease(&self) -> Result<(), CallError> {
        let LeaderElection { namespace, lease, identity } = &self.election;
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

    pub fn reverts(&self) -> MutexGuard<'_, Reverts> {
        self.reverts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn learnt(&self, graph: &CommGraph) -> Arc<LearntTraffic> {
        let learnt = self.learnt.lock().unwrap_or_else(PoisonError::into_inner);
        learnt.get(&graph.uid().unwrap_or_default()).cloned().unwrap_or_default()
    }

    /// Publishes what a graph has learnt, or with `None` forgets it.
    pub fn learn(&self, graph_uid: &str, learnt: Option<Arc<LearntTraffic>>) {
        let mut all = self.learnt.lock().unwrap_or_else(PoisonError::into_inner);
        match learnt {
            Some(learnt) => all.insert(graph_uid.to_owned(), learnt),
            None => all.remove(graph_uid),
        };
    }
}

impl LearntTraffic {
    /// A snapshot for checking or placing pods between rounds.
    pub fn snapshot(
        &self,
        cluster: &Arc<ClusterState>,
        graph: &Arc<CommGraph>,
        new_pods: &[NewPod],
        now: Timestamp,
    ) -> Arc<Snapshot> {
        Snapshot::for_mode(&self.inputs(cluster, graph, new_pods, now))
    }

    pub fn inputs<'a>(
        &'a self,
        cluster: &'a Arc<ClusterState>,
        graph: &'a Arc<CommGraph>,
        new_pods: &'a [NewPod],
        now: Timestamp,
    ) -> SnapshotInputs<'a> {
        static NONE: BTreeSet<ObjectRef> = BTreeSet::new();
        SnapshotInputs { cluster, graph, call_graph: &self.call_graph, unknown: &NONE, new_pods, previous: None, now }
    }
}

/// Reconciles again at that time, unless a change comes first.
pub fn requeue_at(time: Timestamp) -> Action {
    Action::requeue(Timestamp::now().duration_until(time).try_into().unwrap_or_default())
}
