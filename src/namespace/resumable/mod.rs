//! Uploads that outlast a connection and a node.
//!
//! The bytes go into the store's own parts, and the database says how far they reach. What is too short for a
//! part waits in the store as a hidden object, the tail.

mod append;
mod begin;
mod finish;
mod receive;
mod removal;

use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::object::Object;
use super::{NamespaceError, Precondition, Result, Upload};
use crate::base::checksum::{Algorithm, Checksums};
use crate::base::running_checksums::RunningChecksums;
use crate::state::uploads::StoredUpload;
use crate::store::{PartStore, PartedFile, RESUMABLE_PREFIX, StoreError, child_key};

#[derive(Clone)]
pub(crate) struct NewUpload {
    pub(crate) length: u64,
    pub(crate) precondition: Precondition,
    /// As in `Upload`.
    pub(crate) conditional: bool,
    /// To be computed besides those that every file gets.
    pub(crate) algorithms: Vec<Algorithm>,
    /// What the front end needs again at the end.
    pub(crate) request: String,
    pub(crate) expiry: Duration,
    pub(crate) most_per_user: u32,
}

/// One request's share of an upload.
pub(crate) struct Piece {
    pub(crate) offset: u64,
    /// Its body and length are the piece's. The rest applies if the piece completes the file.
    pub(crate) upload: Upload,
    /// Whether none of it counts unless its body ends well.
    pub(crate) is_atomic: bool,
    /// Decides on the whole file's checksums. A refusal ends the upload.
    pub(crate) judge: Judge,
    pub(crate) expiry: Duration,
}

pub(crate) type Judge = Box<dyn Fn(&Checksums) -> Result<()> + Send + Sync>;

/// As the database keeps it.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Progress {
    token: String,
    receipts: Vec<String>,
    /// The bytes in the parts, and their checksums.
    size: u64,
    checksums: RunningChecksums,
    tail: Option<Tail>,
    /// What the latest attempt to make it the file was about to replace.
    replacing: Option<Replaced>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Replaced {
    /// None if there was no file.
    etag: Option<String>,
    size: u64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Tail {
    /// Two keys take turns, so that the one that the database names is never overwritten.
    is_second: bool,
    size: u64,
    etag: Option<String>,
}

struct Resumable {
    stored: StoredUpload,
    progress: Progress,
    object: Object,
    parts: Arc<dyn PartStore>,
}

impl Resumable {
    fn new(stored: StoredUpload, progress: Progress, object: Object) -> Result<Self> {
        let parts = object.store.clone().in_parts().ok_or_else(not_here)?;
        Ok(Self { stored, progress, object, parts })
    }

    fn length(&self) -> u64 {
        self.stored.length.unsigned_abs()
    }

    /// Hidden keys lie at the top of the mount or home, which cannot be moved through that mount.
    fn file(&self) -> PartedFile {
        let draft = child_key(self.object.at.top_key(), &format!("{RESUMABLE_PREFIX}{}", self.stored.id));
        PartedFile { key: self.object.key.clone(), draft, token: self.progress.token.clone() }
    }

    fn tail_key(&self, is_second: bool) -> String {
        format!("{}-{}", self.file().draft, u8::from(is_second))
    }
}

impl StoredUpload {
    /// What a client is told. The last byte counts only once the file is stored, or it would take that for done.
    pub(crate) fn offset(&self) -> u64 {
        let most = if self.finished { self.length } else { self.length - 1 };
        self.received.min(most).max(0).unsigned_abs()
    }

    /// Held by the one request that works on it.
    fn latch(&self) -> String {
        format!("upload {}", self.id)
    }
}

fn not_here() -> NamespaceError {
    NamespaceError::NotAllowed("there are no resumable uploads here; use PUT".into())
}

fn to_json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(value).map_err(|error| StoreError::Rejected(error.to_string()))?)
}

fn from_json<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|_| NamespaceError::UploadGone)
}
