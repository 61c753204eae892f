//! How this process reaches pods and Secrets: directly in the operator, and through the API server from a laptop.

use std::{error::Error, net::SocketAddr, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use http::StatusCode;
use http_body_util::BodyExt;
use k8s_openapi::api::core::v1::Secret;
use kube::{Api, ResourceExt};
use reqwest::{Certificate, ClientBuilder, redirect};

use super::{
    credentials::{Credentials, CredentialsError},
    inventory::PodInfo,
};
use crate::{
    api::{keys, source::SecretRef},
    format::excerpt,
};

/// The means to reach a cluster's sources. Cheap to clone.
#[derive(Clone)]
pub struct Access {
    /// The client, and the namespace that holds our Secrets.
    cluster: Option<(kube::Client, String)>,
    proxies: bool,
    http: reqwest::Client,
    credentials: Arc<Credentials>,
}

/// A request that gave no whole reply.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FetchError {
    #[error("the connection failed: {0}")]
    Connection(String),
    #[error("it answered HTTP {0}")]
    Status(StatusCode),
    #[error("its reply is larger than the limit of {} MiB", .0 >> 20)]
    TooLarge(usize),
}

/// A reply's body, unpacked.
pub(super) struct Body {
    chunks: BoxStream<'static, Result<Bytes, FetchError>>,
    limit: usize,
    length: usize,
}

impl Access {
    /// For the operator: scrapes pods at their own addresses, and reads Secrets in `namespace`.
    pub fn in_cluster(client: kube::Client, namespace: String) -> Result<Self, reqwest::Error> {
        Ok(Self { cluster: Some((client, namespace)), ..Self::without_cluster()? })
    }

    /// For the command line: scrapes pods by way of `pods/proxy`, and reads Secrets in `namespace`.
    pub fn through_api_server(client: kube::Client, namespace: String) -> Result<Self, reqwest::Error> {
        Ok(Self { proxies: true, ..Self::in_cluster(client, namespace)? })
    }

    /// For a source that is given by its URL. It can read no Secret.
    pub fn without_cluster() -> Result<Self, reqwest::Error> {
        // A scrape goes to its pod and nowhere else. It needs no root certificates, and the image has none. And an idle
        // connection to each of 30,000 pods would cost more than it saves.
        let http = client_builder().no_proxy().tls_certs_only([]).pool_max_idle_per_host(0).build()?;
        Ok(Self { cluster: None, proxies: false, http, credentials: Arc::default() })
    }

    /// Sets the credentials for a Prometheus that names no Secret.
    #[must_use]
    pub fn with_credentials(self, credentials: Credentials) -> Self {
        Self { credentials: Arc::new(credentials), ..self }
    }

    /// Whether scrapes go through the API server.
    pub(super) fn proxies(&self) -> bool {
        self.proxies
    }

    /// Reads the Secret anew each time, so that a rotated token is used at once. Whoever writes a CommGraph chooses the
    /// URL, so a Secret is sent only if its own label allows that.
    pub(super) async fn credentials(&self, secret: Option<&SecretRef>) -> Result<Credentials, CredentialsError> {
        let Some(SecretRef { name }) = secret else { return Ok((*self.credentials).clone()) };
        let failed = |cause: String| CredentialsError::Unreadable(format!("the Secret {name}"), cause);
        let (client, namespace) = self.cluster.as_ref().ok_or_else(|| failed("there is no cluster".to_owned()))?;
        let secret = Api::<Secret>::namespaced(client.clone(), namespace).get(name).await.map_err(|error| {
            failed(match error {
                kube::Error::Api(status) if status.code == 404 => format!("create it in the namespace {namespace}"),
                kube::Error::Api(status) if status.code == 403 => format!("allow `get` on it in {namespace}"),
                // Any other error may quote what the API server sent, which is the Secret.
                _ => "the API server gave no usable answer".to_owned(),
            })
        })?;
        if secret.labels().get(keys::CREDENTIALS).is_none_or(|value| value != "true") {
            let remedy = format!("kubectl label secret {name} -n {namespace} {}=true", keys::CREDENTIALS);
            return Err(failed(format!("it has not opted in; if any CommGraph may send it, run `{remedy}`")));
        }
        let data = secret.data.unwrap_or_default();
        Credentials::from_keys(&format!("the Secret {name}"), |key| data.get(key).map(|value| value.0.clone()))
    }

