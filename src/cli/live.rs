//! Reaches a live cluster, by kubectl's own flags and kubeconfig rules.

use std::path::PathBuf;

use anyhow::Context;
use kube::{
    Client, Config,
    config::{KubeConfigOptions, Kubeconfig},
};

use crate::{api::duration::Duration, cluster::load::Loaded};

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
#[group(id = "connection")]
pub struct Connection {
    /// The kubeconfig file [default: $KUBECONFIG, or ~/.kube/config]
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// The kubeconfig context to use
    #[arg(long, value_name = "NAME")]
    context: Option<String>,
    /// The kubeconfig cluster to use
    #[arg(long, value_name = "NAME")]
    cluster: Option<String>,
    /// The kubeconfig user to use
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// The API server's address
    #[arg(short, long, value_name = "URL")]
    server: Option<http::Uri>,
    /// A bearer token for the API server
    #[arg(long)]
    token: Option<String>,
    /// The user to impersonate
    #[arg(long = "as", value_name = "USER")]
    impersonate: Option<String>,
    /// A group to impersonate; may be repeated
    #[arg(long = "as-group", value_name = "GROUP")]
    impersonate_groups: Vec<String>,
    /// Do not check the API server's certificate
    #[arg(long)]
    insecure_skip_tls_verify: bool,
    /// How long to wait for the API server's answer to one request
    #[arg(long, value_name = "DURATION", default_value = "1m")]
    request_timeout: Duration,
}

/// A cluster, as it was when it was listed.
pub struct Live {
    /// Its default namespace is the kubeconfig context's.
    pub client: Client,
    pub loaded: Loaded,
}

impl Connection {
    /// Connects, and lists everything that a plan needs.
    pub async fn load(&self) -> anyhow::Result<Live> {
        let client = self.client().await?;
        let loaded = Loaded::from_cluster(&client).await?;
        Ok(Live { client, loaded })
    }

    pub async fn client(&self) -> anyhow::Result<Client> {
        let mut config = self
            .config()
            .await
            .context("cannot find a cluster; name one with --kubeconfig, or read saved files with -f")?;
        config.cluster_url = self.server.clone().unwrap_or(config.cluster_url);
        config.accept_invalid_certs |= self.insecure_skip_tls_verify;
        config.read_timeout = Some(self.request_timeout.0).filter(|timeout| !timeout.is_zero());
        if let Some(token) = &self.token {
            config.auth_info = kube::config::AuthInfo { token: Some(token.clone().into()), ..Default::default() };
        }
        if let Some(user) = &self.impersonate {
            config.auth_info.impersonate = Some(user.clone());
            config.auth_info.impersonate_groups = Some(self.impersonate_groups.clone());
        }
        Ok(Client::try_from(config)?)
    }

    async fn config(&self) -> anyhow::Result<Config> {
        let options =
            KubeConfigOptions { context: self.context.clone(), cluster: self.cluster.clone(), user: self.user.clone() };
        let kubeconfig = match (&self.kubeconfig, Kubeconfig::read()) {
            (Some(path), _) => Kubeconfig::read_from(path)?,
            (None, Ok(kubeconfig)) => kubeconfig,
            (None, Err(error)) => {
                let bare = self.server.clone().map(Config::new);
                return Ok(bare.or_else(|| Config::incluster().ok()).ok_or(error)?);
            }
        };
        Ok(Config::from_custom_kubeconfig(kubeconfig, &options).await?)
    }
}
