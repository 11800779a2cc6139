//! What stores said about names in the last few seconds.
//!
//! An answer is dated by when it was asked for, and a write of our own by when it ended. The later
//! date wins, so a slow answer never hides a write.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Entry;
use crate::store::split_key;

const LIFETIME: Duration = Duration::from_secs(3);
/// Of a longer listing, nothing more is kept.
pub(super) const MAX_LISTED: usize = 20_000;
const MAX_RECORDS: usize = 3 * MAX_LISTED;
/// After this many misses in one folder, listing it is cheaper than asking name by name.
const BUSY_MISSES: u32 = 24;
/// Listing so few members takes one request, as asking for one name does, and answers for all names.
const FEW_MEMBERS: usize = 500;
/// How long a folder is taken to be still that small.
const SMALL_FOR: Duration = Duration::from_secs(600);
const LISTING_PAUSE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Cache(Mutex<Folders>);

#[derive(Default)]
struct Folders {
    folders: BTreeMap<String, Folder>,
    /// At least the number of folders and names.
    count: usize,
    /// Answers from before this are refused.
    floor: Option<Instant>,
    swept: Option<Instant>,
}

#[derive(Default)]
struct Folder {
    names: HashMap<String, Cached>,
    /// A name with no entry since then was absent.
    complete: Option<Instant>,
    /// How many members it had then.
    members: usize,
    misses: u32,
    first_miss: Option<Instant>,
    no_listing_until: Option<Instant>,
}

struct Cached {
    /// None if the store must be asked.
    known: Option<Option<Entry>>,
    date: Instant,
}

fn is_fresh(date: Instant) -> bool {
    date.elapsed() < LIFETIME
}

impl Folder {
    fn is_small(&self) -> bool {
        self.members <= FEW_MEMBERS && self.complete.is_some_and(|date| date.elapsed() < SMALL_FOR)
    }

    fn record(&mut self, name: &str, known: Option<Option<Entry>>, date: Instant) {
        if self.complete <= Some(date) && self.names.get(name).is_none_or(|record| record.date <= date) {
            self.names.insert(name.into(), Cached { known, date });
        }
    }
}

impl Folders {
    /// The folder in which to keep `more` entries of this date, if they are still worth keeping.
    fn folder(&mut self, name: &str, date: Instant, more: usize) -> Option<&mut Folder> {
        if self.count > MAX_RECORDS || !self.swept.is_some_and(is_fresh) {
            self.sweep();
        }
        if !is_fresh(date) || Some(date) < self.floor {
            return None;
        }
        self.count += more + 1;
        Some(self.folders.entry(name.into()).or_default())
    }

    fn sweep(&mut self) {
        self.swept = Some(Instant::now());
        self.folders.retain(|_, folder| {
            folder.names.retain(|_, record| is_fresh(record.date));
            folder.names.shrink_to_fit();
            !folder.names.is_empty() || folder.complete.is_some_and(is_fresh) || folder.is_small()
        });
        self.count = self.folders.values().map(|folder| folder.names.len() + 1).sum();
        if self.count > MAX_RECORDS * 3 / 4 {
            *self = Self { floor: Some(Instant::now()), swept: self.swept, ..Self::default() };
        }
    }
}

impl Cache {
    /// `Some(None)` if the name is known to be missing.
    pub(super) fn get(&self, key: &str) -> Option<Option<Entry>> {
        let (parent, name) = split_key(key);
        let entries = self.0.lock();
        let folder = entries.folders.get(parent)?;
        match folder.names.get(name).filter(|record| Some(record.date) >= folder.complete) {
            Some(record) => record.known.clone().filter(|_| is_fresh(record.date)),
            None => folder.complete.is_some_and(is_fresh).then_some(None),
        }
    }

    pub(super) fn record(&self, key: &str, entry: Option<Entry>, date: Instant) {
        let (parent, name) = split_key(key);
        if let Some(folder) = self.0.lock().folder(parent, date, 1) {
            folder.record(name, Some(entry), date);
        }
    }