    /// Starts a `GET` of `path` from a pod's proxy at `address`.
    pub(super) async fn scrape(
        &self,
        pod: &PodInfo,
        address: SocketAddr,
        path: &str,
        limit: usize,
    ) -> Result<Body, FetchError> {
        if let Some((client, _)) = self.cluster.as_ref().filter(|_| self.proxies) {
            let (namespace, name, port) = (&pod.workload.namespace, &pod.name, address.port());
            let request = http::Request::get(format!("/api/v1/namespaces/{namespace}/pods/{name}:{port}/proxy{path}"));
            let response = client.send(request.body(kube::client::Body::empty()).map_err(connection)?).await;
            let response = response.map_err(connection)?;
            // The API server checks the caller's rights and finds the pod, and then proxies to no loopback address. A
            // pod that has one is on this machine, as the test cluster's are.
            if response.status() != StatusCode::BAD_REQUEST || !address.ip().is_loopback() {
                successful(response.status())?;
                let chunks = response.into_body().into_data_stream().map_err(connection).boxed();
                return Ok(Body { chunks, limit, length: 0 });
            }
        }
        let response = self.http.get(format!("http://{address}{path}")).send().await.map_err(connection)?;
        successful(response.status()).map(|()| Body::of(response, limit))
    }
}

impl Body {
    /// The body of `response`, which fails past `limit` bytes.
    pub fn of(response: reqwest::Response, limit: usize) -> Self {
        Self { chunks: response.bytes_stream().map_err(connection).boxed(), limit, length: 0 }
    }

    /// The next bytes, or `None` at the end.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, FetchError> {
        let chunk = self.chunks.try_next().await?;
        self.length += chunk.as_ref().map_or(0, Bytes::len);
        if self.length > self.limit { Err(FetchError::TooLarge(self.limit)) } else { Ok(chunk) }
    }

    pub async fn whole(mut self) -> Result<Vec<u8>, FetchError> {
        let mut bytes = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes)
    }
}

/// Fetches a proxy's metrics from a URL, such as a port-forward.
pub async fn download(url: &str) -> Result<String, FetchError> {
    let builder = client_builder().no_proxy().timeout(Duration::from_secs(30));
    let builder =
        if url.starts_with("https:") { trust_public_authorities(builder) } else { builder.tls_certs_only([]) };
    let response = builder.build().map_err(connection)?.get(url).send().await.map_err(connection)?;
    if !response.status().is_success() {
        return Err(FetchError::Status(response.status()));
    }
    Ok(String::from_utf8_lossy(&Body::of(response, 64 << 20).whole().await?).into_owned())
}

/// What every client of ours has in common: it follows no redirect, and unpacks gzip.
pub(super) fn client_builder() -> ClientBuilder {
    let agent = concat!("commgraph/", env!("CARGO_PKG_VERSION"));
    reqwest::Client::builder().user_agent(agent).redirect(redirect::Policy::none()).gzip(true)
}

/// Trusts Mozilla's list of authorities beside the system's own, since the image has none.
pub(super) fn trust_public_authorities(client: ClientBuilder) -> ClientBuilder {
    client.tls_certs_merge(
        webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().filter_map(|der| Certificate::from_der(der).ok()),
    )
}

fn successful(status: StatusCode) -> Result<(), FetchError> {
    if status == StatusCode::OK { Ok(()) } else { Err(FetchError::Status(status)) }
}

/// Keeps the innermost cause. The outer ones only say that a request failed, and repeat its URL.
pub(super) fn connection(error: impl Error + 'static) -> FetchError {
    let chain = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    FetchError::Connection(excerpt(&chain.last().map(ToString::to_string).unwrap_or_default(), 200))
}
