//! Cutting a request's body into parts, and saving how far they reach.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use tokio_util::sync::CancellationToken;

use super::{Resumable, Tail, to_json};
use crate::base::blocking::blocking;
use crate::base::running_checksums::RunningChecksums;
use crate::namespace::object::Object;
use crate::namespace::uploads::UploadGuard;
use crate::namespace::{ByteStream, NamespaceError, Result, lease};
use crate::store::{Attributes, Cutter, Expect, Part, StoreError};

/// How many of a part's blocks one hop to a blocking thread hashes.
const BLOCKS_PER_HOP: usize = 16;

/// A request's right to save progress.
#[derive(Clone)]
pub(super) struct Turn {
    pub(super) writer: String,
    pub(super) expiry: Duration,
    pub(super) lost: CancellationToken,
}

impl Turn {
    pub(super) fn expires(&self) -> i64 {
        lease::expiry(self.expiry)
    }
}

enum Cut {
    Stored {
        receipt: String,
        size: u64,
        checksums: RunningChecksums,
    },
    /// Too short for a part.
    Rest(Part),
}

impl Resumable {
    /// `coming` is the body's length, if that is known.
    pub(super) async fn receive(
        &mut self,
        body: ByteStream,
        coming: Option<u64>,
        is_atomic: bool,
        turn: &Turn,
    ) -> Result<()> {
        let (old_tail, stop) = (self.progress.tail.clone(), turn.lost.child_token());
        let (body, broken) =
            until_broken(body, self.length(), self.stored.received.unsigned_abs(), stop.clone());
        let body = match &old_tail {
            Some(tail) => self.open_tail(tail).await?.chain(body).boxed(),
            None => body,
        };
        let waiting = old_tail.as_ref().map_or(0, |tail| tail.size);
        let mut cuts = self.cut(body, coming.map(|coming| coming.saturating_add(waiting)));
        let (mut outcome, mut rest) = (Ok(()), None);
        // After a failure the parts that are on their way are waited for, so that none lands in another's turn.
        while let Some(cut) = cuts.next().await {
            outcome = match (outcome, cut) {
                (Err(error), _) | (_, Err(error)) => Err(error),
                (_, Ok(Cut::Rest(part))) => {
                    rest = Some(part).filter(|part| self.progress.tail.is_none() || part.length > waiting);
                    Ok(())
                }
                (_, Ok(Cut::Stored { receipt, size, checksums })) => {
                    self.progress.receipts.push(receipt);
                    (self.progress.checksums, self.progress.tail) = (checksums, None);
                    self.progress.size += size;
                    if is_atomic { Ok(()) } else { self.save(turn).await }
                }
            };
            if outcome.is_err() {
                stop.cancel();
            }
        }
        outcome?;
        if turn.lost.is_cancelled() {
            return Err(NamespaceError::UploadTaken);
        }
        let broken = broken.get().cloned().map_or(Ok(()), Err);
        let has_more_to_save = if is_atomic { broken.is_ok() } else { rest.is_some() };
        if has_more_to_save {
            if let Some(part) = rest {
                self.write_tail(&part, old_tail.is_some_and(|old| !old.is_second)).await?;
            }
            self.save(turn).await?;
        }
        broken
    }

