//! Copying one file through fedav, and proving the copy.

use std::sync::Arc;
use std::time::SystemTime;

use futures::TryFutureExt;

use super::Entry;
use super::object::Object;
use super::uploads::UploadGuard;
use crate::base::checksum::{Algorithm, Checksums, Hasher};
use crate::store::{Expect, FileCopy, Member, StoreError, UploadJournal};

/// Whether the target's client may be asked to read the source. It must not lend one user another's credentials.
pub(super) fn in_one_store(source: &Object, target: &Object) -> bool {
    let (from, to) = (source.at.mount(), target.at.mount());
    Arc::ptr_eq(from, to) || (from.store_id == to.store_id && !from.is_personal() && !to.is_personal())
}

/// Copies `member` of `source` to `target`'s key, with all that a move would keep, and by the store if it can.
/// Also returns the time that a tool stored beside it.
pub(super) async fn duplicate(
    source: &Object,
    member: &Member,
    target: &Object,
    expect: &Expect,
) -> Result<(Entry, Option<SystemTime>), StoreError> {
    let (from, new_guard) = (&member.key(&source.key), || UploadGuard::new(target.clone()));
    let attributes = &mut source.store.attributes(from).await?;
    (attributes.is_move, attributes.changes_mount) =
        (true, !Arc::ptr_eq(source.at.mount(), target.at.mount()));
    let (file, mut guard) =
        (FileCopy { from, source: member, to: &target.key, expect, attributes }, new_guard());
    let by_store = if in_one_store(source, target) {
        target.store.copy(file, &guard).await
    } else {
        Err(StoreError::Unsupported)
    };
    let copy = match by_store {
        Err(StoreError::Unsupported | StoreError::Denied(_) | StoreError::CopyStalled) => {
            guard = new_guard();
            carry(source, target, file, &Checksums::default(), &guard).await?.0
        }
        other => other?.ok_or(StoreError::Changed)?,
    };
    guard.finished().await;
    Ok((copy, attributes.stated))
}

/// What is read must match what is `known` of the file, and the target's store verifies what is written.
pub(super) async fn carry(
    source: &Object,
    target: &Object,
    file: FileCopy<'_>,
    known: &Checksums,
    journal: &dyn UploadJournal,
) -> Result<(Entry, Checksums), StoreError> {
    let FileCopy { from, source: member, to, expect, attributes } = file;
    let (store, open) = (&target.store, || source.open_version(from, member.etag.as_deref()));
    let download = open().await?;
    let is_as_listed = download.entry.details.changed == member.details.changed;
    let known =
        if is_as_listed { known.clone() } else { Checksums::default() }.with(download.entry.checksums());
    let expected = known.clone();
    let (body, read) = Hasher::for_file(&[Algorithm::Md5], None).beside(download.body, move |read| {
        if read.contradicts(&expected) { Err(StoreError::Corrupt.into()) } else { Ok(()) }
    });
    let mut staged = store.clone().stage(to, body, Some(download.entry.size), attributes, journal).await?;
    let read = read.get().cloned().ok_or(StoreError::Corrupt)?;
    // With nothing to compare it with, the file is read a second time.
    if known.is_empty() && source.store.is_remote() {
        let again = Hasher::new([Algorithm::Md5]).read(open().await?.body).map_err(StoreError::of_body);
        if again.await?.contradicts(&read) {
            return Err(StoreError::Corrupt);
        }
    }
    if !store.takes_conditions()
        && *expect != Expect::version(store.member(to).await?.and_then(|now| now.etag))
    {
        return Err(StoreError::Changed);
    }
    Ok((staged.commit(expect).await?, read.with(known)))
}
