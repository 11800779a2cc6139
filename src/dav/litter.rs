//! Finder's and Explorer's litter as files in the database. A client reads back what it has just
//! written, and reports an error if that is gone, so merely dropping the upload would not do.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use futures::{StreamExt, stream};

use crate::base::secret::random_token;
use crate::base::time;
use crate::namespace::{Download, Entry, Location, Precondition, TreeOutcome, Upload, Written};
use crate::state::Db;
use crate::state::litter::{self, LitterFile};
use crate::web::{Refusal, Result};

/// Larger litter is accepted and kept as an empty file.
const MAX_KEPT_BYTES: u64 = 1 << 20;

/// One user's litter at one place.
#[derive(Clone)]
pub(super) struct Litter {
    db: Db,
    user_id: Arc<str>,
    location: Location,
}

impl Litter {
    pub(super) fn new(db: &Db, user_id: &Arc<str>, location: &Location) -> Self {
        Self { db: db.clone(), user_id: user_id.clone(), location: location.clone() }
    }

    fn entry(&self, file: &LitterFile) -> Entry {
        let name = self.location.path().name().unwrap_or_default();
        let written = UNIX_EPOCH + Duration::from_secs(file.written.unsigned_abs());
        Entry::file(name, file.content.len() as u64, Some(written), Some(file.etag.clone()))
    }

    pub(super) async fn stat(&self) -> Result<Option<Entry>> {
        Ok(self.read().await?.map(|download| download.entry))
    }

    /// Always the whole file.
    pub(super) async fn read(&self) -> Result<Option<Download>> {
        Ok(litter::find(&self.db, self.location.id(), &self.user_id).await?.map(|file| {
            let entry = self.entry(&file);
            Download {
                range: 0..entry.size,
                entry,
                body: stream::iter([Ok(Bytes::from(file.content))]).boxed(),
            }
        }))
    }

    pub(super) async fn write(&self, mut upload: Upload) -> Result<Written> {
        let folder = self.location.parent().unwrap_or_else(|| self.location.top());
        if !folder.stat().await?.is_some_and(|entry| entry.is_folder) {
            return Err(Refusal::conflict("the parent folder does not exist"));
        }
        let before = self.stat().await?;
        (upload.precondition)(before.clone()).await?;
        let (mut content, mut received) = (Vec::new(), 0);
        while let Some(chunk) = upload.body.next().await {
            let chunk = chunk.map_err(|error| Refusal::broken_body(&error))?;
            received += chunk.len() as u64;
            if received <= MAX_KEPT_BYTES {
                content.extend_from_slice(&chunk);
            } else {
                content = Vec::new();
            }
        }
        if let Some(length) = upload.length.filter(|length| *length != received) {
            return Err(Refusal::bad_request(format!("the body has {received} bytes, not {length}")));
        }
        let file = LitterFile { etag: random_token(), written: time::now(), content };
        let entry = self.entry(&file);
        litter::keep(&self.db, self.location.id(), &self.user_id, file).await?;
        Ok(Written { entry, replaced: before })
    }

    pub(super) async fn delete(&self, precondition: Precondition) -> Result<TreeOutcome> {
        precondition(Some(self.stat().await?.ok_or_else(Refusal::not_found)?)).await?;
        self.forget().await?;
        Ok(TreeOutcome::default())
    }

    pub(super) async fn forget(&self) -> Result<()> {
        Ok(litter::forget(&self.db, self.location.id(), &self.user_id).await?)
    }
}
