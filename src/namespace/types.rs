//! What callers give the namespace and get from it.

use std::sync::Arc;

use async_trait::async_trait;
use futures::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use super::{ByteStream, Entry, Location, Result};
use crate::base::path::TreePath;
use crate::state::kept::files::KeptFile;
use crate::store::StoreError;

/// Decides, given what is at the target (if anything), whether a change may go ahead.
/// It is asked at the commit, with other fedav writers held off, and before that if there is a body to wait for.
pub(crate) type Precondition = Arc<dyn Fn(Option<Entry>) -> BoxFuture<'static, Result<()>> + Send + Sync>;

pub(crate) struct Upload {
    pub(crate) body: ByteStream,
    /// A body of any other length is refused.
    pub(crate) length: Option<u64>,
    /// The client's, in seconds since 1970, for a store that can hold it.
    pub(crate) modified: Option<i64>,
    pub(crate) precondition: Precondition,
    /// Whether the client's condition depends on the stored version, which must then be read
    /// afresh. Without one, the write also replaces what another tool stores meanwhile.
    pub(crate) conditional: bool,
}

pub(crate) struct Written {
    pub(crate) entry: Entry,
    pub(crate) replaced: Option<Entry>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Transfer {
    pub(crate) overwrite: bool,
    /// False copies a folder without its members.
    pub(crate) deep: bool,
}

/// Whoever asks for a MOVE.
pub(crate) struct Mover {
    /// Runs once the move has passed every check, and before anything is moved.
    pub(crate) prelude: BoxFuture<'static, Result<()>>,
    /// Cancelled once the client has gone, and so will not hear the reply.
    pub(crate) hung_up: CancellationToken,
    pub(crate) grants: GrantTerms,
    /// Whether the source is kept as if it were deleted, where its mount keeps files.
    pub(crate) keeps_source: bool,
}

/// What a MOVE does with grants. The default gives the least.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct GrantTerms {
    /// The source may be an editor's draft or backup, and take the grants that wait at the target.
    pub(crate) is_draft: bool,
    /// The mover may give away the target, so the source's grants follow even if that is replaced.
    pub(crate) manages_target: bool,
}

#[derive(Default)]
pub(crate) struct TreeOutcome {
    pub(crate) created: bool,
    /// Whether the target holds all of the source, whatever else failed.
    pub(crate) has_arrived: bool,
    /// What a DELETE has put in the Trash.
    pub(crate) trashed: Option<KeptFile>,
    pub(crate) failures: Vec<MemberError>,
}

pub(crate) struct MemberError {
    pub(crate) side: Side,
    /// The way from that side's top.
    pub(crate) below: TreePath,
    pub(crate) error: StoreError,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Source,
    Target,
}

/// Told of every change in size on a mount that has a quota.
#[async_trait]
pub(crate) trait Meter: Send + Sync {
    /// Begins a change at or below `at`. It may use the room of the resumable `upload` with this id, if any.
    async fn begin(&self, at: &Location, upload: &str) -> Result<Box<dyn Reservation>>;
}

/// Dropping it gives back what it holds.
#[async_trait]
pub(crate) trait Reservation: Send + Sync {
    /// Holds room for a net growth of `bytes` in all, or fails with `OverQuota`. Cheap to call per chunk.
    async fn grow_to(&mut self, bytes: u64) -> Result<()>;
    /// Records what the change added or, if negative, freed.
    async fn settle(self: Box<Self>, change: i64);
}
