//! Drives every move that is under way, each at its own pace. Only the leader runs this.

use std::{collections::HashSet, sync::Arc, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use kube::ResourceExt;

use super::{context::Context, janitor, steps::Step};
use crate::api::pod_migration::PodMigration;

/// How often a move that waits is looked at. It reads only the cache unless there is something to do.
const TICK: Duration = Duration::from_millis(100);
const AFTER_ERROR: Duration = Duration::from_secs(1);

pub async fn run(context: &Context) {
    tokio::join!(drive(context), janitor::run(context));
}

async fn drive(context: &Context) {
    let (mut running, mut busy) = (FuturesUnordered::new(), HashSet::new());
    let mut tick = tokio::time::interval(TICK);
    tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            Some(uid) = running.next() => drop(busy.remove(&uid)),
            _ = tick.tick() => {
                let cluster = context.cache.cluster();
                let idle = cluster.moves_under_way().filter(|migration| busy.insert(migration.uid()));
                running.extend(idle.map(|migration| advance(context, migration.clone())));
            }
        }
    }
}

/// Takes one step of a move, and returns its UID.
async fn advance(context: &Context, migration: Arc<PodMigration>) -> Option<String> {
    let cluster = context.cache.cluster();
    let current = cluster.migrations.get(&migration.namespace().unwrap_or_default(), &migration.name_any());
    if let Some((migration, status)) = current.and_then(|current| Some((current, current.active()?)))
        && let Err(error) = (Step { context, cluster: &cluster, migration, status }).take().await
    {
        tracing::warn!(migration = migration.name_any(), namespace = migration.namespace(), %error, "a step will be retried");
        tokio::time::sleep(AFTER_ERROR).await;
    }
    migration.uid()
}
