//! An HTTP error with a one-line reason for the user.

use std::io;
use std::time::Duration;

use http::StatusCode;
use http::header::{RETRY_AFTER, WWW_AUTHENTICATE};

use super::{Response, TEXT, reply, set_header};
use crate::base::path::NOTHING_HERE;

pub(crate) type Result<T, E = Refusal> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{reason}")]
pub(crate) struct Refusal {
    pub(crate) status: StatusCode,
    pub(crate) reason: String,
    pub(crate) retry_after: Option<Duration>,
}

impl Refusal {
    pub(crate) fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        let retry_after = (status == StatusCode::SERVICE_UNAVAILABLE).then_some(Duration::from_secs(5));
        Self { status, reason: reason.into(), retry_after }
    }

    pub(crate) fn bad_request(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, reason)
    }

    pub(crate) fn unauthorized(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, reason)
    }

    pub(crate) fn forbidden(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, reason)
    }

    pub(crate) fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, NOTHING_HERE)
    }

    pub(crate) fn conflict(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, reason)
    }

    pub(crate) fn unavailable(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, reason)
    }

    pub(crate) fn too_many(reason: impl Into<String>, retry_after: Duration) -> Self {
        Self { retry_after: Some(retry_after), ..Self::new(StatusCode::TOO_MANY_REQUESTS, reason) }
    }

    pub(crate) fn broken_body(error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::TimedOut => Self::new(StatusCode::REQUEST_TIMEOUT, error.to_string()),
            _ => Self::bad_request(format!("the request body broke off: {error}")),
        }
    }

    /// The reply. It carries the refusal as an extension, for the log.
    pub(crate) fn into_response(self) -> Response {
        let line = self.reason.replace(char::is_control, " ");
        let mut response = reply(self.status, TEXT, format!("{line}\n"));
        if let Some(wait) = self.retry_after {
            set_header(&mut response, RETRY_AFTER, wait.as_secs().max(1));
        }
        if self.status == StatusCode::UNAUTHORIZED {
            set_header(&mut response, WWW_AUTHENTICATE, r#"Basic realm="fedav", charset="UTF-8""#);
        }
        response.extensions_mut().insert(self);
        response
    }
}
