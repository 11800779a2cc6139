//! What can go wrong in a store, and what the user is told of it.

use std::io;
use std::sync::Arc;

use super::MAX_WALK_DEPTH;
use crate::base::path::NOTHING_HERE;
use crate::state::DbError;

pub(super) type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Its text is for the operator, and may name the store's address. Users get that of `report`.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) enum StoreError {
    #[error("there is no such file or folder")]
    Missing,
    #[error("another writer changed the file")]
    Changed,
    #[error("another writer removed a file before it was copied")]
    Removed,
    #[error("it is locked at the provider")]
    Locked,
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
    /// As `Unavailable`, where the trouble is not the store's own.
    Interrupted(String),
    /// Fails until the operator follows the `advice`, which users are told too.
    #[error("{advice} (the store answered {cause})")]
    Misconfigured {
        advice: String,
        cause: String,
    },
    #[error("the store no longer has the upload's parts; send the file again")]
    UploadLost,
    /// A copy that the store may still make, but that took it too long.
    #[error("the store's own copy did not finish")]
    CopyStalled,
    #[error("what the store sent does not match the file's checksum")]
    Corrupt,
    /// This user cannot open the store, or fedav cannot read a tree.
    Closed(String),
    InTheWay(String),
    NameTooLong(String),
    /// The sender of an upload failed.
    #[error("the request body broke off: {0}")]
    Body(Arc<io::Error>),
}

/// A mistake in one key of a mount, such as `options.endpoint`.
pub(super) struct BadKey(pub(super) String, pub(super) String);

impl StoreError {
    /// Why a `ByteStream` failed: a store's error if one fed it, else the sender's.
    pub(crate) fn of_body(error: io::Error) -> Self {
        error.downcast::<Self>().unwrap_or_else(|error| Self::Body(error.into()))
    }

    pub(crate) fn impossible_name() -> Self {
        Self::InTheWay("a link, or a name that the target cannot hold, was left where it is".into())
    }

    pub(crate) fn closed_folder() -> Self {
        Self::Closed(format!(
            "the store does not let fedav read this folder, or it lies over {MAX_WALK_DEPTH} deep"
        ))
    }

    pub(super) fn archived() -> Self {
        Self::Closed("the file is in the store's archive; the operator must restore it there first".into())
    }

    pub(crate) fn in_the_way() -> Self {
        Self::InTheWay("another file or folder is in the way".into())
    }

    pub(crate) fn is_transient(&self) -> bool {
        use StoreError::*;
        matches!(
            self,
            Unavailable(_) | ReplyLost | Interrupted(_) | Misconfigured { .. } | CopyStalled | UploadLost
        )
    }

    /// Whether the store did nothing, and might take the same change if it were asked in another way.
    pub(super) fn is_refusal(&self) -> bool {
        matches!(self, Self::Denied(_) | Self::Rejected(_) | Self::NotUnderstood(_))
    }

    /// What a user may be told. A cause that this leaves out is logged.
    pub(crate) fn report(&self) -> String {
        let reason = match self {
            Self::Missing => return NOTHING_HERE.into(),
            Self::Denied(_) => "the store denied access",
            Self::Full(_) => "the store is full",
            Self::Rejected(_) | Self::NotUnderstood(_) => "the store rejected the request",
            Self::Unavailable(_) | Self::ReplyLost => "the store is out of reach",
            Self::Misconfigured { advice, .. } => &format!("the operator must mend this mount: {advice}"),
            Self::Corrupt => &self.to_string(),
            plain => return plain.to_string(),
        };
        tracing::warn!(error = ?self.to_string(), "a store failed");
        reason.into()
    }

    /// Counts "missing" as success, as a removal does.
    pub(crate) fn unless_missing(self) -> Result<(), Self> {
        if matches!(self, Self::Missing) { Ok(()) } else { Err(self) }
    }
}

impl From<BadKey> for StoreError {
    fn from(BadKey(_, cause): BadKey) -> Self {
        Self::Rejected(cause)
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

impl From<DbError> for StoreError {
    fn from(error: DbError) -> Self {
        Self::Interrupted(error.report().into())
    }
}
