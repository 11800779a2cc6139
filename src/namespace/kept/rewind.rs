//! What it takes to put a folder back as it was at some time.
//!
//! Each file, present or kept, is followed back through its renames. Of those that lead to one name and
//! were written before the time, the first to end is the one that had the name then.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::Kept;
use super::names::is_temporary;
use crate::base::path::TreePath;
use crate::base::time::MICROS;
use crate::namespace::times::born_micros;
use crate::namespace::{Entry, Location, NamespaceError, Result};

use crate::state::kept::moves::{self, KeptMove};
use crate::state::objects::{is_below, lineage};

/// Of changed files and of renames, since all are held in memory.
const MAX_CHANGES: usize = 200_000;
/// How far a store's clock may differ from ours.
const CLOCK_SLACK: i64 = 2 * MICROS;

pub(crate) enum Step {
    /// A file that did not exist then. It `is_in_the_way` if another gets its name back.
    Remove {
        at: Location,
        file: Entry,
        is_in_the_way: bool,
    },
    MoveBack {
        from: Location,
        to: Location,
    },
    Restore {
        kept: Box<Kept>,
        to: Location,
    },
}

pub(crate) struct Rewind {
    folder: Location,
    /// In microseconds, as all times here.
    time: i64,
    /// By target, newest first.
    moves: HashMap<String, Vec<KeptMove>>,
    /// By source, when each began.
    departures: HashMap<String, Vec<i64>>,
    /// What has ended since, by the id that it had then, and with that place.
    kept: BTreeMap<String, (Kept, Location)>,
    /// The ids of those that have been restored already.
    back: HashSet<String>,
    /// The ids of files whose earlier content is not the user's to see.
    spared: HashSet<String>,
    /// Where each is, and where it was.
    moved: Vec<(Location, Location)>,
    newer: Vec<(Location, Entry)>,
}

fn too_many() -> NamespaceError {
    NamespaceError::NotAllowed(format!(
        "over {MAX_CHANGES} files have changed here since then; put the sub-folders back one by one"
    ))
}

impl Rewind {
    /// Changes at `time` and later are to be undone. Give it the kept files, then the present ones.
    pub(crate) async fn begin(folder: &Location, time: i64) -> Result<Self> {
        folder.open_kept().await?;
        let (db, most) = (&folder.shared().db, MAX_CHANGES as i64 + 1);
        let found = moves::around(db, folder.top().id(), folder.id(), time, most).await?;
        if found.len() > MAX_CHANGES {
            return Err(too_many());
        }
        let (mut moves, mut departures) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        for rename in found {
            departures.entry(rename.source.clone()).or_default().push(rename.began);
            moves.entry(rename.target.clone()).or_default().push(rename);
        }
        let (kept, back, spared, moved, newer) = Default::default();
        Ok(Self { folder: folder.clone(), time, moves, departures, kept, back, spared, moved, newer })
    }

    /// The folders that were renamed inside, newest first: where each went, and where it was.
    pub(crate) fn moved_folders(&self) -> Vec<(Location, Location)> {
        let mut moves: Vec<_> =
            self.moves.values().flatten().filter(|it| it.is_folder && self.stays_inside(it)).collect();
        moves.sort_by_key(|rename| std::cmp::Reverse(rename.began));
        moves
            .into_iter()
            .filter_map(|rename| Some((self.folder.reach(&rename.target)?, self.source_of(rename)?)))
            .collect()
    }

    fn stays_inside(&self, rename: &KeptMove) -> bool {
        is_below(&rename.source, self.folder.id()) && is_below(&rename.target, self.folder.id())
    }

    fn source_of(&self, rename: &KeptMove) -> Option<Location> {
        self.folder.top().join(&TreePath::parse(&rename.path).ok()?).ok()
    }

