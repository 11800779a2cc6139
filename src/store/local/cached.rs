//! Reading on the async threads what the kernel has in memory, since a hop to another thread costs
//! more than a small file does.
//!
//! Each call tells the kernel to fail rather than wait for the disk, and the blocking way then takes
//! over. A network file system may ask its server at any step, so only known local ones are read so.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, IoSliceMut};
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use bytes::{Bytes, BytesMut};
use cap_std::fs::{Metadata, MetadataExt};
use futures::{StreamExt, stream};
use moka::sync::Cache;
use rustix::fs::{AtFlags, CWD, Mode, OFlags, ResolveFlags, StatxFlags, fstatfs, makedev, openat2, statx};
use rustix::io::{Errno, ReadWriteFlags, preadv2};

use super::folder::{self, Found};
use super::{spelling, version};
use crate::store::files::{BATCH_BYTES, read_chunk};
use crate::store::{ByteStream, Entry, split_key};

/// ext4, XFS and Btrfs.
const LOCAL_FILE_SYSTEMS: [u32; 3] = [0xEF53, 0x5846_5342, 0x9123_683E];
/// A file's time of change may be too coarse to show another change within this.
const SETTLING: Duration = Duration::from_secs(2);
/// As many as the HTTP library holds while it sends.
const BUFFERS: usize = 3;

pub(super) struct Disk {
    /// That of the last file that was found on a local file system.
    device: AtomicU64,
    /// By device and inode, the files whose ETag is in a note, which may take the disk to read.
    noted: Cache<(u64, u64), Entry>,
}

pub(super) struct OpenFile {
    file: Arc<File>,
    pub(super) entry: Entry,
    is_local: bool,
}

impl Disk {
    pub(super) fn new() -> Self {
        Self { device: AtomicU64::new(u64::MAX), noted: Cache::new(4096) }
    }

    /// Learns from a file that was opened the blocking way. Blocks.
    pub(super) fn adopt(&self, file: File, entry: Entry) -> OpenFile {
        let is_local =
            fstatfs(&file).is_ok_and(|system| LOCAL_FILE_SYSTEMS.contains(&(system.f_type as u32)));
        if is_local && let Ok(metadata) = Metadata::from_file(&file) {
            self.device.store(metadata.dev(), Relaxed);
            let is_settled = entry.details.changed < SystemTime::now().checked_sub(SETTLING);
            if version::may_have_note(&metadata) && is_settled {
                self.noted.insert((metadata.dev(), metadata.ino()), entry.clone());
            }
        }
        OpenFile { file: Arc::new(file), entry, is_local }
    }

    /// None unless this is a plain file and nothing had to be waited for.
    pub(super) fn open(&self, root: &Path, key: &str) -> Option<OpenFile> {
        let top =
            openat2(CWD, root, OFlags::PATH | OFlags::CLOEXEC, Mode::empty(), ResolveFlags::CACHED).ok()?;
        let place =
            statx(&top, "", AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC, StatxFlags::empty()).ok()?;
        if makedev(place.stx_dev_major, place.stx_dev_minor) != self.device.load(Relaxed) {
            return None;
        }
        let (parent, name) = split_key(key);
        let folder = parent
            .split_terminator('/')
            .try_fold(top, |folder, name| member(&folder, name, OFlags::DIRECTORY))?;
        let file = File::from(member(&folder, name, OFlags::NONBLOCK)?);
        let metadata = Metadata::from_file(&file).ok().filter(Metadata::is_file)?;
        let mut entry = Found::new(name.into(), &metadata, || None).plain()?;
        if version::may_have_note(&metadata) {
            let noted = self.noted.get(&(metadata.dev(), metadata.ino()));
            entry.etag = noted.filter(|noted| noted.details == entry.details)?.etag;
        }
        Some(OpenFile { file: Arc::new(file), entry, is_local: true })
    }
}

/// As `Folder::open_name`, but None wherever that has to look closer.
fn member(folder: &OwnedFd, name: &str, flags: OFlags) -> Option<OwnedFd> {
    let within =
        ResolveFlags::CACHED | ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS | ResolveFlags::NO_XDEV;
    let open = |name: &str, flags| openat2(folder, name, flags | OFlags::CLOEXEC, Mode::empty(), within);
    let is_exact =
        spelling::look_alike(name).is_none_or(|other| open(&other, OFlags::PATH).err() == Some(Errno::NOENT));
    is_exact.then(|| open(name, flags).ok())?
}

impl OpenFile {
    /// Yields exactly `range`, or fails. Other programs write in place, and a reader must not get half of each version.
    pub(super) fn read(self, range: Range<u64>) -> ByteStream {
        let start = (self, range, VecDeque::<Bytes>::new());
        let chunks = stream::try_unfold(start, |(open, left, mut sent)| async move {
            if left.is_empty() {
                return io::Result::Ok(None);
            }
            let length = (left.end - left.start).min(BATCH_BYTES as u64) as usize;
            // Clearing a new buffer takes nearly as long as filling it.
            let spent = if sent.len() == BUFFERS { sent.pop_front() } else { None };
            let mut buffer = spent.and_then(|spent| spent.try_into_mut().ok()).unwrap_or_default();
            buffer.resize(length, 0);
            if !open.fill_at_once(&mut buffer, left.start) {
                let etag = open.entry.etag.clone();
                buffer = read_chunk(open.file.clone(), buffer, left.start, move |file| {
                    folder::verify(file, etag.as_deref())
                })
                .await?;
            }
            let (chunk, left) = (buffer.freeze(), left.start + length as u64..left.end);
            sent.extend((!left.is_empty()).then(|| chunk.clone()));
            tokio::task::consume_budget().await;
            Ok(Some((chunk, (open, left, sent))))
        });
        chunks.boxed()
    }

    /// False unless all was in memory, and the file is untouched since it was opened.
    fn fill_at_once(&self, buffer: &mut BytesMut, start: u64) -> bool {
        let (length, Entry { size, modified, details, .. }) = (buffer.len(), &self.entry);
        self.is_local
            && preadv2(&self.file, &mut [IoSliceMut::new(buffer)], start, ReadWriteFlags::NOWAIT)
                == Ok(length)
            && Metadata::from_file(&self.file).is_ok_and(|now| {
                (now.len(), now.modified().ok().map(|time| time.into_std()), folder::changed(&now))
                    == (*size, *modified, details.changed)
            })
    }
}
