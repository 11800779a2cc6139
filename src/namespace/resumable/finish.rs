//! Making a whole upload the file, with the checks of a PUT.

use std::time::Duration;

use super::{Judge, Resumable};
use crate::base::checksum::{Algorithm, Checksums};
use crate::namespace::{NamespaceError, Result, Upload, Written};
use crate::store::{Layout, StoreError};

const CHECKSUM_WAIT: Duration = Duration::from_secs(20);

impl Resumable {
    /// After a refusal, the parts stay for another try, unless their content was refused.
    pub(super) async fn finish(&mut self, upload: Upload, judge: Judge) -> Result<(Written, Checksums)> {
        let checksums = self.progress.checksums.finish();
        if let Err(refusal) = judge(&checksums) {
            self.give_up().await;
            return Err(refusal);
        }
        let written = match self.commit(upload).await {
            Err(lost @ NamespaceError::Store(StoreError::UploadLost)) => {
                self.earlier_commit(&checksums).await?.ok_or(lost)?
            }
            other => other?,
        };
        self.stored.finished = true;
        // The file is stored, and the reply must say so. A row that stays unfinished expires.
        let tidied = async {
            match self.object.store.layout() {
                Layout::Flat => self.remove_tails().await?,
                // A draft that was copied to another file system is still there.
                Layout::Folders => self.parts.discard(&self.file()).await?,
            }
            Result::<_>::Ok(self.stored.finish(&self.object.at.shared().db).await?)
        };
        if let Err(error) = tidied.await {
            tracing::warn!(%error, "a finished upload was not tidied up");
        }
        Ok((written, checksums))
    }

    async fn commit(&self, upload: Upload) -> Result<Written> {
        if self.length() == 0 {
            return self.object.at.write(Upload { length: Some(0), ..upload }).await;
        }
        self.object.at.check_write(&upload.precondition, upload.conditional).await?;
        let staged = self.parts.clone().join(&self.file(), &self.progress.receipts, self.length()).await?;
        self.object.commit_upload(&self.stored, staged, upload).await
    }

    /// The parts are gone too if a node made them the file, and died before it could say so.
    async fn earlier_commit(&self, checksums: &Checksums) -> Result<Option<Written>> {
        let at = &self.object.at;
        let Some(file) = at.stat_now().await?.filter(|file| !file.is_folder && file.size == self.length())
        else {
            return Ok(None);
        };
        let found = at.checksums(&file, Algorithm::Md5, CHECKSUM_WAIT, false).await?;
        let is_same = found.get(Algorithm::Md5).is_some() && !found.contradicts(checksums);
        Ok(is_same.then(|| Written { entry: file.clone(), replaced: Some(file) }))
    }
}