    /// The rename by which a file that was there until `before` came to `at`, if it did by one.
    fn arrival(&self, at: &Location, written: i64, before: i64) -> Option<&KeptMove> {
        let latest = |target| self.moves.get(target)?.iter().find(|rename| rename.began < before);
        let rename =
            lineage(at.id()).filter_map(latest).max_by_key(|rename| (rename.began, !rename.is_folder))?;
        // A disk leaves the times in a renamed folder as they are.
        let was_there = written < if rename.is_folder { rename.began } else { rename.ended + CLOCK_SLACK };
        let mut departures = lineage(at.id()).filter_map(|source| self.departures.get(source)).flatten();
        (was_there && !departures.any(|&time| rename.began < time && time < before)).then_some(rename)
    }

    /// Where a file that lasted until `before` was at the time, and when it was written, renames aside.
    fn trace(&self, mut at: Location, mut written: i64, mut before: i64) -> (Location, i64) {
        loop {
            let Some(rename) = self.arrival(&at, written, before) else { return (at, written) };
            if !rename.is_folder {
                written = rename.written;
            }
            before = rename.began;
            if !self.stays_inside(rename) {
                // One that came from outside had no earlier name here.
                if is_below(&rename.target, self.folder.id()) {
                    return (at, written);
                }
                continue;
            }
            let depth = at.id()[rename.target.len()..].matches('/').count();
            let below = at.path().without_names(at.path().names().count() - depth);
            at = self.source_of(rename).and_then(|source| source.join(&below).ok()).unwrap_or(at);
        }
    }

    pub(crate) fn add_kept(&mut self, kept: Kept) -> Result<()> {
        let (then, written) = self.trace(kept.at.clone(), kept.file.written, kept.file.ended);
        if written < self.time
            && self.kept.get(then.id()).is_none_or(|(first, _)| kept.file.ended < first.file.ended)
        {
            self.kept.insert(then.id().into(), (kept, then));
        }
        if self.kept.len() > MAX_CHANGES { Err(too_many()) } else { Ok(()) }
    }

    /// For one that cannot be restored. The file that has taken its place then stays.
    pub(crate) fn add_hidden(&mut self, Kept { file, at }: Kept) -> Result<()> {
        let (then, written) = self.trace(at.clone(), file.written, file.ended);
        if written < self.time {
            self.spared.extend([at.id().into(), then.id().into()]);
        }
        if self.spared.len() > MAX_CHANGES { Err(too_many()) } else { Ok(()) }
    }

    pub(crate) fn add_present(&mut self, at: Location, file: Entry) -> Result<()> {
        let owed = self.kept.get(at.id()).map(|(kept, _)| &kept.file);
        if owed.is_some_and(|owed| file.etag.as_ref() == Some(&owed.restored)) {
            self.back.insert(at.id().into());
        } else if !file.is_folder {
            let (then, written) = self.trace(at.clone(), born_micros(&file), i64::MAX);
            if written < self.time && !self.kept.contains_key(then.id()) {
                self.moved.extend((then.id() != at.id()).then_some((at, then)));
            } else if owed.is_none_or(|owed| owed.is_folder)
                && !self.spared.contains(at.id())
                && !self.spared.contains(then.id())
            {
                self.newer.push((at, file));
            }
        }
        if self.moved.len() + self.newer.len() > MAX_CHANGES { Err(too_many()) } else { Ok(()) }
    }

    /// In the order in which to take them.
    pub(crate) fn steps(self) -> Vec<Step> {
        let Self { kept, back, moved, newer, .. } = self;
        let wanted: HashSet<String> = moved
            .iter()
            .map(|(_, to)| to.id())
            .chain(kept.keys().map(String::as_str))
            .map(str::to_owned)
            .collect();
        let removals = newer.into_iter().filter_map(|(at, file)| {
            let is_in_the_way = wanted.contains(at.id());
            (is_in_the_way || !is_temporary(at.path(), 0)).then_some(Step::Remove { at, file, is_in_the_way })
        });
        let owed = kept.into_values().filter(|(_, to)| !back.contains(to.id()));
        let restores = owed.map(|(kept, to)| Step::Restore { kept: Box::new(kept), to });
        removals
            .chain(moved.into_iter().map(|(from, to)| Step::MoveBack { from, to }))
            .chain(restores)
            .collect()
    }
}
