//! What a cloud's error replies mean.

use http::StatusCode;

use super::xml;
use crate::base::outbound::describe;
use crate::store::StoreError;

/// These say nothing about the user: the operator's keys or clock are wrong.
const BAD_CREDENTIALS: [&str; 6] = [
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "ExpiredToken",
    "InvalidToken",
    "RequestTimeTooSkewed",
    "AuthenticationFailed",
];

/// A failed attempt.
pub(super) struct FailedTry {
    pub(super) error: StoreError,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Another attempt would end the same way.
    Final,
    /// The store asked for patience, and did nothing.
    Busy,
    Unreachable,
    /// The store may have done what was asked.
    Broken,
    /// As `Broken`, after a long wait.
    Silent,
}

impl FailedTry {
    pub(super) fn silent() -> Self {
        Self { error: StoreError::Unavailable("it did not answer in time".into()), kind: Kind::Silent }
    }

    pub(super) fn of_connection(error: reqwest::Error) -> Self {
        let kind = match (error.is_timeout(), error.is_connect()) {
            (true, _) => Kind::Silent,
            (_, true) => Kind::Unreachable,
            _ => Kind::Broken,
        };
        Self { error: StoreError::Unavailable(describe(&error.without_url())), kind }
    }

    pub(super) fn of_provider(error: StoreError) -> Self {
        let kind = if matches!(error, StoreError::Unavailable(_)) { Kind::Broken } else { Kind::Final };
        Self { error, kind }
    }

    pub(super) fn of_reply(status: StatusCode, body: &[u8]) -> Self {
        let [code, message] = xml::fields(body, "Error", ["Code", "Message"]).unwrap_or_default();
        let message: String = message.lines().next().unwrap_or("").chars().take(200).collect();
        let cause = format!("{} {code} {message}", status.as_u16()).trim_end().to_owned();
        let (error, kind) = match (status.as_u16(), code.as_str()) {
            // A missing bucket, or some proxy's error page, is not a missing file.
            (404, "NoSuchKey" | "BlobNotFound" | "NoSuchUpload" | "CannotVerifyCopySource") => {
                (StoreError::Missing, Kind::Final)
            }
            (404, _) if body.is_empty() => (StoreError::Missing, Kind::Final),
            (304 | 412, _) | (409, "BlobAlreadyExists") => (StoreError::Changed, Kind::Final),
            (416, _) => (StoreError::PastEnd, Kind::Final),
            (507, _) | (_, "QuotaExceeded" | "EntityTooLarge") => (StoreError::Full(cause), Kind::Final),
            (429 | 503, _)
            | (_, "ConditionalRequestConflict" | "OperationAborted" | "PendingCopyOperation") => {
                (StoreError::Unavailable(cause), Kind::Busy)
            }
            (501, _) | (400, "NotImplemented" | "InvalidArgument" | "InvalidRequest" | "MalformedXML") => {
                (StoreError::NotUnderstood(cause), Kind::Final)
            }
            (200 | 408 | 500.., _) | (_, "RequestTimeout") => (StoreError::Unavailable(cause), Kind::Broken),
            // Another upload to the same blob was committed first, which discards this one's blocks.
            (300..=399 | 401 | 404, _) | (_, "InvalidBlockList") => {
                (StoreError::Unavailable(cause), Kind::Final)
            }
            (_, code) if BAD_CREDENTIALS.contains(&code) => (StoreError::Unavailable(cause), Kind::Final),
            (403, _) => (StoreError::Denied(cause), Kind::Final),
            _ => (StoreError::Rejected(cause), Kind::Final),
        };
        Self { error, kind }
    }
}

/// Finds the transport's verdict inside object_store's error. Without one, the reply made no sense to it.
impl From<object_store::Error> for StoreError {
    fn from(error: object_store::Error) -> Self {
        let first: &(dyn std::error::Error + 'static) = &error;
        let verdict =
            std::iter::successors(Some(first), |error| error.source()).find_map(|cause| cause.downcast_ref());
        match (verdict, &error) {
            (Some(verdict), _) => Self::clone(verdict),
            (None, object_store::Error::NotFound { .. }) => Self::Missing,
            (None, _) => Self::Unavailable(error.to_string()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(status: u16, code: &str) -> StoreError {
        let body = format!("<?xml version='1.0'?><Error><Code>{code}</Code></Error>");
        FailedTry::of_reply(StatusCode::from_u16(status).unwrap(), body.as_bytes()).error
    }

    #[test]
    fn only_a_missing_key_is_a_missing_file() {
        assert!(matches!(verdict(404, "NoSuchKey"), StoreError::Missing));
        assert!(verdict(404, "NoSuchBucket").is_transient());
        assert!(FailedTry::of_reply(StatusCode::NOT_FOUND, b"<html>no route</html>").error.is_transient());
    }

    #[test]
    fn wrong_keys_are_not_the_users_fault() {
        assert!(verdict(403, "SignatureDoesNotMatch").is_transient());
        assert!(matches!(verdict(403, "AccessDenied"), StoreError::Denied(_)));
        assert!(matches!(verdict(403, "QuotaExceeded"), StoreError::Full(_)));
    }
}
