//! The operator's process: it wires the watches, the webhook, leader election and the controllers together.

mod certificate;
mod checkpoint;
pub mod cleanup;
mod conditions;
mod controllers;
mod costs;
mod metrics;
mod past;
mod planner;
mod reconcile;
mod round;
mod routing;
mod server;
mod status;

use std::{
    net::{IpAddr, SocketAddr},
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use kube::Client;
use kube_lease_manager::{LeaseManager, LeaseManagerBuilder, LeaseManagerError};
use tokio_util::sync::CancellationToken;

pub use self::certificate::Issuer;
use self::{certificate::Certificate, checkpoint::Checkpoints, metrics::Metrics};
use crate::{
    cluster::{cache::watch::Cache, objects::installation::Installation},
    controller::context::{Context, LeaderElection, Timing},
    steering::{reconcile::Steering, sweep},
    traffic::Access,
};

/// How long the webhook goes on answering after the signal to stop, while the Service forgets this replica.
const DRAIN: Duration = Duration::from_secs(2);
/// How often a replica that starts tries to read the Lease, a second apart, before it gives up.
const LEASE_ATTEMPTS: u32 = 30;

pub struct Settings {
    /// The name of the Service, the Lease and the webhook configuration.
    pub name: String,
    pub namespace: String,
    pub excluded_namespaces: Vec<String>,
    pub scheduler_names: Vec<String>,
    /// Whether it has the right to patch Services.
    pub patches_services: bool,
    /// This replica's name.
    pub identity: String,
    pub address: IpAddr,
    pub webhook_port: u16,
    pub http_port: u16,
    pub issuer: Issuer,
    pub certificate_lifetime: Duration,
    pub lease_duration: Duration,
    pub checkpoint_interval: Duration,
    pub timing: Timing,
}

#[derive(Debug, thiserror::Error)]
pub enum OperatorError {
    #[error("cannot listen on {address}")]
    Listen { address: SocketAddr, source: std::io::Error },
    #[error("cannot take part in the leader election")]
    Lease(#[from] Box<LeaseManagerError>),
    #[error("the {0} stopped unexpectedly")]
    Stopped(&'static str),
}

/// What the controllers share.
struct Shared {
    context: Arc<Context>,
    metrics: Arc<Metrics>,
    access: Access,
    checkpoints: Checkpoints,
}

/// Runs until `stop` is cancelled. If any part ends by itself the process must too, so that it is started afresh.
pub async fn run(
    client: Client,
    access: Access,
    settings: Settings,
    stop: CancellationToken,
) -> Result<(), OperatorError> {
    let metrics = Arc::new(Metrics::new());
    let installation = Installation {
        namespace: Some(settings.namespace.clone()),
        excluded_namespaces: settings.excluded_namespaces.clone(),
        scheduler_names: settings.scheduler_names.clone(),
        keeps_routing: !settings.patches_services,
    };
    let (cache, watches) = Cache::start(&client, installation);
    let certificate = Arc::new(Certificate::new(client.clone(), &settings));
    let election = LeaderElection {
        namespace: settings.namespace.clone(),
        lease: settings.name.clone(),
        identity: settings.identity.clone(),
    };
    let context = Arc::new(Context::new(client, cache.clone(), election, settings.timing, metrics.clone()));
    let steering = Arc::new(Steering::new(context.clone()));
    let checkpoints = Checkpoints {
        config_maps: context.api(&settings.namespace),
        prefix: settings.name.clone(),
        interval: settings.checkpoint_interval,
    };
    let shared = Arc::new(Shared { context, metrics: metrics.clone(), access, checkpoints });

    let state = server::ServerState {
        cache,
        steering: steering.clone(),
        certificate: certificate.clone(),
        metrics: metrics.clone(),
        stop: stop.clone(),
    };
    let close_webhook = CancellationToken::new();
    let http = tokio::spawn(server::http(SocketAddr::new(settings.address, settings.http_port), state.clone()).await?);
    let webhook =
        server::webhook(SocketAddr::new(settings.address, settings.webhook_port), state, close_webhook.clone()).await?;
    let (watches, mut webhook) = (tokio::spawn(watches), tokio::spawn(webhook));
    let mut gated_pods = tokio::spawn(controllers::steer(shared.clone(), steering.clone()));
    tracing::info!(identity = settings.identity, version = env!("CARGO_PKG_VERSION"), "started");

    tokio::select! {
        result = campaign(&shared, &settings, &steering, &stop) => result?,
        _ = tokio::spawn(async move { certificate.maintain(&metrics).await }) => return Err(OperatorError::Stopped("certificate's renewal")),
        _ = tokio::spawn(sweep::run(shared.context.clone())) => return Err(OperatorError::Stopped("search for gated pods")),
        _ = watches => return Err(OperatorError::Stopped("watches")),
        _ = http => return Err(OperatorError::Stopped("health server")),
        _ = &mut webhook => return Err(OperatorError::Stopped("webhook")),
        _ = &mut gated_pods => return Err(OperatorError::Stopped("steering of gated pods")),
    }

    // This may be the last replica, so it leaves no pod behind a gate.
    tokio::time::sleep(DRAIN).await;
    close_webhook.cancel();
    let _ = tokio::time::timeout(DRAIN, webhook).await;
    tokio::time::sleep(DRAIN / 4).await;
    gated_pods.abort();
    steering.flush().await;
    sweep::finish(&shared.context).await;
    if let Err(error) = cleanup::undo_if_last(&shared.context.client, &settings.namespace, &settings.name).await {
        tracing::warn!(%error, "if the operator is being removed, `commgraph cleanup` will finish that");
    }
    tracing::info!("stopped");
    Ok(())
}

/// Leads whenever this replica holds the Lease, and gives the Lease up on stopping.
async fn campaign(
    shared: &Arc<Shared>,
    settings: &Settings,
    steering: &Steering,
    stop: &CancellationToken,
) -> Result<(), OperatorError> {
    // A leader with cold caches would keep a warm replica from leading.
    if stop.run_until_cancelled(shared.context.cache.warm()).await.is_none() {
        return Ok(());
    }
    let Some(manager) = stop.run_until_cancelled(lease_manager(&shared.context.client, settings)).await else {
        return Ok(());
    };
    let (mut holds_lease, lease) = manager.map_err(Box::new)?.watch().await;
    while let Some(elected) =
        stop.run_until_cancelled(async { holds_lease.wait_for(|holds| *holds).await.is_ok() }).await
    {
        if !elected {
            return Err(OperatorError::Stopped("leader election"));
        }
        tracing::info!("leading");
        steering.leading.store(true, Ordering::Relaxed);
        shared.metrics.set_leader(true);
        tokio::select! {
            () = controllers::lead(shared) => return Err(OperatorError::Stopped("controllers")),
            () = async { drop(holds_lease.wait_for(|holds| !*holds).await) } => tracing::warn!("another replica has taken the Lease"),
            () = stop.cancelled() => {}
        }
        shared.metrics.set_leader(false);
        // One that is stopping goes on lifting gates at once, since its successor may not know that it leads yet.
        steering.leading.store(stop.is_cancelled(), Ordering::Relaxed);
    }
    // Closing the channel releases the Lease.
    drop(holds_lease);
    let _ = tokio::time::timeout(DRAIN, lease).await;
    Ok(())
}

/// Reads the Lease, or creates it. An API server that is throttling must not end a replica that has just started.
async fn lease_manager(client: &Client, settings: &Settings) -> Result<LeaseManager, LeaseManagerError> {
    let (seconds, mut attempts) = (settings.lease_duration.as_secs(), 1);
    loop {
        let builder = LeaseManagerBuilder::new(client.clone(), &settings.name)
            .with_namespace(&settings.namespace)
            .with_identity(&settings.identity)
            .with_duration(seconds)
            .with_grace(seconds / 2);
        match builder.build().await {
            Err(error) if attempts < LEASE_ATTEMPTS => tracing::warn!(%error, "cannot read the Lease yet"),
            result => return result,
        }
        attempts += 1;
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
