//! What can go wrong in a store, and what the user is told of it.

use std::io;

use http::StatusCode;

use crate::base::web::Refusal;
use crate::state::DbError;

/// The causes in these variants are for the operator, and may name the store's address.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("there is no such file or folder")]
    Missing,
    #[error("another writer changed the file")]
    Changed,
    #[error("the range starts past the end of the file")]
    PastEnd,
    /// The caller must reach its goal in another way.
    #[error("the store has no such operation")]
    Unsupported,
    #[error("the store denied access: {0}")]
    Denied(String),
    #[error("the store is full: {0}")]
    Full(String),
    /// Trying again will not help.
    #[error("the store rejected the request: {0}")]
    Rejected(String),
    /// As `Rejected`, and perhaps only for a header or element that the store does not know.
    #[error("the store rejected the request: {0}")]
    NotUnderstood(String),
    /// A repeat was refused, and the attempt before it may have made the change.
    #[error("the reply to a change was lost")]
    ReplyLost,
    /// A change that fails in this way may have been made.
    #[error("the store is out of reach: {0}")]
    Unavailable(String),
    /// Reaches the user as it is.
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl StoreError {
    /// Why a `ByteStream` failed: a store's error if one fed it, else the sender's.
    pub(crate) fn of_body(error: io::Error) -> Self {
        error.downcast::<Self>().unwrap_or_else(|error| Refusal::broken_body(&error).into())
    }

    pub(crate) fn impossible_name() -> Self {
        Refusal::conflict("a link, or a name that the target cannot hold, was left where it is").into()
    }

    pub(crate) fn closed_folder() -> Self {
        let most = super::walk::MAX_DEPTH;
        Refusal::forbidden(format!(
            "the store does not let fedav read this folder, or it lies over {most} deep"
        ))
        .into()
    }

    pub(crate) fn in_the_way() -> Self {
        Refusal::conflict("another file or folder is in the way").into()
    }

    pub(crate) fn is_transient(&self) -> bool {
        match self {
            Self::Refused(refusal) => refusal.status == StatusCode::SERVICE_UNAVAILABLE,
            other => matches!(other, Self::Unavailable(_) | Self::ReplyLost),
        }
    }

    /// Counts "missing" as success, as a removal does.
    pub(crate) fn unless_missing(self) -> Result<(), Self> {
        if matches!(self, Self::Missing) { Ok(()) } else { Err(self) }
    }
}

impl From<StoreError> for io::Error {
    fn from(error: StoreError) -> Self {
        Self::other(error)
    }
}

impl From<tokio::task::JoinError> for StoreError {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        let (status, reason) = match &error {
            StoreError::Refused(refusal) => return refusal.clone(),
            StoreError::Missing => return Self::not_found(),
            StoreError::Changed => return Self::new(StatusCode::PRECONDITION_FAILED, error.to_string()),
            StoreError::PastEnd => return Self::new(StatusCode::RANGE_NOT_SATISFIABLE, error.to_string()),
            StoreError::Unsupported => return Self::forbidden(error.to_string()),
            StoreError::Denied(_) => (StatusCode::FORBIDDEN, "the store denied access"),
            StoreError::Full(_) => (StatusCode::INSUFFICIENT_STORAGE, "the store is full"),
            StoreError::Rejected(_) | StoreError::NotUnderstood(_) => {
                (StatusCode::BAD_GATEWAY, "the store rejected the request")
            }
            StoreError::Unavailable(_) | StoreError::ReplyLost => {
                (StatusCode::SERVICE_UNAVAILABLE, "the store is out of reach")
            }
        };
        tracing::warn!(error = ?error.to_string(), "a store failed");
        Self::new(status, reason)
    }
}

impl From<DbError> for StoreError {
    fn from(error: DbError) -> Self {
        Self::Refused(error.into())
    }
}
