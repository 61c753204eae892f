//! kubectl's own flags and kubeconfig rules, for reaching a live cluster.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use kube::{
    Client, Config,
    config::{AuthInfo, KubeConfigOptions, Kubeconfig},
};
use rustls::pki_types::{
    CertificateDer,
    pem::{self, PemObject},
};

use crate::api::duration::Duration;

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct ConnectionFlags {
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
    #[arg(long = "as-group", value_name = "GROUP", requires = "impersonate")]
    impersonate_groups: Vec<String>,
    /// The certificate of the authority that signed the API server's
    #[arg(long, value_name = "FILE", conflicts_with = "insecure_skip_tls_verify")]
    certificate_authority: Option<PathBuf>,
    /// A client certificate for the API server
    #[arg(long, value_name = "FILE", requires = "client_key")]
    client_certificate: Option<String>,
    /// That certificate's key
    #[arg(long, value_name = "FILE", requires = "client_certificate")]
    client_key: Option<String>,
    /// The name to expect in the API server's certificate [default: the host of its address]
    #[arg(long, value_name = "NAME")]
    tls_server_name: Option<String>,
    /// Do not check the API server's certificate
    #[arg(long)]
    insecure_skip_tls_verify: bool,
    /// How long to wait for the API server's answer to one request
    #[arg(long, value_name = "DURATION", default_value = "1m")]
    request_timeout: Duration,
}

impl ConnectionFlags {
    /// Its default namespace is the kubeconfig context's.
    pub async fn client(&self) -> anyhow::Result<Client> {
        let mut config = self
            .config()
            .await
            .context("cannot find a cluster; name one with --kubeconfig, or read saved files with -f")?;
        config.cluster_url = self.server.clone().unwrap_or(config.cluster_url);
        config.accept_invalid_certs |= self.insecure_skip_tls_verify;
        config.read_timeout = Some(self.request_timeout.0).filter(|timeout| !timeout.is_zero());
        config.tls_server_name = self.tls_server_name.clone().or(config.tls_server_name);
        if let Some(path) = &self.certificate_authority {
            let read = || CertificateDer::pem_file_iter(path)?.map(|it| it.map(|der| der.to_vec())).collect();
            let certificates: Result<Vec<_>, pem::Error> = read();
            let certificates = certificates.with_context(|| format!("cannot read {}", path.display()))?;
            ensure!(!certificates.is_empty(), "{} holds no certificate in PEM", path.display());
            (config.root_cert, config.root_cert_file) = (Some(certificates), None);
            config.accept_invalid_certs = false;
        }
        if self.token.is_some() || self.client_certificate.is_some() {
            config.auth_info = AuthInfo {
                token: self.token.clone().map(Into::into),
                client_certificate: self.client_certificate.clone(),
                client_key: self.client_key.clone(),
                ..AuthInfo::default()
            };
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
