//! Writing one file and making one folder.

use std::time::{Duration, Instant};

use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt, stream};

use super::kept::Keeper;
use super::object::{Freshness, Object};
use super::room::Room;
use super::stamp::Cause;
use super::times::at_second;
use super::uploads::UploadGuard;
use super::{ByteStream, Entry, Location, NamespaceError, Precondition, Result, Upload, Written};
use crate::base::time::now_micros;
use crate::store::{Attributes, DRAFT_PREFIX, Expect, Layout, Member, Staged, StoreError};

/// A body this small that arrives this quickly is checked only once, at its commit.
const SMALL_BYTES: u64 = 128 << 10;
const SMALL_WAIT: Duration = Duration::from_millis(100);
/// After these, a plain write goes without a condition: a store's listing may lag, or a tool keep writing.
const CONDITIONAL_TRIES: u32 = 3;

fn file_or_nothing(entry: Option<Entry>) -> Result<Option<Entry>> {
    match entry {
        Some(entry) if entry.is_folder => Err(NamespaceError::IsFolder),
        other => Ok(other),
    }
}

impl Location {
    pub(crate) fn write(&self, upload: Upload) -> BoxFuture<'_, Result<Written>> {
        Box::pin(async move {
            let Upload { body, length, modified, precondition, conditional } = upload;
            let (body, has_arrived) = peek(exactly(body, length), length).await?;
            let room = Room::new(self, "", 0);
            let write = Write { at: self.clone(), precondition, conditional, length, modified, room };
            if has_arrived {
                return self.change(write.at_once(body)).await;
            }
            let (object, old) = write.check().await?;
            let (staged, guard) = write.stage(&object, old.as_ref(), body).await?;
            self.change(write.commit_later(object, staged, guard)).await
        })
    }

    /// Where a file goes and what it replaces, if the write may go ahead.
    pub(super) async fn check_write(
        &self,
        precondition: &Precondition,
        conditional: bool,
    ) -> Result<(Object, Option<Entry>)> {
        let (object, old) = self.find(if conditional { Freshness::Now } else { Freshness::Recent }).await?;
        let old = file_or_nothing(old)?;
        if old.is_none() {
            object.require_parent().await?;
        }
        precondition(old.clone()).await?;
        if let Some(old) = old.as_ref().filter(|old| self.stamp(old, Cause::Replaced, now_micros()).is_some())
        {
            self.require_room_to_keep(old.size, 1).await?;
        }
        Ok((object, old))
    }

    pub(crate) async fn create_folder(&self) -> Result<()> {
        let at = self.clone();
        let create = async move {
            let asked = Instant::now();
            let (object, None) = at.find(Freshness::Now).await? else {
                return Err(NamespaceError::NameTaken);
            };
            object.require_parent().await?;
            at.found_missing().await;
            let created = object.store.create_folder(&object.key).await;
            match (&created, object.store.layout()) {
                (Ok(()), Layout::Flat) => {
                    object.remember(Entry::folder(at.path().name().unwrap_or_default()), Some(asked))
                }
                _ => object.forget(false),
            }
            created?;
            at.date_folder().await;
            Ok(())
        };
        self.change(create).await
    }

    pub(super) async fn change<T: Send + 'static>(
        &self,
        change: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let at = self.clone();
        self.shared().unstoppable(async move { at.shared().with_write_latch(at.id(), change).await }).await
    }
}

impl Object {
    /// Commits what was staged for this key, on the terms of `upload`. It has the room of the `resumable` upload with this id, if any.
    pub(super) async fn commit_staged(
        &self,
        resumable: &str,
        size: u64,
        staged: Box<dyn Staged>,
        upload: Upload,
    ) -> Result<Written> {
        let Upload { modified, precondition, conditional, .. } = upload;
        let at = self.at.clone();
        let room = Room::new(&at, resumable, size);
        let write = Write { at, precondition, conditional, length: Some(size), modified, room };
        self.at.change(write.commit_later(self.clone(), staged, UploadGuard::new(self.clone()))).await
    }

