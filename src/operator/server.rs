//! The two servers of every replica: health and metrics in plain HTTP, and the webhook over TLS.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use axum::{
    Json, Router,
    extract::{DefaultBodyLimit, State},
    http::{StatusCode, header},
    response::IntoResponse,
    routing::{get, post},
    serve::ListenerExt,
};
use k8s_openapi::api::core::v1::Pod;
use kube::core::admission::AdmissionReview;
use tls_listener::TlsListener;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::{OperatorError, certificate::Certificate, metrics::Metrics};
use crate::{
    cluster::cache::watch::Cache,
    steering::{reconcile::Steering, webhook},
};

/// The API server takes no larger object.
const MAX_REVIEW_BYTES: usize = 4 << 20;

#[derive(Clone)]
pub struct ServerState {
    pub cache: Cache,
    pub steering: Arc<Steering>,
    pub certificate: Arc<Certificate>,
    pub metrics: Arc<Metrics>,
    pub stop: CancellationToken,
}

async fn bind(address: SocketAddr) -> Result<TcpListener, OperatorError> {
    TcpListener::bind(address).await.map_err(|source| OperatorError::Listen { address, source })
}

/// Binds the address, and returns the work of serving it.
pub async fn http(
    address: SocketAddr,
    state: ServerState,
) -> Result<impl Future<Output = io::Result<()>>, OperatorError> {
    let routes = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics));
    let routes = routes.with_state(state);
    // `kubectl port-forward` dials localhost inside the pod. Nothing else depends on it, so a failure is no error.
    if !address.ip().is_loopback()
        && !address.ip().is_unspecified()
        && let Ok(listener) = bind((Ipv4Addr::LOCALHOST, address.port()).into()).await
    {
        tokio::spawn(axum::serve(listener, routes.clone()).into_future());
    }
    Ok(axum::serve(bind(address).await?, routes).into_future())
}

/// Binds the address, and returns the work of serving it until `close` is cancelled.
pub async fn webhook(
    address: SocketAddr,
    state: ServerState,
    close: CancellationToken,
) -> Result<impl Future<Output = io::Result<()>>, OperatorError> {
    let provider = rustls::crypto::CryptoProvider::get_default().expect("a provider is installed at start-up");
    let config = rustls::ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .expect("the provider supports the default versions of TLS")
        .with_no_client_auth()
        .with_cert_resolver(state.certificate.clone());
    let listener = TlsListener::new(TlsAcceptor::from(Arc::new(config)), bind(address).await?);
    // Nagle's algorithm would add 40 ms to a pod's creation. Without this it is only slower.
    let listener = listener.tap_io(|stream| drop(stream.get_ref().0.set_nodelay(true)));
    let routes = Router::new().route("/mutate", post(mutate)).layer(DefaultBodyLimit::max(MAX_REVIEW_BYTES));
    Ok(axum::serve(listener, routes.with_state(state)).with_graceful_shutdown(close.cancelled_owned()).into_future())
}

async fn ready(State(state): State<ServerState>) -> impl IntoResponse {
    let stopping = state.stop.is_cancelled().then(|| "stopping".to_owned());
    let uncertified = || (!state.certificate.is_loaded()).then(|| "the webhook has no certificate yet".to_owned());
    match stopping.or_else(|| state.cache.staleness()).or_else(uncertified) {
        Some(why) => (StatusCode::SERVICE_UNAVAILABLE, why + "\n"),
        None => (StatusCode::OK, "ok\n".to_owned()),
    }
}

async fn metrics(State(state): State<ServerState>) -> impl IntoResponse {
    let text = state.metrics.encode(state.cache.cluster().gated_pods().count(), state.cache.staleness().is_some());
    ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
}

async fn mutate(State(state): State<ServerState>, body: String) -> impl IntoResponse {
    let review = serde_json::from_str::<AdmissionReview<Pod>>(&body);
    review
        .map(|review| {
            Json(webhook::review(&state.cache.cluster(), |workload| state.steering.objection(workload), review))
        })
        .map_err(|error| (StatusCode::BAD_REQUEST, error.to_string()))
}
