//! The memory that all transfers share. Nobody waits for it: an upload that gets none spools its
//! part to disk, and a download stops reading ahead. So slow clients cannot starve fast ones.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use super::files::{FileWriter, read_range};
use super::{ByteStream, Result, StoreError};
use crate::base::blocking::blocking;
use crate::base::checksum::{Checksums, Hasher};

/// What the network delivers is copied into blocks of this size. A chunk that was kept as it came
/// would keep a whole network buffer alive, and the budget would count only the filled part.
const BLOCK_BYTES: usize = 128 << 10;
/// Blocks are reused, because the allocator would hold on to freed ones for each thread separately.
const SPARE_BLOCKS: usize = (40 << 20) / BLOCK_BYTES;

pub(crate) struct Buffers {
    limit: AtomicU64,
    used: AtomicU64,
    spare_blocks: Mutex<Vec<Vec<u8>>>,
    spool_folder: PathBuf,
}

impl Buffers {
    pub(crate) fn new(limit: u64, spool_folder: PathBuf) -> Arc<Self> {
        Arc::new(Self { limit: limit.into(), used: 0.into(), spare_blocks: Mutex::default(), spool_folder })
    }

    pub(crate) fn set_limit(&self, limit: u64) {
        self.limit.store(limit, Relaxed);
    }

    pub(super) fn share(self: &Arc<Self>) -> Permit {
        Permit { buffers: self.clone(), bytes: 0 }
    }

    fn block(self: &Arc<Self>) -> Block {
        let spare = self.spare_blocks.lock().pop();
        Block { bytes: spare.unwrap_or_else(|| Vec::with_capacity(BLOCK_BYTES)), buffers: self.clone() }
    }

    pub(super) async fn spool(&self) -> Result<FileWriter> {
        let folder = self.spool_folder.clone();
        blocking(move || {
            let failure =
                |error| StoreError::Unavailable(format!("spooling to {}: {error}", folder.display()));
            tempfile::tempfile_in(&folder).map(FileWriter::new).map_err(failure)
        })
        .await
    }
}

struct Block {
    bytes: Vec<u8>,
    buffers: Arc<Buffers>,
}

impl AsRef<[u8]> for Block {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        let mut spare = self.buffers.spare_blocks.lock();
        if spare.len() < SPARE_BLOCKS {
            self.bytes.clear();
            spare.push(std::mem::take(&mut self.bytes));
        }
    }
}

/// Some of the budget, given back when dropped.
pub(super) struct Permit {
    buffers: Arc<Buffers>,
    bytes: u64,
}

impl Permit {
    pub(super) fn try_grow_to(&mut self, bytes: u64) -> bool {
        let more = bytes.saturating_sub(self.bytes);
        if more == 0 {
            return true;
        }
        if self.buffers.used.fetch_add(more, Relaxed) + more > self.buffers.limit.load(Relaxed) {
            self.buffers.used.fetch_sub(more, Relaxed);
            return false;
        }
        self.bytes = bytes;
        true
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.buffers.used.fetch_sub(self.bytes, Relaxed);
    }
}

/// A stretch of a body that can be sent more than once.
#[derive(Default)]
pub(crate) struct Part {
    pub(crate) length: u64,
    chunks: Vec<Bytes>,
    _share: Option<Permit>,
    /// Holds the bytes in place of `chunks`.
    spool: Option<Arc<File>>,
}

impl From<Bytes> for Part {
    fn from(bytes: Bytes) -> Self {
        Self { length: bytes.len() as u64, chunks: vec![bytes], ..Self::default() }
    }
}

impl Part {
    pub(super) fn is_spooled(&self) -> bool {
        self.spool.is_some()
    }

    pub(super) async fn checksums(&self, hasher: Hasher) -> Result<Checksums> {
        let checksums = match self.spool {
            Some(_) => hasher.read(self.stream()).await,
            None => hasher.take_in(self.chunks.clone()).await.map(Hasher::finish),
        };
        checksums.map_err(StoreError::of_body)
    }

    pub(crate) fn stream(&self) -> ByteStream {
        match &self.spool {
            Some(file) => read_range(file.clone(), 0..self.length),
            None => futures::stream::iter(self.chunks.clone()).map(Ok).boxed(),
        }
    }
}