    /// Commits a body in place of `old`, which is kept first if its mount keeps files.
    async fn replace(
        &self,
        old: Option<&Entry>,
        staged: &mut dyn Staged,
        expect: &Expect,
    ) -> Result<Entry, StoreError> {
        if old.is_some() {
            self.at.prepare_to_keep().await?;
        }
        let Some((old, stamp)) =
            old.and_then(|old| Some((old, self.at.stamp(old, Cause::Replaced, now_micros())?)))
        else {
            return staged.commit(expect).await;
        };
        let keeper = Keeper { object: self, stamp: &stamp };
        if let Err(error) =
            Box::pin(keeper.keep(stream::iter([Ok(vec![Member::top(old.clone())])]).boxed(), false)).await
        {
            keeper.discard().await;
            return Err(error);
        }
        let committed = staged.commit(expect).await;
        match &committed {
            Ok(_) => drop(Box::pin(keeper.settle(false)).await),
            Err(error) if !error.is_transient() => keeper.discard().await,
            Err(_) => {}
        }
        committed
    }

    /// Checks that something new can be made here. A home is made on its first use.
    pub(super) async fn require_parent(&self) -> Result<()> {
        if self.at.is_hidden() {
            return Err(NamespaceError::NotAllowed(format!(
                "names that start with {DRAFT_PREFIX} are kept for fedav"
            )));
        }
        let parent = crate::store::split_key(&self.key).0;
        let is_top = parent == self.at.top_key();
        if is_top && (parent.is_empty() || self.store.layout() == Layout::Flat) {
            return Ok(());
        }
        if self.at.shared().db.is_shared() && self.store.has_marker(parent).await {
            return Ok(());
        }
        match self.look(parent, Freshness::Recent).await? {
            Some(entry) if entry.is_folder => Ok(()),
            None if is_top => {
                let created = self.store.create_folder(parent).await;
                Self { key: parent.into(), ..self.clone() }.forget(false);
                Ok(created?)
            }
            _ => Err(NamespaceError::NoParent),
        }
    }
}

struct Write {
    at: Location,
    precondition: Precondition,
    conditional: bool,
    length: Option<u64>,
    modified: Option<i64>,
    room: Option<Room>,
}

impl Write {
    async fn check(&self) -> Result<(Object, Option<Entry>)> {
        self.at.check_write(&self.precondition, self.conditional).await
    }

    async fn stage(
        &self,
        object: &Object,
        old: Option<&Entry>,
        mut body: ByteStream,
    ) -> Result<(Box<dyn Staged>, UploadGuard)> {
        if let Some(room) = &self.room {
            let freed = old.map_or(0, |old| old.size);
            room.hold(self.length, freed).await?;
            body = room.meter(body, freed);
        }
        let guard = UploadGuard::new(object.clone());
        let staged = object
            .store
            .clone()
            .stage(&object.key, body, self.length, &Attributes::default(), &guard)
            .await?;
        Ok((staged, guard))
    }

    async fn at_once(self, body: ByteStream) -> Result<Written> {
        let presumed = self.presume().await?;
        let is_presumed = presumed.is_some();
        let (object, old) = match presumed {
            Some((object, file)) => (object, Some(file)),
            None => self.check().await?,
        };
        let (staged, guard) = self.stage(&object, old.as_ref(), body).await?;
        self.commit(&object, old, is_presumed, staged, guard).await
    }

    /// As `check`, against the file that was here a moment ago. None if that would not be sure, or might wrongly refuse.
    async fn presume(&self) -> Result<Option<(Object, Entry)>> {
        let presumed = if self.conditional { None } else { self.at.presumed_file().await };
        let Some((_, file)) = &presumed else { return Ok(None) };
        (self.precondition)(Some(file.clone())).await?;
        match &self.room {
            Some(room) if room.hold(self.length, file.size).await.is_err() => Ok(None),
            _ => Ok(presumed),
        }
    }

    /// As `check`, for a body that is staged for `object`.
    async fn check_again(&self, object: &Object) -> Result<Option<Entry>> {
        let (now, old) = self.check().await?;
        if now.key == object.key { Ok(old) } else { Err(NamespaceError::Respelled) }
    }

    async fn commit_later(
        self,
        object: Object,
        staged: Box<dyn Staged>,
        guard: UploadGuard,
    ) -> Result<Written> {
        let old = self.check_again(&object).await?;
        self.commit(&object, old, false, staged, guard).await
    }

