//! The reconciler of pods that we have nominated a node for, and that the scheduler has not bound.
//!
//! The scheduler clears a nomination only when it tries to preempt, which it never does for a pod with
//! `preemptionPolicy: Never`. Meanwhile the pod keeps others from that node's room, and node autoscalers pass it over.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use kube::runtime::controller::Action;

use super::gate;
use crate::{
    cluster::{
        api_call::{call, unless_gone},
        objects::pod::{Pod, has_our_nomination},
    },
    controller::{context::Context, error::ReconcileError},
};

/// How long the scheduler has to honour a nomination, once the gate is lifted.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Nominations {
    context: Arc<Context>,
    /// When each pod was first seen waiting, by its UID.
    since: Mutex<HashMap<Arc<str>, Instant>>,
}

impl Nominations {
    pub fn new(context: Arc<Context>) -> Self {
        Self { context, since: Mutex::default() }
    }

    fn waited(&self, pod: &Pod) -> Duration {
        let mut since = self.since.lock().unwrap_or_else(PoisonError::into_inner);
        // Nearly every pod is bound at once, and never comes here again.
        since.retain(|_, since| since.elapsed() < 10 * PATIENCE);
        since.entry(pod.uid.clone()).or_insert_with(Instant::now).elapsed()
    }
}

pub async fn reconcile(pod: Arc<Pod>, nominations: Arc<Nominations>) -> Result<Action, ReconcileError> {
    if !pod.awaits_nominated_node() {
        return Ok(Action::await_change());
    }
    if let Some(left) = PATIENCE.checked_sub(nominations.waited(&pod)) {
        return Ok(Action::requeue(left));
    }
    let (context, pods) = (&nominations.context, nominations.context.api(&pod.namespace));
    let live = call("read a pod", pods.get_opt(&pod.name)).await?;
    if let Some(live) = live.filter(|live| has_our_nomination(live) && live.metadata.uid.as_deref() == Some(&pod.uid)) {
        if let Some(it) = unless_gone(gate::clear_nomination(&pods, &live).await)? {
            context.cache.refresh(it);
        }
        tracing::info!(pod = pod.full_name(), node = pod.nominated_node.as_deref(), "cleared a nomination");
    }
    Ok(Action::await_change())
}
