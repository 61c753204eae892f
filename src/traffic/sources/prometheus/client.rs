//! Sends queries to the Prometheus HTTP API.

use std::{net::IpAddr, time::Duration};

use http::StatusCode;
use jiff::Timestamp;
use reqwest::Url;

use super::{PrometheusError, sigv4::Signer};
use crate::{
    api::source::Prometheus,
    format::excerpt,
    traffic::{
        access::{Body, FetchError, client_builder, connection},
        credentials::Credentials,
        formats::{
            exposition::SeriesLabels,
            query_reply::{self, Point, ReplyError},
        },
    },
};

/// The most bytes of one reply.
const MAX_REPLY: usize = 64 << 20;

/// One server, and the means to be let in.
pub struct Client {
    http: reqwest::Client,
    url: Url,
    signer: Option<Signer>,
    /// What it was built with.
    pub credentials: Credentials,
}

/// The times at which a query is evaluated: `count` of them, `step` apart, up to `end`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    /// The last time.
    pub end: Timestamp,
    /// The span of traffic that each time stands for, and ends.
    pub step: Duration,
    /// At least 1.
    pub count: u32,
}

impl Steps {
    /// The time of step `position`, from 0.
    pub fn time(&self, position: u32) -> Timestamp {
        self.end.checked_sub(self.step * (self.count - 1 - position)).unwrap_or(Timestamp::MIN)
    }

    /// The step that a point at `seconds` belongs to. A query frontend may have shifted it to a multiple of the step.
    pub fn position(&self, seconds: f64) -> Option<usize> {
        let position = ((seconds - self.time(0).as_duration().as_secs_f64()) / self.step.as_secs_f64() - 0.01).ceil();
        (0.0..f64::from(self.count)).contains(&position).then_some(position as usize)
    }
}

impl Client {
    /// A client of the server that `settings` name.
    pub fn new(settings: &Prometheus, credentials: Credentials) -> Result<Self, PrometheusError> {
        let url = parse_url(&settings.url).ok_or(PrometheusError::Url)?;
        let signer = settings.sigv4.as_ref().map(|sigv4| Signer::new(&sigv4.region)).transpose()?;
        if signer.is_some() && credentials.authorizes() {
            return Err(PrometheusError::Signing(
                "the credentials have a token or a username too; keep one".to_owned(),
            ));
        }
        // A port-forward is never behind the environment's proxy.
        let builder = if is_local(&url) { client_builder().no_proxy() } else { client_builder() };
        let http = credentials.secure(builder, url.scheme() == "https").build();
        let http = http.map_err(|error| match connection(error) {
            FetchError::Connection(cause) => PrometheusError::Tls(cause),
            other => other.into(),
        })?;
        Ok(Self { http, url, signer, credentials })
    }

    /// Evaluates `query`, and hands each series to `visit`. Says how many there were.
    pub async fn query(
        &self,
        query: &str,
        steps: Steps,
        visit: impl FnMut(&SeriesLabels<'_>, Vec<Point>),
    ) -> Result<usize, PrometheusError> {
        let seconds = |time: Timestamp| format!("{:.3}", time.as_duration().as_secs_f64());
        // Thanos answers with what it has unless told not to. Other servers ignore the parameter.
        let mut form = vec![("query", query.to_owned()), ("partial_response", "false".to_owned())];
        let endpoint = if steps.count == 1 {
            form.push(("time", seconds(steps.end)));
            "query"
        } else {
            let step = format!("{:.3}", steps.step.as_secs_f64());
            form.extend([("start", seconds(steps.time(0))), ("end", seconds(steps.end)), ("step", step)]);
            "query_range"
        };
        let url = format!("{}/api/v1/{endpoint}", self.url.as_str().trim_end_matches('/'));
        let mut request = self.credentials.sign(self.http.post(url)).form(&form).build().map_err(connection)?;
        if let Some(signer) = &self.signer {
            signer.sign(&mut request).await?;
        }
        let response = self.http.execute(request).await.map_err(connection)?;
        let status = response.status();
        let body = Body::of(response, MAX_REPLY).whole().await?;
        match query_reply::parse(&body, visit) {
            _ if self.signer.is_some() && matches!(status.as_u16(), 401 | 403) => {
                Err(PrometheusError::NotAllowed(status))
            }
            Err(error @ ReplyError::Refused(_)) if !matches!(status.as_u16(), 401 | 403) => Err(self.quoting(error)),
            _ if status != StatusCode::OK => Err(FetchError::Status(status).into()),
            Err(_) if body.trim_ascii_start().starts_with(b"<") => Err(PrometheusError::Html),
            Err(error) => Err(self.quoting(error)),
            Ok(reply) => Ok(reply.series),
        }
    }

    /// The server's words reach status and logs, so they are cut short and cleared of credentials.
    fn quoting(&self, mut error: ReplyError) -> PrometheusError {
        if let ReplyError::Damaged(text) | ReplyError::Refused(text) | ReplyError::Partial(text) = &mut error {
            *text = excerpt(&self.credentials.redact(text), 300);
        }
        PrometheusError::Reply(error)
    }
}

/// A URL that is safe to show: it has no user, password or query.
pub fn parse_url(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok()?;
    let is_bare = url.username().is_empty() && url.password().is_none() && url.query().or(url.fragment()).is_none();
    (is_bare && matches!(url.scheme(), "http" | "https")).then_some(url)
}

/// Whether the URL is of this machine, as a port-forward's is.
pub fn is_local(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}
