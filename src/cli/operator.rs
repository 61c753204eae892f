//! `commgraph operator` and `commgraph cleanup`: the two commands that the chart runs.

use std::{io::IsTerminal, net::IpAddr};

use anyhow::{Context, ensure};
use clap::ValueEnum;
use kube::{Client, Config};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;

use crate::{
    api::duration::Duration,
    controller::context::Timing,
    operator::{self, Issuer, Settings, cleanup},
    traffic::Access,
};

/// Which installation this is, and how it logs.
#[derive(clap::Args)]
pub struct InstallFlags {
    /// The name of the operator's Deployment, Service, Lease and webhook configuration
    #[arg(long, default_value = "commgraph")]
    name: String,
    /// The operator's own namespace
    #[arg(long, env = "POD_NAMESPACE")]
    namespace: String,
    /// How log lines are written
    #[arg(long, value_enum, default_value_t = LogFormat::Json)]
    log_format: LogFormat,
    /// error, warn, info, debug or trace; or a filter such as info,commgraph::migration=debug
    #[arg(long, default_value = "info")]
    log_level: String,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Json,
    Text,
}

#[derive(clap::Args)]
pub struct OperatorArgs {
    #[command(flatten)]
    release: InstallFlags,
    /// This replica's name in the leader election
    #[arg(long, env = "POD_NAME")]
    identity: String,
    /// A namespace that the webhook skips, so that none of its pods can move; may be repeated
    #[arg(long, value_name = "NAME")]
    excluded_namespace: Vec<String>,
    /// Another name under which the stock scheduler runs; may be repeated
    #[arg(long, value_name = "NAME")]
    scheduler_name: Vec<String>,
    /// Let a CommGraph with `routing: Manage` set trafficDistribution. This needs the right to patch Services
    #[arg(long)]
    patch_services: bool,
    /// The address to listen on
    #[arg(long, env = "POD_IP", default_value = "127.0.0.1")]
    address: IpAddr,
    /// The webhook's port
    #[arg(long, default_value_t = 10250)]
    webhook_port: u16,
    /// The port of /healthz, /readyz and /metrics
    #[arg(long, default_value_t = 8080)]
    http_port: u16,
    /// Who makes the webhook's certificate
    #[arg(long, value_enum, default_value = "self")]
    certificates: Issuer,
    /// How long a certificate of the operator's own is valid. It is renewed with a third of that left
    #[arg(long, default_value = "8760h")]
    certificate_lifetime: Duration,
    /// How long a replacement must have been Ready, for the mesh to learn of it, before a move ends
    #[arg(long, default_value = "10s")]
    settle_time: Duration,
    /// How long a replacement may take to turn Ready before the move fails or rolls back
    #[arg(long, default_value = "5m")]
    move_timeout: Duration,
    /// How long a finished PodMigration is kept. One that a budget or cooldown needs is kept longer
    #[arg(long, default_value = "24h")]
    keep_finished: Duration,
    /// How long after the leader dies another replica takes over
    #[arg(long, default_value = "15s")]
    lease_duration: Duration,
    /// How often the traffic that a CommGraph has learnt is saved, for the next leader to carry on from
    #[arg(long, default_value = "5m")]
    checkpoint_interval: Duration,
}

pub fn run(args: OperatorArgs) -> anyhow::Result<()> {
    ensure!(args.lease_duration >= Duration::from_secs(2), "--lease-duration must be at least 2s");
    ensure!(args.certificate_lifetime >= Duration::from_secs(10), "--certificate-lifetime must be at least 10s");
    ensure!(args.move_timeout >= Duration::from_secs(1), "--move-timeout must be at least 1s");
    start_logging(&args.release)?;
    let settings = Settings {
        name: args.release.name,
        namespace: args.release.namespace,
        excluded_namespaces: args.excluded_namespace,
        scheduler_names: args.scheduler_name,
        patches_services: args.patch_services,
        identity: args.identity,
        address: args.address,
        webhook_port: args.webhook_port,
        http_port: args.http_port,
        issuer: args.certificates,
        certificate_lifetime: args.certificate_lifetime.0,
        lease_duration: args.lease_duration.0,
        checkpoint_interval: args.checkpoint_interval.0,
        timing: Timing {
            settle: args.settle_time.0,
            move_timeout: args.move_timeout.0,
            keep_finished: args.keep_finished.0,
        },
    };
    super::block_on(async {
        let (client, stop) = (client().await?, stop_on_signal()?);
        let access = Access::in_cluster(client.clone(), settings.namespace.clone())?;
        Ok(tokio::spawn(operator::run(client, access, settings, stop)).await??)
    })
}

pub fn clean_up(release: &InstallFlags) -> anyhow::Result<()> {
    start_logging(release)?;
    super::block_on(async { Ok(cleanup::cleanup(&client().await?, &release.namespace, &release.name).await?) })
}

/// The pod's own account, or the kubeconfig that `KUBECONFIG` names. A user's default one is never taken up by chance.
async fn client() -> anyhow::Result<Client> {
    let mut config = match std::env::var_os("KUBECONFIG") {
        Some(_) => Config::from_kubeconfig(&Default::default())
            .await
            .context("cannot read the kubeconfig that KUBECONFIG names")?,
        None => Config::incluster().context("this is not a pod: set KUBECONFIG to run outside the cluster")?,
    };
    // With retries, an eviction that a disruption budget refuses could land minutes later, on a stale plan.
    config.default_retry = false;
    Ok(Client::try_from(config)?)
}

fn stop_on_signal() -> anyhow::Result<CancellationToken> {
    let stop = CancellationToken::new();
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut signal, stop) = (signal(kind)?, stop.clone());
        tokio::spawn(async move {
            signal.recv().await;
            stop.cancel();
        });
    }
    Ok(stop)
}

fn start_logging(release: &InstallFlags) -> anyhow::Result<()> {
    let filter = EnvFilter::try_new(&release.log_level).context("--log-level")?;
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    match release.log_format {
        LogFormat::Json => logs.json().flatten_event(true).with_span_list(false).init(),
        LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
    }
    Ok(())
}
