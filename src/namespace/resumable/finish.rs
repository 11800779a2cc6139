//! Making a whole upload the file, with the checks of a PUT.

use std::time::Duration;

use super::receive::Turn;
use super::{Judge, Replaced, Resumable};
use crate::base::checksum::{Algorithm, Checksums};
use crate::namespace::write::difference;
use crate::namespace::{Entry, NamespaceError, Result, Upload, Written};
use crate::store::{Layout, StoreError};

const CHECKSUM_WAIT: Duration = Duration::from_secs(20);

impl Resumable {
    /// After a refusal, the parts stay for another try, unless their content was refused.
    pub(super) async fn finish(
        &mut self,
        upload: Upload,
        judge: Judge,
        turn: &Turn,
    ) -> Result<(Written, Checksums)> {
        let checksums = self.progress.checksums.finish();
        if let Err(refusal) = judge(&checksums) {
            self.give_up().await;
            return Err(refusal);
        }
        let (written, is_tidy) = match self.earlier_commit(&checksums, false).await? {
            Some(written) => (written, false),
            None => match self.commit(upload, turn).await {
                Err(lost @ NamespaceError::Store(StoreError::UploadLost)) => {
                    (self.earlier_commit(&checksums, true).await?.ok_or(lost)?, false)
                }
                // On a disk, a draft that was copied to another file system is still there.
                other => (other?, self.object.store.layout() == Layout::Flat),
            },
        };
        self.stored.finished = true;
        // The file is stored, and the reply must say so. A row that stays unfinished expires.
        let tidied = async {
            if !is_tidy {
                self.parts.discard(&self.file()).await?;
            }
            self.remove_tails().await?;
            Result::<_>::Ok(self.stored.finish(&self.object.at.shared().db).await?)
        };
        if let Err(error) = tidied.await {
            tracing::warn!(%error, "a finished upload was not tidied up");
        }
        Ok((written, checksums))
    }

    async fn commit(&mut self, upload: Upload, turn: &Turn) -> Result<Written> {
        if self.length() == 0 {
            return self.object.at.write(Upload { length: Some(0), ..upload }).await;
        }
        let (_, old) = self.object.at.check_write(&upload.precondition, upload.conditional).await?;
        self.progress.replacing =
            Some(old.map(|old| Replaced { etag: old.etag, size: old.size }).unwrap_or_default());
        self.save(turn).await?;
        let staged = self.parts.clone().join(&self.file(), &self.progress.receipts, self.length()).await?;
        self.object.commit_staged(&self.stored.id, self.length(), staged, upload).await
    }

    /// An earlier attempt may have stored the file, and lost the store's reply or its node. If the parts
    /// `are_gone`, that holds even where the ETag is the old one, as a bucket's is for equal content.
    async fn earlier_commit(&self, checksums: &Checksums, are_gone: bool) -> Result<Option<Written>> {
        let (at, Some(old)) = (&self.object.at, &self.progress.replacing) else { return Ok(None) };
        let may_be_it = |file: &Entry| file.size == self.length() && (are_gone || file.etag != old.etag);
        let Some(file) = at.stat_now().await?.filter(may_be_it) else { return Ok(None) };
        let found = at.checksums(&file, Algorithm::Md5, CHECKSUM_WAIT, false).await?;
        if found.get(Algorithm::Md5).is_none() || found.contradicts(checksums) {
            return Ok(None);
        }
        // If that attempt has told the quota already, the figure errs upwards until the next recount.
        if let Some(reservation) = at.reserve().await? {
            reservation.settle(difference(file.size, old.size).max(0)).await;
        }
        Ok(Some(Written { replaced: old.etag.as_ref().map(|_| file.clone()), entry: file }))
    }
}
