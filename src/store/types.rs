//! What stores take and give.

use std::io;
use std::ops::Range;
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use futures::stream::BoxStream;

use super::{KEPT_FOLDER, RESUMABLE_PREFIX, Result, StoreError};
use crate::base::checksum::{Algorithm, Checksums};

/// Starts the ETags of files that their provider gave none.
pub(super) const MADE_UP: &str = "untagged-";

pub(crate) type ByteStream = BoxStream<'static, io::Result<Bytes>>;
pub(crate) type Pages<T> = BoxStream<'static, Result<Vec<T>>>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    /// As the store spells it.
    pub(crate) name: String,
    pub(crate) is_folder: bool,
    pub(crate) size: u64,
    pub(crate) modified: Option<SystemTime>,
    /// Strong, without quotes, and the same from every call. Folders have none.
    pub(crate) etag: Option<String>,
    pub(crate) details: Details,
}

/// What some stores tell of a file at no cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Details {
    pub(crate) md5: Option<[u8; 16]>,
    /// The modification time that a tool stored beside it.
    pub(crate) stated: Option<SystemTime>,
    /// When it was last touched in any way. Unlike its modification time, no program can set this back.
    pub(crate) changed: Option<SystemTime>,
    /// When it was made on a disk. fedav makes a new file for each version.
    pub(crate) born: Option<SystemTime>,
}

impl Entry {
    /// Differs after every change to a file's content, even one that hides from its ETag.
    pub(crate) fn content_version(&self) -> Option<String> {
        let etag = self.etag.as_deref().filter(|etag| !etag.starts_with(MADE_UP))?;
        let changed = self.details.changed.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Some(format!("{etag} {:x} {:x}", self.size, changed.unwrap_or_default().as_nanos()))
    }

    /// What the store itself says of the content.
    pub(crate) fn checksums(&self) -> Checksums {
        self.details.md5.map(|md5| (Algorithm::Md5, md5.into())).into_iter().collect()
    }

    pub(crate) fn file(
        name: impl Into<String>,
        size: u64,
        modified: Option<SystemTime>,
        etag: Option<String>,
    ) -> Self {
        Self { name: name.into(), is_folder: false, size, modified, etag, details: Details::default() }
    }

    pub(crate) fn folder(name: impl Into<String>) -> Self {
        Self { is_folder: true, ..Self::file(name, 0, None, None) }
    }
}

/// As text, the value of a `Range` header.
#[derive(Clone, Copy, Debug, derive_more::Display)]
pub(crate) enum ByteRange {
    /// First and last byte.
    #[display("bytes={_0}-{_1}")]
    Between(u64, u64),
    #[display("bytes={_0}-")]
    From(u64),
    #[display("bytes=-{_0}")]
    Last(u64),
}

impl ByteRange {
    /// The bytes that this names in a file of `size`.
    pub(crate) fn within(self, size: u64) -> Result<Range<u64>> {
        let range = match self {
            Self::Between(first, last) => first..last.saturating_add(1).min(size),
            Self::From(first) => first..size,
            Self::Last(count) => size.saturating_sub(count)..size,
        };
        if range.is_empty() { Err(StoreError::PastEnd) } else { Ok(range) }
    }
}

pub(crate) struct Download {
    pub(crate) entry: Entry,
    pub(crate) range: Range<u64>,
    /// Yields exactly `range` of the version in `entry`, or fails.
    pub(crate) body: ByteStream,
}

/// What must be at a key for a write to replace it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Expect {
    Anything,
    Nothing,
    Etag(String),
}

impl Expect {
    /// The file with this ETag, or without one, nothing.
    pub(crate) fn version(etag: Option<String>) -> Self {
        etag.map_or(Self::Nothing, Self::Etag)
    }
}

/// Something in a tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    /// What follows the top's key in this one's: empty for the top itself, else from the slash on.
    /// A bucket's folder marker ends with a slash.
    pub(crate) suffix: String,
    pub(crate) kind: MemberKind,
    pub(crate) size: u64,
    pub(crate) modified: Option<SystemTime>,
    pub(crate) etag: Option<String>,
    pub(crate) details: Details,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MemberKind {
    File,
    Folder,
    /// A link, a device, or a name that the store cannot be asked about.
    Other,
    /// Stands for the members of a folder that cannot be read.
    Closed,
}

impl Member {
    pub(crate) fn key(&self, top: &str) -> String {
        let suffix = if top.is_empty() { self.suffix.strip_prefix('/').unwrap_or("") } else { &self.suffix };
        [top, suffix].concat()
    }

    /// The suffix, the same for a folder whether it is real or a marker.
    pub(crate) fn without_marker_slash(&self) -> &str {
        self.suffix.strip_suffix('/').filter(|_| self.kind == MemberKind::Folder).unwrap_or(&self.suffix)
    }

    /// Whether it belongs to an upload that waits to be resumed.
    pub(crate) fn is_resumable(&self) -> bool {
        self.suffix.rsplit('/').next().is_some_and(|name| name.starts_with(RESUMABLE_PREFIX))
    }

    /// Whether it holds kept files, or is one.
    pub(crate) fn is_kept(&self) -> bool {
        self.suffix.split('/').any(|name| name == KEPT_FOLDER)
    }

    /// A file's ETag. A folder has no versions, even where its marker does.
    pub(crate) fn version(&self) -> Option<&str> {
        self.etag.as_deref().filter(|_| self.kind == MemberKind::File)
    }

    /// The condition that its key still holds this version.
    pub(crate) fn unchanged(&self) -> Expect {
        self.version().map_or(Expect::Anything, |etag| Expect::Etag(etag.into()))
    }

    /// Without its name.
    pub(crate) fn entry(&self) -> Entry {
        let is_folder = self.kind == MemberKind::Folder;
        Entry {
            is_folder,
            details: self.details,
            ..Entry::file("", self.size, self.modified, self.etag.clone())
        }
    }

    /// The top of a tree as its own member.
    pub(crate) fn top(entry: Entry) -> Self {
        Self { suffix: String::new(), ..entry.into() }
    }
}

impl From<Entry> for Member {
    fn from(entry: Entry) -> Self {
        let kind = if entry.is_folder { MemberKind::Folder } else { MemberKind::File };
        Self {
            suffix: format!("/{}", entry.name),
            kind,
            size: entry.size,
            modified: entry.modified,
            etag: entry.etag,
            details: entry.details,
        }
    }
}
