//! Clients' modification times, and keeping an object's properties in step with its content.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use moka::sync::Cache;

use crate::namespace::{Entry, shown_time};
use crate::state::properties::{self, Allowance, ClientTime, Edit, StoredProperties};
use crate::state::{Db, DbError, objects};

/// Bounds what a change that is not reported, such as a recovered move, leaves stale.
const FOLDER_MEMORY: Duration = Duration::from_secs(4);

pub(super) struct PropertyStore {
    db: Db,
    /// Whether a folder's members have properties, and at which count of `changes`. Most have none,
    /// and then GET and PUT need no SQL. Not used when other nodes may write.
    folders: Cache<String, (bool, u64)>,
    changes: AtomicU64,
}

impl PropertyStore {
    pub(super) fn new(db: &Db) -> Self {
        let folders = Cache::builder().max_capacity(10_000).time_to_live(FOLDER_MEMORY).build();
        Self { db: db.clone(), folders, changes: AtomicU64::new(0) }
    }

    /// To be called after anything that may have added properties.
    pub(super) fn changed(&self) {
        self.changes.fetch_add(1, Ordering::SeqCst);
    }

    pub(super) async fn find(&self, object: &str) -> Result<Option<StoredProperties>, DbError> {
        if self.db.is_shared() || self.may_hold_any(objects::folder_of(object).unwrap_or("")).await? {
            properties::find(&self.db, object).await
        } else {
            Ok(None)
        }
    }

    async fn may_hold_any(&self, folder: &str) -> Result<bool, DbError> {
        let changes = self.changes.load(Ordering::SeqCst);
        match self.folders.get(folder) {
            Some((any, seen_at)) if any || seen_at == changes => Ok(any),
            _ => {
                let any = properties::any_in_folder(&self.db, folder).await?;
                self.folders.insert(folder.to_owned(), (any, changes));
                Ok(any)
            }
        }
    }

    /// Notes new content. A new object inherits nothing from one that another tool deleted.
    pub(super) async fn written(
        &self,
        object: &str,
        created: bool,
        time: Option<ClientTime>,
        allowance: Allowance<'_>,
    ) -> Result<(), DbError> {
        if time.is_none() && !self.find(object).await?.is_some_and(|old| created || old.time.is_some()) {
            return Ok(());
        }
        let mut edit = Edit::begin(&self.db, object).await?;
        if created {
            edit.dead.clear();
        }
        edit.time = time;
        let saved = edit.save(allowance).await;
        self.changed();
        saved.map(drop)
    }
}

/// Ties a time to one version, so that it lapses when another tool replaces the file.
pub(super) fn client_time(modified: i64, entry: &Entry) -> ClientTime {
    let size = i64::try_from(entry.size).unwrap_or(i64::MAX);
    ClientTime { modified, size, etag: entry.etag.clone().unwrap_or_default(), copied: 0 }
}

/// The time that clients are shown.
pub(super) fn modified(entry: &Entry, properties: Option<&StoredProperties>) -> Option<SystemTime> {
    shown_time(entry, properties.and_then(|properties| properties.time.as_ref()))
}
