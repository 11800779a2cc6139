//! Keeping files, before a change destroys them.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::SystemTime;

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use super::names::{has_temporary_name, is_placeholder, is_temporary};
use super::{row, rows_above};
use crate::base::path::TreePath;
use crate::base::time::{MICROS, now_micros, unix_seconds};
use crate::namespace::carry::duplicate;
use crate::namespace::object::Object;
use crate::namespace::stamp::{Cause, Stamp};
use crate::namespace::{AtLimit, Entry, Location, NamespaceError, Result, times, written_time};
use crate::state::kept::files::{self, KeptFile};
use crate::state::kept::rules;
use crate::state::{DbError, properties};
use crate::store::{Expect, Layout, Member, MemberKind, StoreError, child_key, split_key};

/// In one mount or home, folders included.
const MAX_FILES: i64 = 1_000_000;
/// How soon an editor puts a new file in place of the one that it took away.
const SAVE_SECONDS: i64 = 60;

/// Keeps what one change takes from an object.
pub(in crate::namespace) struct Keeper<'a> {
    pub(in crate::namespace) object: &'a Object,
    pub(in crate::namespace) stamp: &'a Stamp,
}

/// The seconds between the writing of a file and `time`.
pub(in crate::namespace) fn age(file: &Entry, time: i64) -> i64 {
    time / MICROS - written_time(file).map_or(0, unix_seconds)
}

fn is_worth_keeping(path: &TreePath, file: &Entry, stamp: &Stamp) -> bool {
    // No editor deletes its draft together with the folder.
    let goes_with_folder = path.names().count() > stamp.depth && !has_temporary_name(path, true, 0);
    !is_temporary(path, if goes_with_folder { i64::MAX } else { age(file, stamp.time) })
}

impl Location {
    /// Call it before a stamp's time is taken. An earlier stamp would pass for one that a lost database knew.
    pub(in crate::namespace) async fn prepare_to_keep(&self) -> Result<(), DbError> {
        if self.keeps_for().is_some() {
            self.kept_scope().await?;
        }
        Ok(())
    }

    /// For a change at `time` that takes `entry` from here. None if nothing of it is kept.
    pub(in crate::namespace) fn stamp(&self, entry: &Entry, cause: Cause, time: i64) -> Option<Stamp> {
        self.keeps_for()?;
        let stamp = Stamp::new(time, cause, self.path().names().count());
        (entry.is_folder || is_worth_keeping(self.path(), entry, &stamp)).then_some(stamp)
    }

    /// Refuses a change that would have to push out kept files, and may not.
    pub(in crate::namespace) async fn require_room_to_keep(&self, bytes: u64, count: usize) -> Result<()> {
        if self.caller().at_limit != AtLimit::Refuse {
            return Ok(());
        }
        let used = self.kept_scope().await?;
        let fits = used.bytes.unsigned_abs().saturating_add(bytes) <= self.mount().config.keep_limit()
            && used.files + count as i64 <= MAX_FILES;
        if fits { Ok(()) } else { Err(NamespaceError::KeptFull) }
    }

    /// For a new file here. If it ends an editor's save, the one before it is a version, and not deleted.
    pub(in crate::namespace) async fn note_successor(&self, was_draft: bool) {
        if self.keeps_for().is_some() {
            let like = if was_draft { "%".into() } else { format!("%{}%", Cause::Renamed.name()) };
            let since = now_micros() - SAVE_SECONDS * MICROS;
            files::succeed(&self.shared().db, self.id(), &self.caller().user_id, &like, since)
                .await
                .inspect_err(warn)
                .ok();
        }
    }
}

