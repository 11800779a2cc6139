//! Keeping files' checksums, and computing those that are not known.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use super::object::{Freshness, Object};
use super::{Entry, Location, NamespaceError, Result, Shared};
use crate::base::checksum::{Algorithm, Checksums, Hasher, SMALL_FILE_BYTES};
use crate::base::mutex::NamedMutexes;
use crate::state::DbError;
use crate::state::checksums::{self, StoredChecksums};
use crate::store::StoreError;

/// How long those of small files are gathered, so that a small PUT waits for no database.
const GATHERING: Duration = Duration::from_millis(250);
/// Large files that one node reads at once for their checksums. Each user has one of them at most.
const MAX_READS: usize = 4;

pub(super) struct Ledger {
    unsaved: parking_lot::Mutex<BTreeMap<String, StoredChecksums>>,
    saving: tokio::sync::Mutex<()>,
    readers: NamedMutexes,
    files: NamedMutexes,
    reads: Arc<Semaphore>,
}

impl Default for Ledger {
    fn default() -> Self {
        let (unsaved, saving, readers, files) = Default::default();
        Self { unsaved, saving, readers, files, reads: Arc::new(Semaphore::new(MAX_READS)) }
    }
}

impl Shared {
    /// Once this returns, the database has all that was noted before, unless it failed. What is lost is computed again.
    pub(super) async fn save_checksums(&self) {
        let _alone = self.ledger.saving.lock().await;
        let unsaved = std::mem::take(&mut *self.ledger.unsaved.lock());
        if let Err(error) = checksums::save(&self.db, unsaved).await {
            tracing::warn!(%error, "checksums were not saved");
        }
    }

    /// For each id, what is known of the version beside it. No file is read.
    pub(super) async fn known_checksums(&self, files: &[(&str, &Entry)]) -> Result<Vec<Checksums>, DbError> {
        self.save_checksums().await;
        let has_content = |entry: &Entry| !entry.is_folder && entry.size > 0;
        let ids: Vec<_> =
            files.iter().filter(|(_, entry)| has_content(entry)).map(|(id, _)| (*id).into()).collect();
        let stored = checksums::find(&self.db, &ids).await?;
        let known = |(id, entry): &(&str, &Entry)| match stored.get(*id) {
            _ if entry.is_folder => Checksums::default(),
            _ if entry.size == 0 => Hasher::new(Algorithm::OFFERED).finish(),
            Some(stored) if entry.content_version().as_ref() == Some(&stored.version) => {
                stored.checksums.clone().with(entry.checksums())
            }
            _ => entry.checksums(),
        };
        Ok(files.iter().map(known).collect())
    }
}

impl Location {
    /// For each of `files`, what is known of that version. No file is read.
    pub(crate) async fn known_checksums(files: &[(&Self, &Entry)]) -> Result<Vec<Checksums>> {
        let Some((first, _)) = files.first() else { return Ok(Vec::new()) };
        let files: Vec<_> = files.iter().map(|(at, entry)| (at.id(), *entry)).collect();
        Ok(first.shared().known_checksums(&files).await?)
    }

    pub(crate) async fn known_checksums_of(&self, file: &Entry) -> Result<Checksums> {
        Ok(Self::known_checksums(&[(self, file)]).await?.pop().unwrap_or_default())
    }

    pub(crate) async fn note_checksums(&self, file: &Entry, checksums: Checksums) {
        let (shared, Some(version)) =
            (self.shared().clone(), file.content_version().filter(|_| file.size > 0))
        else {
            return;
        };
        let is_first = {
            let mut unsaved = shared.ledger.unsaved.lock();
            let is_first = unsaved.is_empty();
            unsaved.insert(self.id().into(), StoredChecksums { version, checksums });
            is_first
        };
        if shared.db.is_shared() || file.size > SMALL_FILE_BYTES {
            shared.save_checksums().await;
        } else if is_first {
            self.shared().changes.spawn(async move {
                tokio::time::sleep(GATHERING).await;
                shared.save_checksums().await;
            });
        }
    }

    /// For a file that fedav has touched, and not written.
    pub(super) async fn keep_checksums(&self, before: &Entry, after: &Entry) {
        if let (Some(old), Some(new)) = (before.content_version(), after.content_version())
            && old != new
            && (&before.etag, before.size) == (&after.etag, after.size)
        {
            self.shared().save_checksums().await;
            checksums::restamp(&self.shared().db, self.id(), &old, &new).await.ok();
        }
    }

    /// What is known of `file`, after reading it if `wanted` is not among that and the file is not too large.
    /// A read that outlasts `wait` goes on, for the next request. With `anew`, only a new read counts.
    pub(crate) async fn checksums(
        &self,
        file: &Entry,
        wanted: Algorithm,
        wait: Duration,
        anew: bool,
    ) -> Result<Checksums> {
        let (ledger, first) = (&self.shared().ledger, self.known_checksums_of(file).await?);
        let is_too_large = file.size > self.shared().transfers.load().largest_checksum.0;
        if (first.get(wanted).is_some() && !anew) || file.is_folder || is_too_large {
            return Ok(if anew { Checksums::default() } else { first });
        }
        let compute = async {
            let is_large = file.size > SMALL_FILE_BYTES;
            let user = if is_large { Some(ledger.readers.lock(&self.caller().user_id).await) } else { None };
            let alone = ledger.files.lock(self.id()).await;
            let known = self.known_checksums_of(file).await?;
            if known.get(wanted).is_some() && !anew {
                return Ok(known);
            }
            let turn = if is_large { ledger.reads.clone().acquire_owned().await.ok() } else { None };
            let (object, file) = (self.find(Freshness::Recent).await?.0, file.clone());
            let read = tokio::spawn(async move {
                let _held = (user, alone, turn);
                object.compute_checksums(&file, known, anew).await
            });
            Ok(read.await.map_err(StoreError::from)??)
        };
        let late = NamespaceError::Busy("the checksum is still being computed; ask again");
        tokio::time::timeout(wait, compute).await.unwrap_or(Err(late))
    }
}

impl Object {
    async fn compute_checksums(
        &self,
        file: &Entry,
        mut known: Checksums,
        anew: bool,
    ) -> Result<Checksums, StoreError> {
        let download = self.open_version(&self.key, file.etag.as_deref()).await?;
        let found = Hasher::new(Algorithm::OFFERED).read(download.body).await.map_err(StoreError::of_body)?;
        if download.entry.details.changed != file.details.changed {
            return Err(StoreError::Changed);
        }
        if anew && found.contradicts(&known) {
            tracing::warn!(object = self.at.id(), %known, %found, "a file no longer has its checksums");
            known = Checksums::default();
        }
        if found.contradicts(&known) || found.contradicts(&download.entry.checksums()) {
            return Err(StoreError::Corrupt);
        }
        let found = found.with(known);
        self.at.note_checksums(file, found.clone()).await;
        Ok(found)
    }
}
