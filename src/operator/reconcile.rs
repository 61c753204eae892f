//! The reconciler of CommGraphs. It runs a round once in each interval, and at once when the settings change.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use kube::{Api, ResourceExt, runtime::controller::Action};
use tokio::time::Instant;

use super::{
    Shared,
    round::{RoundState, settings},
};
use crate::{api::comm_graph::CommGraph, cluster::api_call::call, controller::error::ReconcileError};

/// A round that overruns its interval is still followed by a pause, so that the operator never spins.
const LEAST_PAUSE: Duration = Duration::from_millis(200);

/// What the leader keeps of each graph between its rounds, by the graph's name.
pub struct GraphStates {
    shared: Arc<Shared>,
    states: Mutex<HashMap<String, GraphState>>,
}

/// Dropping it removes the graph's metrics, and what has been learnt of its traffic.
struct GraphState {
    shared: Arc<Shared>,
    /// The graph as the last round saw it.
    graph: Arc<CommGraph>,
    next_round: Instant,
    rounds: RoundState,
    /// When a checkpoint was last due, and all the traffic that had been counted when one was last written.
    checkpointed: (Instant, i64),
}

pub async fn reconcile(mut graph: Arc<CommGraph>, graphs: Arc<GraphStates>) -> Result<Action, ReconcileError> {
    let (shared, name) = (&graphs.shared, graph.name_any());
    // The state is taken out for the round, so one that panics starts afresh.
    let known = graphs.lock().remove(&name).filter(|state| state.graph.uid() == graph.uid());
    let mut state = match known {
        Some(state) => state,
        None => {
            // The costs carry on from the last leader's last write, which the watch may not have brought yet.
            let api = Api::<CommGraph>::all(shared.context.client.clone());
            let Some(read) = call("read a CommGraph", api.get_opt(&name)).await? else {
                return Ok(Action::await_change());
            };
            shared.context.cache.refresh(read.clone());
            graph = Arc::new(read);
            let rounds = RoundState::new(&graph, shared.checkpoints.load(&shared.context, &graph).await?);
            let (next_round, checkpointed) = (Instant::now(), (Instant::now(), traffic(&graph)));
            GraphState { shared: shared.clone(), graph: graph.clone(), next_round, rounds, checkpointed }
        }
    };
    let started = Instant::now();
    if started >= state.next_round || settings(&graph.spec) != settings(&state.graph.spec) {
        state.rounds.run(shared, &graph).await;
        shared.metrics.round_took(&name, started.elapsed());
        state.next_round = (started + graph.spec.interval.0).max(Instant::now() + LEAST_PAUSE);
        state.graph = graph;
        state.checkpoint().await;
    }
    let action = Action::requeue(state.next_round - Instant::now());
    graphs.lock().insert(name, state);
    graphs.forget_deleted();
    Ok(action)
}

fn traffic(graph: &CommGraph) -> i64 {
    graph.status.as_ref().and_then(|status| status.costs.as_ref()).map_or(0, |costs| costs.traffic)
}

impl GraphState {
    /// Writes a checkpoint at most once in each interval, and only if there has been traffic since the last.
    async fn checkpoint(&mut self) {
        let (shared, graph) = (&self.shared, &self.graph);
        if self.checkpointed.0.elapsed() < shared.checkpoints.interval || self.checkpointed.1 == traffic(graph) {
            return;
        }
        self.checkpointed.0 = Instant::now();
        let Some(learnt) = tokio::task::block_in_place(|| self.rounds.checkpoint(graph)) else { return };
        match shared.checkpoints.save(&shared.context, graph, learnt).await {
            Ok(()) => self.checkpointed.1 = traffic(graph),
            Err(error) => tracing::warn!(%error, "the checkpoint will be written when it is next due"),
        }
    }
}

impl GraphStates {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, states: Mutex::default() }
    }

    /// A controller does not reconcile an object that has been deleted.
    pub fn forget_deleted(&self) {
        let cluster = self.shared.context.cache.cluster();
        self.lock().retain(|name, _| cluster.graphs.named(name).is_some());
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<String, GraphState>> {
        self.states.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for GraphState {
    fn drop(&mut self) {
        self.shared.context.learn(&self.graph.uid().unwrap_or_default(), None);
        self.shared.metrics.forget(&self.graph.name_any());
    }
}