impl Keeper<'_> {
    /// Fails unless all are kept. With `is_repeat`, an earlier run may have kept some.
    pub(in crate::namespace) async fn keep(
        &self,
        mut members: BoxStream<'_, Result<Vec<Member>, StoreError>>,
        is_repeat: bool,
    ) -> Result<(), StoreError> {
        let (at, db) = (&self.object.at, &self.object.at.shared().db);
        let scope = at.top().id().to_owned();
        let (rules, mut folders) = (rules::snapshot(db, &scope, at.id()).await?, HashSet::new());
        while let Some(page) = members.try_next().await? {
            let mut rows: Vec<_> =
                page.into_iter().flat_map(|member| self.rows(member, &mut folders)).collect();
            if is_repeat {
                rows = files::unknown(db, rows).await?;
            }
            let stated = self.store(&rows).await.map_err(|error| match error {
                StoreError::Missing => StoreError::Changed,
                StoreError::ReplyLost => StoreError::Unavailable(error.to_string()),
                other => other,
            })?;
            let set = properties::times(db, &Vec::from_iter(rows.iter().map(|(row, _)| row.object.clone())))
                .await?;
            let complete = |(row, member): (KeptFile, Option<Member>)| {
                let mut entry = member.map_or_else(|| Entry::folder(""), |member| member.entry());
                entry.details.stated = entry.details.stated.or(stated.get(&row.key).copied());
                KeptFile {
                    size: if row.is_folder { 0 } else { entry.size.cast_signed() },
                    modified: times::shown_time(&entry, set.get(&row.object))
                        .map_or(row.modified, unix_seconds),
                    written: times::born_micros(&entry),
                    user_id: at.caller().user_id.to_string(),
                    rules: rules.clone(),
                    ..row
                }
            };
            files::add(db, &scope, rows.into_iter().map(complete).collect()).await?;
        }
        Ok(())
    }

    /// A member's row, after those of the folders that it implies. What no path can name has none.
    fn rows(&self, member: Member, folders: &mut HashSet<String>) -> Vec<(KeptFile, Option<Member>)> {
        let below =
            TreePath::parse(member.without_marker_slash()).ok().filter(|_| !member.suffix.ends_with("//"));
        let Some(at) = below.and_then(|below| self.object.at.join(&below).ok()).filter(|at| !at.is_hidden())
        else {
            return Vec::new();
        };
        let is_folder = member.kind == MemberKind::Folder;
        let is_wanted = match member.kind {
            MemberKind::File => is_worth_keeping(at.path(), &member.entry(), self.stamp),
            MemberKind::Folder => !has_temporary_name(at.path(), true, 0) && folders.insert(at.id().into()),
            MemberKind::Other | MemberKind::Closed => false,
        };
        if !is_wanted {
            return Vec::new();
        }
        let above = rows_above(self.stamp, &at, folders).into_iter().map(|row| (row, None));
        let mut own = row(self.stamp, &at, is_folder);
        if !is_folder
            && self.stamp.cause == Cause::Replaced
            && is_placeholder(member.size, age(&member.entry(), self.stamp.time))
        {
            own.key.clear();
        }
        above.chain([(own, Some(member))]).collect()
    }

    /// Returns, by key, the times that tools stored beside the files.
    async fn store(
        &self,
        rows: &[(KeptFile, Option<Member>)],
    ) -> Result<HashMap<String, SystemTime>, StoreError> {
        let (top, store) = (self.object.at.kept_object(&self.stamp.to_string()).await?, &self.object.store);
        let (mut folders, mut to_link) = (BTreeSet::new(), Vec::new());
        for (row, member) in rows
            .iter()
            .filter(|(row, _)| !row.key.is_empty())
            .filter_map(|(row, member)| Some((row, member.clone()?)))
        {
            let key = child_key(&top.key, &row.key);
            if row.is_folder {
                folders.insert(key);
            } else {
                folders.extend((store.layout() == Layout::Folders).then(|| split_key(&key).0.to_owned()));
                to_link.push((member, key));
            }
        }
        let parallel = self.object.at.shared().transfers.load().parallel_files;
        let made = stream::iter(folders).map(|key| async move { store.create_folder(&key).await });
        made.buffer_unordered(parallel).collect::<Vec<_>>().await.into_iter().collect::<Result<(), _>>()?;
        let copy = |(member, key): (Member, String)| {
            let (below, target) = (key[top.key.len() + 1..].to_owned(), Object { key, ..top.clone() });
            async move { Ok(self.copy(&member, &target).await?.map(|stated| (below, stated))) }
        };
        let copies =
            stream::iter(store.link(&self.object.key, to_link).await).map(copy).buffer_unordered(parallel);
        copies.try_filter_map(|stated| std::future::ready(Ok(stated))).try_collect().await
    }

    /// What has the key already is left from an earlier try, and may not be whole.
    async fn copy(&self, member: &Member, target: &Object) -> Result<Option<SystemTime>, StoreError> {
        let first = duplicate(self.object, member, target, &Expect::Nothing).await;
        if matches!(first, Err(StoreError::Changed | StoreError::ReplyLost))
            && let Some(left) = target.store.member(&target.key).await?
        {
            if let Some((_, error)) = target.store.delete(&target.key, vec![left]).await.pop() {
                return Err(error);
            }
            return Ok(duplicate(self.object, member, target, &Expect::Nothing).await?.1);
        }
        Ok(first?.1)
    }

    /// For a change that has not happened, and never will.
    pub(in crate::namespace) async fn discard(&self) {
        let at = &self.object.at;
        files::discard_stamp(&at.shared().db, row(self.stamp, at, false)).await.inspect_err(warn).ok();
    }

    /// For a change that has happened. Returns what the Trash shows of it.
    pub(in crate::namespace) async fn settle(&self, is_folder: bool) -> Option<KeptFile> {
        let (at, db, top) =
            (&self.object.at, &self.object.at.shared().db, row(self.stamp, &self.object.at, is_folder));
        let tidy = async {
            if is_folder {
                files::gather(db, &top.scope, &top.stamp).await?;
            }
            let limits =
                [at.mount().config.keep_limit().min(i64::MAX.unsigned_abs()).cast_signed(), MAX_FILES];
            let is_over = at.caller().at_limit == AtLimit::Evict && {
                let used = at.kept_scope().await?;
                used.bytes > limits[0] || used.files > limits[1]
            };
            // A tenth is left free for those who can push nothing out.
            let most = limits.map(|limit| limit - limit / 10);
            while is_over && let count @ 1.. = files::evict(db, &top.scope, most, self.stamp.time).await? {
                tracing::info!(target: "audit", event = "kept_evict", user = &*at.caller().user_id, scope = top.scope, count);
            }
            if top.item.is_empty() { Ok(None) } else { Ok(files::items_like(db, &top.id).await?.pop()) }
        };
        tidy.await.inspect_err(warn).ok().flatten()
    }
}

fn warn(error: &DbError) {
    tracing::warn!(%error, "the index of kept files was not tidied after a change");
}
