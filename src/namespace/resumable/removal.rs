//! Removing uploads that were ended or have expired.

use std::sync::Arc;
use std::time::Duration;

use super::{Resumable, from_json};
use crate::base::background::FailureLog;
use crate::base::time::{now, seconds};
use crate::namespace::task::SavedObject;
use crate::namespace::uploads::ABANDON_PATIENCE;
use crate::namespace::{Namespace, Result};
use crate::state::uploads::{self, StoredUpload};

impl Namespace {
    /// It has ended even if its parts cannot be removed yet.
    pub(crate) async fn end_upload(&self, stored: &StoredUpload, by: &str) -> Result<()> {
        stored.end(&self.shared.db).await?;
        tracing::info!(target: "audit", event = "upload_end", user = by, uploader = stored.user_id, object = stored.object);
        self.remove_upload(stored).await.ok();
        Ok(())
    }

    /// Runs on every node, for good. The latch lets only one of them remove each.
    pub(crate) async fn remove_expired_uploads(self: Arc<Self>, pause: impl Fn() -> Duration) {
        let mut log = FailureLog::about("removing expired uploads");
        loop {
            tokio::time::sleep(pause()).await;
            log.note(self.sweep().await);
        }
    }

    async fn sweep(&self) -> Result<()> {
        let (db, mut after, mut outcome) = (&self.shared.db, String::new(), Ok(()));
        loop {
            let expired = uploads::expired(db, &after).await?;
            let Some(last) = expired.last() else { return outcome };
            after = last.id.clone();
            for stored in &expired {
                match self.remove_upload(stored).await {
                    Err(error) if stored.expires + seconds(ABANDON_PATIENCE) < now() => {
                        tracing::warn!(object = stored.object, %error, "an unfinished upload could not be removed");
                        stored.remove(db).await?;
                    }
                    removed => outcome = outcome.and(removed),
                }
            }
        }
    }

    async fn remove_upload(&self, stored: &StoredUpload) -> Result<()> {
        let remove = async {
            let found = stored.reread(&self.shared.db).await?;
            let Some((stored, progress)) = found.filter(|(it, _)| !it.finished && it.expires <= now()) else {
                return Ok(());
            };
            let object = from_json::<SavedObject>(&stored.site)?.restore(&self.mounts()).await?;
            Resumable::new(stored, from_json(&progress)?, object)?.remove().await
        };
        self.shared.with_write_latch(&stored.latch(), remove).await
    }
}

impl Resumable {
    /// For the request that holds the latch. What fails here is made up for once the upload has expired.
    pub(super) async fn give_up(&self) {
        self.stored.end(&self.object.at.shared().db).await.ok();
        self.remove().await.ok();
    }

    async fn remove(&self) -> Result<()> {
        self.parts.discard(&self.file()).await?;
        self.remove_tails().await?;
        Ok(self.stored.remove(&self.object.at.shared().db).await?)
    }

    pub(super) async fn remove_tails(&self) -> Result<()> {
        for key in &[false, true].map(|is_second| self.tail_key(is_second)) {
            let tail = Vec::from_iter(self.object.store.member(key).await?);
            if !tail.is_empty()
                && let Some((_, error)) = self.object.store.delete(key, tail).await.pop()
            {
                return Err(error.into());
            }
        }
        Ok(())
    }
}
