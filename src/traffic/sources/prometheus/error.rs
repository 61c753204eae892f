//! Why a Prometheus gave no traffic, in words that say what to do.

use http::StatusCode;

use crate::{
    api::{comm_graph::Metric, source::Preset},
    traffic::{
        access::FetchError,
        credentials::CredentialsError,
        formats::{origin::SUMMED, query_reply::ReplyError},
        resolve::{clusters::SeveralClusters, flow_counter::TooManyEdges},
    },
};

/// A Prometheus source that cannot be read. No variant holds a credential.
#[derive(Debug, thiserror::Error)]
pub enum PrometheusError {
    /// The URL is not one that we send credentials to.
    #[error("the URL must be http:// or https://, with no user, password or query; credentials go in a Secret")]
    Url,
    /// A key of `matchLabels` could change the query's meaning.
    #[error("{0:?} is not a Prometheus label name")]
    LabelName(String),
    #[error("a query needs labels, to say which of its labels name the two ends")]
    NoLabels,
    #[error("{0:?} counts no {unit}; use the other metric", unit = .1.unit())]
    NoSuchMetric(Preset, Metric),
    #[error(transparent)]
    Credentials(#[from] CredentialsError),
    #[error("cannot sign the request for AWS: {0}")]
    Signing(String),
    #[error("it answered HTTP {0}; check the region, and that the IAM role may call aps:QueryMetrics on the workspace")]
    NotAllowed(StatusCode),
    #[error("cannot set up TLS ({0}); put the server's CA in the Secret's ca.crt")]
    Tls(String),
    #[error("{0}; {advice}", advice = advice(.0))]
    Fetch(#[from] FetchError),
    #[error("it did not answer in time; check its load and any network policy, or lengthen the interval")]
    TimedOut,
    #[error("it answered with an HTML page; check the URL's path, and any proxy or login in front of it")]
    Html,
    #[error("{0}; {advice}", advice = reply_advice(.0))]
    Reply(ReplyError),
    #[error("{0} series are NaN, negative or past the limit of 2^53; check the query and the counters behind it")]
    NotANumber(usize),
    /// The series do not name their ends.
    #[error("{0}")]
    Unlabelled(String),
    #[error(transparent)]
    SeveralClusters(#[from] SeveralClusters),
    #[error(
        "its series name pods that this cluster does not have, such as {0}, so they may be of another cluster; check the \
         URL and the tenant, or choose the series with matchLabels"
    )]
    OtherPods(String),
    /// A rate of these counters could be wrong by any factor.
    #[error("{SUMMED}")]
    Summed,
    #[error("it has no series of {0}; check that it scrapes the mesh, and the preset, metric, tenant and matchLabels")]
    NoCounters(String),
    /// The counters are there, but none that we can use.
    #[error(
        "it has no edge of the selected pods with two samples in the window; check that it scrapes them, or set a \
         longer window or a delay"
    )]
    NoEdges,
    #[error("the query gave no series; check its metric's name, and that the window holds several scrapes")]
    EmptyQuery,
    #[error(transparent)]
    TooManyEdges(#[from] TooManyEdges),
    #[error("the range has more steps than the limit of {0}; use a longer step")]
    TooManySteps(u32),
}

fn advice(error: &FetchError) -> &'static str {
    match error {
        FetchError::Connection(cause) if cause.contains("certificate") => {
            "check ca.crt in the Secret, and the host name"
        }
        FetchError::Connection(_) => "check the URL, that the server is up, and any network policy",
        FetchError::TooLarge(_) => {
            "select fewer namespaces, name your cluster in matchLabels, or use a query that sums by workload"
        }
        FetchError::Status(StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
            "check the credentials and tenant in secretRef, and any authorisation policy"
        }
        FetchError::Status(status) if status.is_redirection() => "redirects are not followed, so give the final URL",
        FetchError::Status(status) if status.is_client_error() => "check the URL's path: /api/v1/query is added to it",
        FetchError::Status(_) => "check the server, and any proxy in front of it",
    }
}

fn reply_advice(error: &ReplyError) -> &'static str {
    match error {
        ReplyError::Foreign | ReplyError::Damaged(_) => "check the URL and the query",
        ReplyError::Refused(_) => "check the query and the server's limits",
        ReplyError::Partial(_) => "it will be read again when the store is whole",
    }
}