    /// Each part travels while the next ones arrive.
    fn cut(&self, body: ByteStream, coming: Option<u64>) -> stream::BoxStream<'static, Result<Cut>> {
        let (shared, parts, file) = (self.object.at.shared(), self.parts.clone(), Arc::new(self.file()));
        let (transfers, length, start) = (shared.transfers.load_full(), self.length(), self.progress.size);
        let (least, best) = parts.part_sizes(length).into_inner();
        let (memory_limit, first_index) = (2 * transfers.part_size.0, self.progress.receipts.len());
        let state = (Cutter::new(&shared.buffers, body), start, self.progress.checksums.clone());
        let arriving = stream::try_unfold(state, move |(mut cutter, offset, mut checksums)| async move {
            // Where parts may differ, one that is a little larger spares a tail.
            let left = coming.map(|coming| coming.saturating_sub(offset - start));
            let size =
                left.filter(|left| least < best && (best..best + least).contains(left)).unwrap_or(best);
            let part = cutter.next(size, memory_limit).await?;
            let end = offset + part.length;
            let is_part = part.length >= least || end == length;
            if is_part {
                checksums = take_in(checksums, &part).await?;
            }
            let state = (cutter, end, checksums.clone());
            Ok::<_, StoreError>(
                (part.length > 0).then_some(((offset, part, is_part.then_some(checksums)), state)),
            )
        });
        let send = move |(count, arrived): (usize, Result<(u64, Part, Option<_>), StoreError>)| {
            let (parts, file) = (parts.clone(), file.clone());
            async move {
                let (offset, part, checksums) = arrived?;
                let Some(checksums) = checksums else { return Ok(Cut::Rest(part)) };
                let receipt = parts.put(&file, first_index + count, offset, &part).await?;
                Ok(Cut::Stored { receipt, size: part.length, checksums })
            }
        };
        // Parts that are too large for memory wait on disk, where few should.
        let at_once = transfers.parallel_parts.min(if best > memory_limit { 2 } else { usize::MAX });
        arriving.enumerate().map(send).buffered(at_once.max(2)).boxed()
    }

    pub(super) async fn save(&mut self, turn: &Turn) -> Result<()> {
        let received = self.progress.size + self.progress.tail.as_ref().map_or(0, |tail| tail.size);
        (self.stored.received, self.stored.expires) = (received.cast_signed(), turn.expires());
        let is_saved =
            self.stored.save(&self.object.at.shared().db, &turn.writer, &to_json(&self.progress)?).await?;
        is_saved.then_some(()).ok_or(NamespaceError::UploadTaken)
    }

    async fn open_tail(&self, tail: &Tail) -> Result<ByteStream> {
        let found = self.object.store.clone().read(&self.tail_key(tail.is_second), None).await?;
        let found = found.filter(|found| (&found.entry.etag, found.entry.size) == (&tail.etag, tail.size));
        Ok(found.ok_or(StoreError::UploadLost)?.body)
    }

    async fn write_tail(&mut self, part: &Part, is_second: bool) -> Result<()> {
        let object = Object { key: self.tail_key(is_second), ..self.object.clone() };
        let (guard, attributes) = (UploadGuard::new(object.clone()), Attributes::default());
        let mut staged =
            object.store.stage(&object.key, part.stream(), Some(part.length), &attributes, &guard).await?;
        let etag = staged.commit(&Expect::Anything).await?.etag;
        guard.finished().await;
        self.progress.tail = Some(Tail { is_second, size: part.length, etag });
        Ok(())
    }
}

async fn take_in(checksums: RunningChecksums, part: &Part) -> Result<RunningChecksums, StoreError> {
    let batches = part.stream().try_chunks(BLOCKS_PER_HOP).map_err(|error| StoreError::of_body(error.1));
    let hash = |mut checksums: RunningChecksums, blocks: Vec<bytes::Bytes>| {
        blocking(move || {
            blocks.iter().for_each(|block| checksums.update(block));
            Ok(checksums)
        })
    };
    batches.try_fold(checksums, hash).await
}

/// The body up to its first failure, which is set aside, so that what came before it can be kept.
fn until_broken(
    body: ByteStream,
    length: u64,
    mut received: u64,
    stop: CancellationToken,
) -> (ByteStream, Arc<OnceLock<NamespaceError>>) {
    let broken = Arc::new(OnceLock::new());
    let noted = broken.clone();
    let check = move |chunk: std::io::Result<bytes::Bytes>| {
        let chunk =
            chunk.map_err(|error| NamespaceError::from(StoreError::of_body(error))).and_then(|chunk| {
                received += chunk.len() as u64;
                if received > length { Err(NamespaceError::PastLength(length)) } else { Ok(chunk) }
            });
        chunk.map_err(|error| noted.set(error)).ok()
    };
    let chunks =
        body.take_until(stop.cancelled_owned()).map(check).scan((), |(), chunk| std::future::ready(chunk));
    (chunks.map(Ok).boxed(), broken)
}
