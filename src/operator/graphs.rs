//! Runs one task for each CommGraph, which plays a round every interval and whenever the settings change.

use std::{collections::HashMap, sync::Arc, time::Duration};

use kube::{Api, ResourceExt};
use tokio::{
    task::{AbortHandle, JoinSet},
    time::Instant,
};
use tracing::Instrument;

use super::{Shared, round::Rounds};
use crate::{
    api::comm_graph::{CommGraph, CommGraphSpec},
    cluster::call::call,
};

/// How often the cache is looked at for new graphs and new settings.
const TICK: Duration = Duration::from_millis(200);
/// The pause before a graph whose task has panicked is taken up afresh.
const AFTER_PANIC: Duration = Duration::from_secs(30);

/// Dropping this future ends every graph's task.
pub async fn run(shared: &Arc<Shared>) {
    let (mut tasks, mut running) = (JoinSet::new(), HashMap::<String, AbortHandle>::new());
    loop {
        let graphs = shared.context.cache.cluster().graphs.clone();
        running.retain(|uid, task| {
            let exists = graphs.iter().any(|graph| graph.metadata.uid.as_ref() == Some(uid));
            (!exists).then(|| task.abort());
            exists
        });
        for graph in graphs.iter() {
            let (name, uid) = (graph.name_any(), graph.uid().unwrap_or_default());
            let known = running.get(&uid).map(AbortHandle::is_finished);
            if known != Some(false) {
                let delay = if known.is_some() { AFTER_PANIC } else { Duration::ZERO };
                let span = tracing::info_span!("graph", name);
                running.insert(
                    uid.clone(),
                    tasks.spawn(follow(Tenure { shared: shared.clone(), name, uid }, delay).instrument(span)),
                );
            }
        }
        while let Some(result) = tasks.try_join_next() {
            if let Some(error) = result.err().filter(tokio::task::JoinError::is_panic) {
                tracing::error!(%error, "a CommGraph's rounds will start afresh");
            }
        }
        tokio::time::sleep(TICK).await;
    }
}

/// This replica's charge of one graph. What the graph has left in shared places goes with it.
struct Tenure {
    shared: Arc<Shared>,
    name: String,
    uid: String,
}

impl Drop for Tenure {
    fn drop(&mut self) {
        self.shared.context.learn(&self.uid, None);
        self.shared.metrics.forget(&self.name);
    }
}

impl Tenure {
    fn graph(&self) -> Option<Arc<CommGraph>> {
        let cluster = self.shared.context.cache.cluster();
        cluster.graphs.named(&self.name).filter(|graph| graph.metadata.uid.as_ref() == Some(&self.uid)).cloned()
    }
}

async fn follow(tenure: Tenure, delay: Duration) {
    tokio::time::sleep(delay).await;
    let context = &tenure.shared.context;
    // The costs carry on from the last leader's last write, which the watch may not have brought yet.
    let api = Api::<CommGraph>::all(context.client.clone());
    loop {
        match call("read a CommGraph", api.get(&tenure.name)).await {
            Ok(graph) => break context.cache.refresh(graph),
            Err(error) => tracing::warn!(%error, "the first round is put off"),
        }
        tokio::time::sleep(5 * TICK).await;
    }
    let Some(first) = tenure.graph() else { return };
    let mut rounds = Rounds::new(&first);
    drop(first);
    while let Some(graph) = tenure.graph() {
        let started = Instant::now();
        rounds.play(&tenure.shared, &graph).await;
        tenure.shared.metrics.round_took(&tenure.name, started.elapsed());
        // A round that overruns is still followed by a pause, so that the operator never spins.
        let next = (started + graph.spec.interval.0).max(Instant::now() + TICK);
        let (played, mut generation) = (settings(&graph.spec), graph.metadata.generation);
        while Instant::now() < next {
            tokio::time::sleep_until(next.min(Instant::now() + TICK)).await;
            let Some(now) = tenure.graph().filter(|now| now.metadata.generation != generation) else { continue };
            generation = now.metadata.generation;
            if settings(&now.spec) != played {
                break;
            }
        }
    }
}

/// A spec less its traffic, which a feeder may write far more often than a round is wanted.
fn settings(spec: &CommGraphSpec) -> CommGraphSpec {
    CommGraphSpec { edges: Vec::new(), ..spec.clone() }
}
