//! The modification times that clients set.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::object::Freshness;
use super::{Entry, Location, Result};
use crate::base::time::unix_seconds;
use crate::state::properties::ClientTime;

/// The end of the year 9999, after which HTTP cannot write a date.
const LATEST_SECOND: i64 = 253_402_300_799;
/// How far a store's clock may run ahead of ours.
const CLOCK_SLACK_SECONDS: i64 = 5;

pub(super) fn at_second(seconds: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds.clamp(0, LATEST_SECOND).unsigned_abs())
}

/// The client's time, if it is for this version.
pub(super) fn applying(entry: &Entry, time: Option<&ClientTime>) -> Option<i64> {
    let applies = |time: &&ClientTime| {
        let same_etag = entry.etag.as_deref().unwrap_or("") == time.etag;
        let stored = entry.modified.map(unix_seconds);
        let is_the_copy = time.copied > 0 && stored.is_some_and(|at| at <= time.copied + CLOCK_SLACK_SECONDS);
        u64::try_from(time.size) == Ok(entry.size) && (same_etag || is_the_copy)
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

impl Location {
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
