//! Copying the members of a tree, by the store where it can and through fedav where it cannot.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::compare;
use super::inheritance::{Heirs, Inheritance};
use super::manifest::Seen;
use super::progress::Progress;
use super::survey::is_draft;
use crate::base::checksum::Checksums;
use crate::base::time::{now, unix_seconds};
use crate::namespace::carry::{carry, in_one_store};
use crate::namespace::object::Object;
use crate::namespace::uploads::UploadGuard;
use crate::namespace::{Entry, Side};
use crate::store::{
    DRAFT_PREFIX, Expect, FileCopy, Layout, Member, MemberKind, Pages, StoreError, is_path_name, split_key,
};

/// Each needs buffers and two connections.
const MAX_STREAMED_FILES: usize = 8;

/// What may be at the target.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TargetState {
    /// Nothing, since it is a new hidden name.
    Empty,
    /// The versions that were seen there.
    AsSeen,
    /// Those, or copies from an earlier run.
    Worked,
    /// A copy of each member that the source still has. That is checked, and nothing is written.
    Finished,
}

pub(super) struct Copier<'a> {
    source: &'a Object,
    target: &'a Object,
    seen: &'a Seen,
    state: TargetState,
    heirs: Heirs<'a>,
    made_folders: Mutex<HashSet<String>>,
    streams: Semaphore,
}

fn gone(error: StoreError) -> StoreError {
    if matches!(error, StoreError::Missing) { StoreError::Changed } else { error }
}

impl<'a> Copier<'a> {
    pub(super) fn new(heirs: Heirs<'a>, seen: &'a Seen, state: TargetState) -> Self {
        let Heirs { source, target, .. } = heirs;
        let made_folders = Mutex::new(HashSet::from([split_key(&target.key).0.to_owned()]));
        Self { source, target, seen, state, heirs, made_folders, streams: Semaphore::new(MAX_STREAMED_FILES) }
    }

    /// Copies the versions that were seen. It is a failure if the source no longer has one of them.
    pub(super) async fn run(
        &self,
        members: Pages<Member>,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        // After an error the running copies are awaited, so that none lands once the latch is gone.
        let (mut stop, is_stopping, mut files) = (Ok(()), AtomicBool::new(false), 0);
        let is_wanted = |member: &Member| match member.kind {
            MemberKind::Closed => !is_draft(self.source, member),
            _ if self.state == TargetState::Finished => self.seen.source.has_version(member),
            _ => self.seen.source.has_name(member),
        };
        let mut copies = members
            .and_then(|page| self.heirs.look_up(page.into_iter().filter(is_wanted).collect()).map(Ok))
            .map_ok(|page| stream::iter(page).map(Ok::<_, StoreError>))
            .try_flatten()
            .take_while(|_| std::future::ready(!is_stopping.load(Relaxed)))
            .map_ok(
                |(member, inheritance)| async move { Ok((self.member(&member, inheritance).await, member)) },
            )
            .try_buffer_unordered(self.source.at.shared().transfers.load().parallel_files)
            .boxed();
        while let Some(ended) = copies.next().await {
            files += usize::from(ended.as_ref().is_ok_and(|(_, member)| member.kind == MemberKind::File));
            match ended {
                Ok((Ok(()), _)) => progress.changed_something |= self.state != TargetState::Empty,
                Ok((Err(error), member)) => {
                    let side = if member.kind == MemberKind::File { Side::Target } else { Side::Source };
                    stop = stop.and(progress.fail(side, &member.suffix, error));
                }
                Err(error) => stop = Err(error),
            }
            is_stopping.store(stop.is_err(), Relaxed);
        }
        self.heirs.save().await;
        stop?;
        if self.state != TargetState::Finished && files < self.seen.source.files() {
            progress.fail(Side::Source, "", StoreError::Removed)?;
        }
        Ok(())
    }

    async fn member(&self, member: &Member, inheritance: Option<Inheritance>) -> Result<(), StoreError> {
        let (suffix, naming) = (member.without_marker_slash(), self.target.at.mount().naming);
        let fits =
            |name| is_path_name(name) && !name.starts_with(DRAFT_PREFIX) && naming.objection(name).is_none();
        let is_path = suffix.split('/').skip(1).all(fits);
        let to = [&self.target.key, suffix].concat();
        match member.kind {
            MemberKind::Closed => Err(StoreError::closed_folder()),
            _ if !self.seen.source.has_version(member) => Err(StoreError::Changed),
            MemberKind::Other => Err(StoreError::impossible_name()),
            _ if !is_path && !in_one_store(self.source, self.target) => Err(StoreError::impossible_name()),
            MemberKind::Folder => {
                self.folder(&member.key(&self.source.key), &to).await?;
                // The time of a bucket's folder follows with its properties.
                if let Some(mut inheritance) =
                    inheritance.filter(|_| self.source.store.layout() == Layout::Folders)
                {
                    let own_time = member.modified.filter(|_| self.heirs.is_move).map(unix_seconds);
                    let new_time = (self.target.store.layout() == Layout::Flat).then(now);
                    inheritance.modified = inheritance.modified.or(own_time).or(new_time);
                    self.heirs.pass_on(member, inheritance, &to, Entry::folder("")).await;
                }
                Ok(())
            }
            MemberKind::File => self.file(member, inheritance, &to, is_path).await,
        }
    }

