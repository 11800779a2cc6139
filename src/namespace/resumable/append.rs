//! One request's turn at an upload. A new request ends the one before it, whose line may be dead.

use std::time::Duration;

use futures::{StreamExt, stream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::receive::Turn;
use super::{Piece, Resumable, from_json};
use crate::base::background::TICK;
use crate::base::checksum::Checksums;
use crate::base::secret::random_token;
use crate::base::time::{now, seconds};
use crate::namespace::task::SavedObject;
use crate::namespace::{Location, NamespaceError, Result, Written};
use crate::state::Db;
use crate::state::uploads::StoredUpload;
use crate::store::StoreError;

impl Location {
    /// Brings `stored` up to date. Returns the file if this piece has completed it.
    pub(crate) async fn append(
        &self,
        stored: &mut StoredUpload,
        piece: Piece,
    ) -> Result<Option<(Written, Checksums)>> {
        if stored.object != self.id() {
            return Err(NamespaceError::UploadGone);
        }
        if stored.is_done_for(&piece)? {
            return Ok(None);
        }
        let db = &self.shared().db;
        let turn = Turn { writer: random_token(), expiry: piece.expiry, lost: CancellationToken::new() };
        stored.expires = turn.expires();
        if !stored.hand_to(db, &turn.writer).await? {
            return Err(NamespaceError::UploadGone);
        }
        let _watch = AbortOnDropHandle::new(tokio::spawn(watch(db.clone(), stored.clone(), turn.clone())));
        let latch = stored.latch();
        let work = async {
            let (current, progress) = stored.reread(db).await?.ok_or(NamespaceError::UploadGone)?;
            *stored = current;
            if stored.is_done_for(&piece)? {
                return Ok(None);
            }
            let object = self.at_key(from_json::<SavedObject>(&stored.site)?.key).await?;
            let mut upload = Resumable::new(stored.clone(), from_json(&progress)?, object)?;
            let outcome = upload.take(piece, &turn).await;
            *stored = upload.stored.clone();
            let ending = match outcome {
                Err(NamespaceError::Store(StoreError::UploadLost)) => NamespaceError::UploadGone,
                Err(NamespaceError::Respelled) => NamespaceError::Respelled,
                other => return other,
            };
            upload.give_up().await;
            Err(ending)
        };
        self.shared().with_write_latch(&latch, Box::pin(work)).await
    }
}

impl StoredUpload {
    /// Whether it is finished already. It fails unless the piece fits.
    fn is_done_for(&self, piece: &Piece) -> Result<bool> {
        let length = self.length.unsigned_abs();
        let end = piece.upload.length.map(|size| piece.offset.saturating_add(size));
        // The repeat of a last piece, whose reply was lost or was a refusal.
        let is_repeat = self.received == self.length && end == Some(length);
        if piece.offset != self.offset() && !is_repeat {
            Err(NamespaceError::WrongOffset(self.offset()))
        } else if end > Some(length) {
            Err(NamespaceError::PastLength(length))
        } else {
            Ok(self.finished)
        }
    }
}

impl Resumable {
    async fn take(&mut self, mut piece: Piece, turn: &Turn) -> Result<Option<(Written, Checksums)>> {
        if self.progress.size < self.length() {
            let body = std::mem::replace(&mut piece.upload.body, stream::empty().boxed());
            self.receive(body, piece.upload.length, piece.is_atomic, turn).await?;
        }
        if self.progress.size < self.length() {
            return Ok(None);
        }
        self.finish(piece.upload, piece.judge, turn).await.map(Some)
    }
}

/// Keeps the upload from expiring under a slow request, and tells that when it has lost its turn.
async fn watch(db: Db, mut stored: StoredUpload, turn: Turn) {
    while stored.is_with(&db, &turn.writer).await.unwrap_or(true) {
        if stored.expires - now() <= seconds(turn.expiry / 2 + Duration::from_secs(2)) {
            stored.expires = turn.expires();
            stored.renew(&db, &turn.writer).await.ok();
        }
        tokio::time::sleep(TICK).await;
    }
    turn.lost.cancel();
}
