//! The line that a finished request leaves in the log or the audit log.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use http::request::Parts;
use http::{HeaderValue, Method, StatusCode, Uri};

use super::metrics::Metrics;
use crate::access::without_secrets;
use crate::config::server::Server;
use crate::dav::UPLOADS;
use crate::web::{ClientAddress, Refusal, Response, Stored};

const CHANGES: [&str; 8] = ["PUT", "DELETE", "MKCOL", "COPY", "MOVE", "PROPPATCH", "LOCK", "UNLOCK"];

/// Queries and headers are left out, since they may hold secrets.
pub(super) struct RequestLog {
    began: Instant,
    method: Method,
    uri: Uri,
    destination: Option<HeaderValue>,
    client: IpAddr,
    pub(super) user: Option<Arc<str>>,
    /// The id of the link by which a visitor came.
    pub(super) link: Option<String>,
}

impl RequestLog {
    pub(super) fn begin(head: &Parts) -> Self {
        let (method, uri, destination) =
            (head.method.clone(), head.uri.clone(), head.headers.get("destination").cloned());
        Self {
            began: Instant::now(),
            method,
            uri,
            destination,
            client: ClientAddress::of(head).0,
            user: None,
            link: None,
        }
    }

    pub(super) fn finish(self, response: &Response, server: &Server, metrics: &Metrics) {
        let (outcome, took) = (response.status(), self.began.elapsed());
        metrics.record(&self.method, outcome, took);
        let (method, path, status) = (self.method.as_str(), self.uri.path(), outcome.as_u16());
        let stored = response.extensions().get::<Stored>().map(|stored| stored.0.as_str());
        let path = &*without_secrets(stored.unwrap_or(path));
        let (user, client) = (self.user.as_deref(), self.client);
        let reason = response.extensions().get::<Refusal>().map(|refusal| without_secrets(&refusal.reason));
        let destination = self.destination.and_then(|value| Uri::try_from(value.as_bytes()).ok());
        let to = destination
            .as_ref()
            .map(Uri::path)
            .map(|to| without_secrets(server.below_base(to).unwrap_or(to)));
        let (reason, to, link) = (reason.as_deref(), to.as_deref(), self.link.as_deref());
        if outcome.is_success() && link.is_some() {
            tracing::info!(target: "audit", event = "link_use", link, %client, method, path, status);
        } else if outcome.is_success()
            && (stored.is_some() || (CHANGES.contains(&method) && !path.starts_with(UPLOADS)))
        {
            tracing::info!(target: "audit", event = "change", user, %client, method, path, to, status);
        } else if outcome == StatusCode::TEMPORARY_REDIRECT {
            tracing::info!(target: "audit", event = "redirect", user, %client, method, path, status);
        } else if matches!(
            outcome,
            StatusCode::FORBIDDEN | StatusCode::TOO_MANY_REQUESTS | StatusCode::INSUFFICIENT_STORAGE
        ) {
            tracing::info!(target: "audit", event = "refusal", user, link, %client, method, path, to, status, reason);
        } else if outcome.is_server_error() {
            tracing::warn!(user, %client, method, path, to, status, reason, "request failed");
        } else {
            tracing::debug!(user, %client, method, path, status, reason, ?took, "request answered");
        }
    }
}
