//! The times that clients are shown, and keeping an object's properties in step with its content.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use moka::sync::Cache;

use super::parse::{self, Times};
use super::reply::WIN32_CREATED;
use crate::base::time::unix_seconds;
use crate::namespace::{Entry, Written, at_second, client_time, shown_time};
use crate::state::properties::{self, Allowance, Content, Edit, StoredProperties};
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

    /// Notes new content, which keeps the time of creation. A new object inherits nothing from one that
    /// another tool deleted.
    pub(super) async fn written(
        &self,
        object: &str,
        Written { entry, replaced }: &Written,
        times: Times,
        allowance: Allowance<'_>,
    ) -> Result<(), DbError> {
        let old = if entry.is_folder {
            properties::find(&self.db, object).await?
        } else {
            self.find(object).await?
        };
        let time = times.modified.map(|modified| client_time(modified, entry));
        let kept = replaced.as_ref().and_then(|replaced| created(replaced, old.as_ref()));
        // It needs no row while it is the modification time.
        let kept = kept.filter(|kept| Some(*kept) != shown_time(entry, time.as_ref())).map(unix_seconds);
        let created = times.created.or(kept);
        if let (None, None, Some(created)) = (&old, &time, created)
            && properties::note_creation(&self.db, object, created).await.inspect(|_| self.changed())?
        {
            return Ok(());
        }
        let stands =
            |old: StoredProperties| replaced.is_some() && old.time.is_none() && old.created == created;
        if time.is_none() && old.map_or(created.is_none(), stands) {
            return Ok(());
        }
        let mut edit = Edit::begin(&self.db, object).await?;
        if replaced.is_none() {
            edit.dead.clear();
        }
        (edit.time, edit.created) = (time, created);
        let saved = edit.save(allowance).await;
        self.changed();
        saved.map(drop)
    }
}

/// The modification time that clients are shown.
pub(super) fn modified(entry: &Entry, properties: Option<&StoredProperties>) -> Option<SystemTime> {
    shown_time(entry, properties.and_then(|properties| properties.time.as_ref()))
}

/// The time of creation that clients are shown. A folder's modification time says nothing of it.
pub(super) fn created(entry: &Entry, properties: Option<&StoredProperties>) -> Option<SystemTime> {
    let noted =
        properties.and_then(|properties| properties.created.or_else(|| created_by_windows(properties)));
    let own = || if entry.is_folder { entry.details.born } else { modified(entry, properties) };
    noted.or_else(|| own().map(unix_seconds)).map(at_second)
}

/// Format version 1 kept it only as a dead property.
fn created_by_windows(properties: &StoredProperties) -> Option<i64> {
    properties.dead().ok()?.into_iter().find_map(|(name, content)| match content {
        Content::Text(text) if (&*name.0, &*name.1) == WIN32_CREATED => parse::date(&text),
        _ => None,
    })
}
