//! Why the tree cannot be read or changed as asked.

use std::io;
use std::sync::Arc;

use bytesize::ByteSize;

use crate::base::path::PathError;
use crate::state::DbError;
use crate::store::StoreError;

pub(super) type Result<T, E = NamespaceError> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) enum NamespaceError {
    BadName(String),
    TooLong(String),
    #[error("the folder that should hold this does not exist")]
    NoParent,
    #[error("a folder has this name")]
    IsFolder,
    #[error("a file or folder of this name exists")]
    NameTaken,
    #[error("the target exists")]
    TargetExists,
    #[error("the name was spelled anew during the upload; send it again")]
    Respelled,
    #[error("the body does not have the {0} bytes that were announced")]
    WrongLength(u64),
    #[error("over the quota of {quota}: {free} is free{}", held_by_uploads(*uploads))]
    OverQuota {
        quota: ByteSize,
        uploads: ByteSize,
        free: ByteSize,
    },
    #[error(
        "deleted and overwritten files have reached their limit here, and a guest or an app password cannot push any out; the owner must empty the Trash in the portal, or make this change there"
    )]
    KeptFull,
    #[error("the upload has {0} bytes so far; go on from there")]
    WrongOffset(u64),
    #[error("the body goes past the {0} bytes that were announced")]
    PastLength(u64),
    #[error("another request has taken the upload over")]
    UploadTaken,
    #[error("the upload has expired, or the store has lost it; start again")]
    UploadGone,
    #[error("you have {0} unfinished uploads, and may have no more")]
    TooManyUploads(u32),
    /// Whatever the user's rights.
    NotAllowed(String),
    Busy(&'static str),
    /// By the caller's own precondition, in its own terms.
    #[error(transparent)]
    Vetoed(Arc<dyn std::error::Error + Send + Sync>),
    #[error(transparent)]
    Store(StoreError),
}

fn held_by_uploads(bytes: ByteSize) -> String {
    match bytes.0 {
        0 => String::new(),
        _ => format!(", and unfinished uploads of {bytes} take room; `fedav uploads` lists and ends them"),
    }
}

impl From<StoreError> for NamespaceError {
    /// An upload that the namespace cut short comes back from the store as a broken body.
    fn from(error: StoreError) -> Self {
        let own = if let StoreError::Body(cause) = &error { cause.get_ref() } else { None };
        own.and_then(|own| own.downcast_ref().cloned()).unwrap_or(Self::Store(error))
    }
}

impl From<NamespaceError> for io::Error {
    fn from(error: NamespaceError) -> Self {
        Self::other(error)
    }
}

impl From<DbError> for NamespaceError {
    fn from(error: DbError) -> Self {
        Self::Store(error.into())
    }
}

impl From<PathError> for NamespaceError {
    fn from(error: PathError) -> Self {
        if error == PathError::TooLong {
            Self::TooLong(error.to_string())
        } else {
            Self::BadName(error.to_string())
        }
    }
}
