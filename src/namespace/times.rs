//! The modification times that clients set, and those of folders that have none in their store.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::object::Freshness;
use super::{Entry, Location, Result};
use crate::base::time::{now, unix_micros, unix_seconds};
use crate::state::properties::{self, ClientTime};
use crate::store::Naming;

/// The end of the year 9999, after which HTTP cannot write a date.
const LATEST_SECOND: i64 = 253_402_300_799;
/// How far a store's clock may run ahead of ours.
const CLOCK_SLACK_SECONDS: i64 = 5;

pub(crate) fn at_second(seconds: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds.clamp(0, LATEST_SECOND).unsigned_abs())
}

/// What a time is tied to: a file's ETag, or a real folder's own time.
fn version(entry: &Entry) -> String {
    let own =
        entry.modified.filter(|_| entry.is_folder).and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    own.map(|time| time.as_nanos().to_string()).or_else(|| entry.etag.clone()).unwrap_or_default()
}

/// Ties a time to one version, so that it lapses when another tool replaces the file or changes the folder.
pub(crate) fn client_time(modified: i64, entry: &Entry) -> ClientTime {
    ClientTime {
        modified,
        size: i64::try_from(entry.size).unwrap_or(i64::MAX),
        etag: version(entry),
        copied: 0,
    }
}

/// The client's time, if it is for this version.
pub(super) fn applying(entry: &Entry, time: Option<&ClientTime>) -> Option<i64> {
    let applies = |time: &&ClientTime| {
        // Format version 1 tied a folder's time to nothing.
        let is_untied = entry.is_folder && time.etag.is_empty() && time.copied == 0;
        let slack = if entry.is_folder { 0 } else { CLOCK_SLACK_SECONDS };
        let stored = entry.modified.map(unix_seconds);
        let is_the_copy = time.copied > 0 && stored.is_some_and(|at| at <= time.copied + slack);
        u64::try_from(time.size) == Ok(entry.size)
            && (version(entry) == time.etag || is_untied || is_the_copy)
    };
    time.filter(applies).map(|time| time.modified)
}

/// The time that clients are shown, in whole seconds: theirs, else what a tool stored beside the file, else the store's.
pub(crate) fn shown_time(entry: &Entry, time: Option<&ClientTime>) -> Option<SystemTime> {
    applying(entry, time).or(entry.details.stated.or(entry.modified).map(unix_seconds)).map(at_second)
}

/// When the store last changed a file, in whole seconds, whatever time it was given.
pub(crate) fn written_time(entry: &Entry) -> Option<SystemTime> {
    let changed = entry.details.changed;
    let modified = entry.modified.filter(|modified| changed.is_none() || *modified <= SystemTime::now());
    modified.max(changed).map(unix_seconds).map(at_second)
}

/// Since when the store has had this version, as finely as it tells. On a disk, a new time or mode does not count.
pub(super) fn born_micros(entry: &Entry) -> i64 {
    entry.details.born.or_else(|| written_time(entry)).map_or(0, unix_micros)
}

impl Location {
    /// Whether a folder here has a time of its own. The top of a mount has none, since its store is not asked.
    pub(crate) fn has_folder_time(&self) -> bool {
        self.mount().naming == Naming::Folders && !self.path().is_root()
    }

    /// Moves the time of the folder above, after a change here. That takes one statement a second at most.
    pub(super) async fn date_folder(&self) {
        let Some(folder) = self.parent().filter(|folder| !folder.has_folder_time()) else { return };
        let (shared, now) = (self.shared(), now());
        if shared.dated_folders.get(folder.id()) != Some(now) {
            shared.dated_folders.insert(folder.id().into(), now);
            if let Err(error) = properties::date_folder(&shared.db, folder.id(), now).await {
                tracing::warn!(%error, "a folder's time was not updated");
            }
        }
    }

    /// The time that a tool stored beside this file. It costs a request.
    pub(crate) async fn stated_time(&self) -> Result<Option<SystemTime>> {
        let (object, _) = self.find(Freshness::Recent).await?;
        match object.store.attributes(&object.key).await {
            Err(error) if error.is_transient() => Err(error.into()),
            other => Ok(other.ok().and_then(|attributes| attributes.stated)),
        }
    }

    /// Puts a client's time on this version of a file, if it is on a disk. Its ETag stays.
    pub(crate) async fn set_modified(&self, file: &Entry, seconds: i64) -> Result<()> {
        if file.is_folder {
            self.shared().dated_folders.invalidate(self.id());
        }
        if file.is_folder || self.as_spelled().await?.store.is_remote() {
            return Ok(());
        }
        let (at, before) = (self.clone(), file.clone());
        self.change(async move {
            let (object, _) = at.find(Freshness::Now).await?;
            let after =
                object.store.set_modified(&object.key, before.clone(), at_second(seconds), false).await;
            at.keep_checksums(&before, &after).await;
            Ok(())
        })
        .await
    }
}