/// Cuts a body into parts.
pub(crate) struct Cutter {
    buffers: Arc<Buffers>,
    body: futures::stream::Fuse<ByteStream>,
    rest: Bytes,
}

impl Cutter {
    pub(crate) fn new(buffers: &Arc<Buffers>, body: ByteStream) -> Self {
        Self { buffers: buffers.clone(), body: body.fuse(), rest: Bytes::new() }
    }

    pub(super) async fn is_finished(&mut self) -> Result<bool> {
        while self.rest.is_empty() {
            match self.body.try_next().await.map_err(StoreError::of_body)? {
                Some(chunk) => self.rest = chunk,
                None => return Ok(true),
            }
        }
        Ok(false)
    }

    async fn chunk(&mut self, most: u64) -> Result<Option<Bytes>> {
        if most == 0 || self.is_finished().await? {
            return Ok(None);
        }
        Ok(Some(self.rest.split_to(most.min(self.rest.len() as u64) as usize)))
    }

    /// A full block, unless the body or `most` ends sooner.
    pub(super) async fn block(&mut self, most: u64) -> Result<Option<Bytes>> {
        let (mut block, size) = (self.buffers.block(), most.min(BLOCK_BYTES as u64));
        while let Some(chunk) = self.chunk(size - block.bytes.len() as u64).await? {
            block.bytes.extend_from_slice(&chunk);
        }
        Ok((!block.bytes.is_empty()).then(|| Bytes::from_owner(block)))
    }

    /// The next `size` bytes, or what is left. More than `memory_limit` of them go to disk.
    pub(crate) async fn next(&mut self, size: u64, memory_limit: u64) -> Result<Part> {
        let (mut share, mut chunks, mut length) = (self.buffers.share(), Vec::new(), 0);
        let mut fits = true;
        while fits && let Some(block) = self.block(size - length).await? {
            length += block.len() as u64;
            chunks.push(block);
            // The first block is not counted, so that small files never touch the disk.
            fits = length <= memory_limit && share.try_grow_to(length.saturating_sub(BLOCK_BYTES as u64));
        }
        if fits {
            return Ok(Part { length, chunks, _share: Some(share), spool: None });
        }
        let mut spool = self.buffers.spool().await?;
        for chunk in chunks {
            spool.write(chunk).await?;
        }
        drop(share);
        while let Some(chunk) = self.chunk(size - length).await? {
            length += chunk.len() as u64;
            spool.write(chunk).await?;
        }
        Ok(Part { length, spool: Some(spool.finish().await?), ..Part::default() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn parts_beyond_the_budget_go_to_disk_and_keep_their_bytes() {
        let folder = tempfile::tempdir().unwrap();
        let buffers = Buffers::new(1 << 20, folder.path().into());
        let content: Vec<u8> = (0..3_000_000_u32).map(|index| (index % 251) as u8).collect();
        let mut rest = Bytes::from(content.clone());
        let sizes = [1, 70_000, 300, 0, 9_000].into_iter().cycle();
        let chunks: Vec<_> = sizes
            .map_while(|size| (!rest.is_empty()).then(|| Ok(rest.split_to(rest.len().min(size)))))
            .collect();
        let mut cutter = Cutter::new(&buffers, futures::stream::iter(chunks).boxed());

        let (mut parts, mut read) = (Vec::new(), Vec::new());
        while !cutter.is_finished().await.unwrap() {
            let part = cutter.next(1 << 20, 1 << 20).await.unwrap();
            read.extend(part.stream().try_collect::<Vec<_>>().await.unwrap().concat());
            parts.push(part);
        }
        assert!(read == content);
        assert_eq!(parts.iter().map(Part::is_spooled).collect::<Vec<_>>(), [false, true, true]);
        drop(parts);
        assert_eq!(buffers.used.load(Relaxed), 0);
    }

    #[tokio::test]
    async fn a_reused_block_shows_nothing_of_its_earlier_content() {
        let buffers = Buffers::new(0, PathBuf::new());
        for content in ["one user's longer secret", "another's"] {
            let mut cutter = Cutter::new(&buffers, futures::stream::iter([Ok(content.into())]).boxed());
            assert_eq!(cutter.block(u64::MAX).await.unwrap().unwrap(), content);
            assert_eq!(buffers.spare_blocks.lock().len(), 1);
        }
    }
}