    pub(super) async fn folder(&self, from: &str, to: &str) -> Result<(), StoreError> {
        self.make_folder(to).await?;
        let (source, target) = (&self.source.store, &self.target.store);
        let is_between_disks = !source.is_remote() && !target.is_remote();
        if self.heirs.is_move && is_between_disks && self.state != TargetState::Finished {
            target.give_folder(to, &source.attributes(from).await.map_err(gone)?).await?;
        }
        Ok(())
    }

    async fn make_folder(&self, key: &str) -> Result<(), StoreError> {
        if self.state != TargetState::Finished && !self.made_folders.lock().contains(key) {
            self.target.store.create_folder(key).await?;
            self.made_folders.lock().insert(key.into());
        }
        Ok(())
    }

    async fn file(
        &self,
        member: &Member,
        inheritance: Option<Inheritance>,
        to: &str,
        is_path: bool,
    ) -> Result<(), StoreError> {
        let was_taken = [member.kind, MemberKind::Folder]
            .into_iter()
            .any(|kind| self.seen.target.has_name(&Member { kind, ..member.clone() }));
        let present = match self.state {
            TargetState::Empty => None,
            TargetState::AsSeen if !was_taken => None,
            _ => self.present(member, to).await?,
        };
        let known = inheritance.as_ref().map(|it| it.checksums.clone()).unwrap_or_default();
        let expect = match &present {
            _ if self.state == TargetState::Finished => None,
            None => Some(Expect::Nothing),
            Some(old) if self.seen.target.has_version(old) => {
                Some(Expect::Etag(old.etag.clone().ok_or_else(StoreError::in_the_way)?))
            }
            Some(_) => None,
        };
        let from = &member.key(&self.source.key);
        let attributes = &mut self.source.store.attributes(from).await.map_err(gone)?;
        attributes.is_move = self.heirs.is_move;
        attributes.changes_mount = !Arc::ptr_eq(self.source.at.mount(), self.target.at.mount());
        let written = match &expect {
            Some(expect) => {
                self.write(FileCopy { from, source: member, to, expect, attributes }, &known, is_path).await
            }
            None => Ok(Some((self.require_copy(member, present).await?, known.clone()))),
        };
        let arrived = match written {
            Err(StoreError::ReplyLost) => {
                let copy = self.require_copy(member, self.present(member, to).await?).await;
                Some((copy.map_err(|_| StoreError::ReplyLost)?, known))
            }
            other => other.map_err(gone)?,
        };
        if let Some(((copy, checksums), inheritance)) = arrived.zip(inheritance) {
            let own_time = attributes.stated.or(member.modified).filter(|_| self.heirs.is_move);
            let modified = inheritance.modified.or(own_time.map(unix_seconds));
            self.heirs.pass_on(member, Inheritance { modified, checksums }, to, copy).await;
        }
        Ok(())
    }

    async fn present(&self, member: &Member, to: &str) -> Result<Option<Member>, StoreError> {
        Ok(self.target.store.member(to).await?.map(|found| Member { suffix: member.suffix.clone(), ..found }))
    }

    /// A version that was not seen is this operation's own copy, or another writer's file.
    async fn require_copy(&self, member: &Member, present: Option<Member>) -> Result<Entry, StoreError> {
        let _stream = self.streams.acquire().await;
        match present {
            Some(copy) if compare::is_copy(self.source, member, self.target, &copy).await? => {
                Ok(copy.entry())
            }
            _ => Err(StoreError::Changed),
        }
    }

    /// Returns the copy and its checksums, if it is sure to be of this version.
    async fn write(
        &self,
        file: FileCopy<'_>,
        known: &Checksums,
        is_path: bool,
    ) -> Result<Option<(Entry, Checksums)>, StoreError> {
        let (to, store) = (file.to, &self.target.store);
        if store.layout() == Layout::Folders {
            self.make_folder(split_key(to).0).await?;
        }
        let new_guard = || UploadGuard::new(Object { key: to.into(), ..self.target.clone() });
        let mut may_land = false;
        if in_one_store(self.source, self.target) {
            let guard = new_guard();
            match store.copy(file, &guard).await {
                Ok(copy) => {
                    guard.finished().await;
                    return Ok(copy.map(|copy| (copy, known.clone())));
                }
                // Two mounts of one bucket may have keys that cannot read each other's files.
                Err(StoreError::Unsupported | StoreError::Denied(_)) if is_path => {}
                Err(StoreError::CopyStalled) if is_path => may_land = true,
                Err(StoreError::Unsupported) => return Err(StoreError::impossible_name()),
                Err(error) => return Err(error),
            }
        }
        let (_stream, guard) = (self.streams.acquire().await, new_guard());
        let carried = carry(self.source, self.target, file, known, &guard).await;
        let carried = carried.map_err(|error| if may_land { StoreError::ReplyLost } else { error })?;
        guard.finished().await;
        Ok(Some(carried))
    }
}