    pub(super) fn record_members(&self, key: &str, members: &[Entry], date: Instant) {
        if let Some(folder) = self.0.lock().folder(key, date, members.len()) {
            folder.names.reserve(members.len());
            members.iter().for_each(|entry| folder.record(&entry.name, Some(Some(entry.clone())), date));
        }
    }

    /// Says that all `members` that the folder had at `date` have been recorded.
    pub(super) fn record_complete(&self, key: &str, members: usize, date: Instant) {
        if let Some(folder) = self.0.lock().folder(key, date, 0) {
            folder.complete = folder.complete.max(Some(date));
            folder.members = members;
        }
    }

    pub(super) fn forget(&self, key: &str, below: bool) {
        let (parent, name) = split_key(key);
        let mut entries = self.0.lock();
        let now = Instant::now();
        if below {
            // "0" is the character after the slash.
            let inner =
                entries.folders.range(format!("{key}/")..format!("{key}0")).map(|(name, _)| name.clone());
            for name in inner.chain([key.to_owned()]).collect::<Vec<_>>() {
                entries.folders.remove(&name);
            }
            entries.floor = Some(now);
        }
        if let Some(folder) = entries.folder(parent, now, 1) {
            folder.record(name, None, now);
        }
    }

    /// Counts a miss, and says when its folder has had enough of them.
    pub(super) fn miss_calls_for_listing(&self, key: &str) -> bool {
        let (mut entries, now) = (self.0.lock(), Instant::now());
        let Some(folder) = entries.folder(split_key(key).0, now, 0) else { return false };
        if !folder.first_miss.is_some_and(is_fresh) {
            (folder.first_miss, folder.misses) = (Some(now), 0);
        }
        folder.misses += 1;
        let enough = if folder.is_small() { 1 } else { BUSY_MISSES };
        folder.misses == enough && folder.no_listing_until < Some(now)
    }

    pub(super) fn listing_did_not_help(&self, key: &str) {
        if let Some(folder) = self.0.lock().folders.get_mut(split_key(key).0) {
            folder.no_listing_until = Some(Instant::now() + LISTING_PAUSE);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ago(milliseconds: u64) -> Instant {
        Instant::now() - Duration::from_millis(milliseconds)
    }

    #[test]
    fn a_slow_listing_does_not_hide_a_write() {
        let (cache, asked) = (Cache::default(), ago(100));
        cache.record("s/dir/old", Some(Entry::folder("old")), ago(200));
        cache.record("s/dir/new", Some(Entry::folder("new")), ago(0));
        cache.forget("s/dir/gone", false);
        cache.record_members("s/dir", &[Entry::folder("gone"), Entry::folder("kept")], asked);
        cache.record_complete("s/dir", 2, asked);

        assert_eq!(cache.get("s/dir/new"), Some(Some(Entry::folder("new"))));
        assert_eq!(cache.get("s/dir/kept"), Some(Some(Entry::folder("kept"))));
        assert_eq!(cache.get("s/dir/gone"), None);
        assert_eq!([cache.get("s/dir/old"), cache.get("s/dir/never")], [Some(None), Some(None)]);
    }

    #[test]
    fn a_forgotten_tree_takes_no_late_answers() {
        let (cache, asked) = (Cache::default(), ago(100));
        for key in ["s/dir/a/b", "s/dir2/c"] {
            cache.record(key, None, asked);
        }
        cache.forget("s/dir", true);
        cache.record("s/dir/late", None, asked);
        assert_eq!(
            ["s/dir/a/b", "s/dir/late", "s/dir2/c"].map(|key| cache.get(key)),
            [None, None, Some(None)]
        );
    }

    #[test]
    fn old_answers_and_too_many_are_not_kept() {
        let cache = Cache::default();
        cache.record("s/old", None, Instant::now() - LIFETIME);
        assert_eq!(cache.get("s/old"), None);
        (0..2 * MAX_RECORDS).for_each(|index| cache.record(&format!("s/{index}"), None, Instant::now()));
        assert!(
            cache.0.lock().folders.values().map(|folder| folder.names.len()).sum::<usize>() <= MAX_RECORDS
        );
    }
}