    /// Even a plain write names the version that it replaces, so that an attempt which reaches
    /// the store late cannot undo a later write.
    async fn commit(
        &self,
        object: &Object,
        mut old: Option<Entry>,
        mut is_presumed: bool,
        mut staged: Box<dyn Staged>,
        guard: UploadGuard,
    ) -> Result<Written> {
        let version =
            |entry: &Option<Entry>| Expect::version(entry.as_ref().and_then(|entry| entry.etag.clone()));
        let (mut expect, mut tries, mut may_be_done) = (version(&old), 0, false);
        let mut present = old.clone();
        let (mut entry, freed) = loop {
            let freed = old.as_ref().map_or(0, |old| old.size);
            // The file whose room the upload counted on may have gone meanwhile.
            if let Some(room) = &self.room {
                room.hold(None, freed).await?;
            }
            let error = match object
                .replace(present.as_ref(), &mut *staged, &expect)
                .await
                .inspect_err(|_| object.forget(false))
            {
                Ok(entry) => break (entry, freed),
                Err(error) => error,
            };
            let is_overtaken = matches!(error, StoreError::Changed | StoreError::ReplyLost);
            if !is_overtaken || self.conditional || expect == Expect::Anything {
                return Err(if may_be_done { StoreError::ReplyLost } else { error }.into());
            }
            may_be_done |= matches!(error, StoreError::ReplyLost);
            if std::mem::take(&mut is_presumed) {
                let found = self.check_again(object).await;
                present =
                    found.map_err(|error| if may_be_done { StoreError::ReplyLost.into() } else { error })?;
                // A file of the body's size may be the lost attempt's or another node's. The quota errs upwards.
                let size = present.as_ref().map(|file| file.size);
                may_be_done &= size == self.length || version(&present) == expect;
                old = old.zip(size).map(|(old, size)| Entry { size: size.min(old.size), ..old });
            } else {
                present = file_or_nothing(object.store.stat(&object.key).await?)?;
            }
            tries += 1;
            expect = if tries < CONDITIONAL_TRIES { version(&present) } else { Expect::Anything };
            if !may_be_done {
                old.clone_from(&present);
            }
        };
        if let Some(seconds) = self.modified {
            entry = object.store.set_modified(&object.key, entry, at_second(seconds), true).await;
        }
        object.remember(entry.clone(), None);
        guard.finished().await;
        if let Some(room) = &self.room {
            room.settle(difference(entry.size, freed)).await;
        }
        if old.is_none() {
            self.at.note_successor(false).await;
        }
        self.at.date_folder().await;
        Ok(Written { entry, replaced: old })
    }
}

pub(super) fn difference(after: u64, before: u64) -> i64 {
    after.checked_signed_diff(before).unwrap_or_default()
}

/// Fails as soon as the body proves to have another length.
fn exactly(body: ByteStream, length: Option<u64>) -> ByteStream {
    let Some(length) = length else { return body };
    let checked = stream::try_unfold((body, 0), move |(mut body, received)| async move {
        let chunk = body.try_next().await?;
        let received = received + chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
        if received > length || (chunk.is_none() && received < length) {
            return Err(NamespaceError::WrongLength(length).into());
        }
        Ok(chunk.map(|chunk| (chunk, (body, received))))
    });
    checked.boxed()
}

/// The same body, and whether all of it is in memory by now.
async fn peek(mut body: ByteStream, length: Option<u64>) -> Result<(ByteStream, bool)> {
    if length.is_none_or(|length| length > SMALL_BYTES) {
        return Ok((body, false));
    }
    let mut start = Vec::with_capacity(length.unwrap_or(0) as usize);
    let gather = async {
        while let Some(chunk) = body.try_next().await? {
            start.extend_from_slice(&chunk);
        }
        Ok(())
    };
    let arrived =
        tokio::time::timeout(SMALL_WAIT, gather).await.ok().transpose().map_err(StoreError::of_body)?;
    let start = stream::iter([Ok(start.into())]);
    Ok(if arrived.is_some() { (start.boxed(), true) } else { (start.chain(body).boxed(), false) })
}
