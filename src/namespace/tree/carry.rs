//! Copying one file through fedav, and proving the copy.

use futures::TryFutureExt;

use crate::base::checksum::{Algorithm, Checksums, Hasher};
use crate::namespace::Entry;
use crate::namespace::object::Object;
use crate::store::{Expect, FileCopy, StoreError, UploadJournal};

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
