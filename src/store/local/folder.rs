//! An open folder inside a local mount. Every call here blocks.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cap_std::ambient_authority;
use cap_std::fs::{
    Dir, DirBuilder, DirBuilderExt, Metadata, MetadataExt, OpenOptions, OpenOptionsExt, ReadDir,
};
use rustix::fs::{Mode, OFlags, RenameFlags};
use rustix::io::Errno;
use unicode_normalization::UnicodeNormalization;

use super::spelling::{self, on_disk};
use super::version;
use crate::base::secret::random_token;
use crate::store::attributes::FileAttributes;
use crate::store::files::file_error;
use crate::store::{
    DRAFT_PREFIX, Details, Entry, Expect, Fence, KEPT_FOLDER, Member, MemberKind, RESUMABLE_PREFIX, Result,
    StoreError,
};

const PAGE: usize = 1000;
/// No running upload leaves its draft untouched for this long.
const STALE_DRAFT: Duration = Duration::from_secs(3600);
/// Longer than any upload waits to be resumed.
const STALE_RESUMABLE: Duration = Duration::from_secs(8 * 86_400);
/// Follows `DRAFT_PREFIX` in the drafts of uploads, as opposed to those of tree operations.
pub(super) const UPLOAD_DRAFT: &str = "upload-";

pub(super) struct Folder(Dir);

pub(super) enum Found {
    Plain(Entry),
    /// A link or a device, or a member that answers to this name though it is spelled otherwise.
    Other(String),
}

impl Found {
    pub(super) fn new(name: String, metadata: &Metadata, open: impl FnOnce() -> Option<File>) -> Self {
        let modified = metadata.modified().ok().map(cap_std::time::SystemTime::into_std);
        let born = metadata.created().ok().map(cap_std::time::SystemTime::into_std);
        if metadata.is_dir() {
            Self::Plain(Entry {
                modified,
                details: Details { born, ..Details::default() },
                ..Entry::folder(name)
            })
        } else if metadata.is_file() {
            let details = Details { changed: changed(metadata), born, ..Details::default() };
            let etag = version::etag(metadata, open);
            Self::Plain(Entry { details, ..Entry::file(name, metadata.len(), modified, Some(etag)) })
        } else {
            Self::Other(name)
        }
    }

    pub(super) fn of_file(name: &str, file: &File) -> Result<Self> {
        Ok(Self::new(name.into(), &Metadata::from_file(file).map_err(file_error)?, || file.try_clone().ok()))
    }

    pub(super) fn plain(self) -> Option<Entry> {
        match self {
            Self::Plain(entry) => Some(entry),
            Self::Other(_) => None,
        }
    }
}

pub(super) fn changed(metadata: &Metadata) -> Option<SystemTime> {
    UNIX_EPOCH.checked_add(Duration::new(metadata.ctime().unsigned_abs(), metadata.ctime_nsec() as u32))
}

/// Fails if an open file is no longer the version that `expected` names.
pub(super) fn verify(file: &File, expected: Option<&str>) -> Result<()> {
    let found = Found::of_file("", file)?.plain().and_then(|entry| entry.etag);
    if expected == found.as_deref() { Ok(()) } else { Err(StoreError::Changed) }
}

fn is_upload_draft(name: &str) -> bool {
    name.strip_prefix(DRAFT_PREFIX).is_some_and(|rest| rest.starts_with(UPLOAD_DRAFT))
}

impl Folder {
    pub(super) fn open(root: &Path, key: &str) -> Result<Self> {
        let top = Dir::open_ambient_dir(root, ambient_authority())
            .map_err(|error| StoreError::Unavailable(format!("{}: {error}", root.display())))?;
        key.split_terminator('/').try_fold(Self(top), |folder, name| folder.enter(name))
    }

    pub(super) fn create(root: &Path, key: &str) -> Result<()> {
        let made = key.split_terminator('/').try_fold(Self::open(root, "")?, |folder, name| {
            match folder.enter(name) {
                Err(StoreError::Missing) => {}
                other => return other,
            }
            // Kept files have left the folders whose permissions guarded them.
            let mode = if name == KEPT_FOLDER { 0o700 } else { 0o777 };
            match folder.0.create_dir_with(on_disk(name), DirBuilder::new().mode(mode)) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(file_error(error)),
                _ => folder.sync()?,
            }
            spelling::forget(&folder.0);
            folder.enter(name).or_else(|error| error.unless_missing().and(Err(in_the_way())))
        });
        made.map(drop)
    }

    fn enter(&self, name: &str) -> Result<Self> {
        self.open_name(name, OFlags::DIRECTORY).map(|file| Self(Dir::from_std_file(file)))
    }

    /// cap-std would follow a link that stays inside the root, which may lead into another's home.
    fn open_name(&self, name: &str, flags: OFlags) -> Result<File> {
        if name == ".." {
            return Err(StoreError::Missing);
        }
        let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let opened = rustix::fs::openat(&self.0, &*on_disk(name), flags, Mode::empty());
        let file = opened.map_err(|errno| match errno {
            Errno::LOOP | Errno::NAMETOOLONG | Errno::NXIO => StoreError::Missing,
            other => file_error(other),
        })?;
        if self.is_exact(name)? { Ok(file.into()) } else { Err(StoreError::Missing) }
    }

    fn is_exact(&self, name: &str) -> Result<bool> {
        spelling::is_exact(&self.0, name).map_err(file_error)
    }

    fn metadata(&self, name: &str) -> std::io::Result<Metadata> {
        self.0.symlink_metadata(on_disk(if name.is_empty() { "." } else { name }))
    }

    /// The change before it is made by now, so its failure is no plain refusal.
    pub(super) fn sync(&self) -> Result<()> {
        let folder = self.open_name(".", OFlags::DIRECTORY)?;
        folder.sync_all().map_err(|error| StoreError::Unavailable(error.to_string()))
    }

    pub(super) fn find(&self, name: &str) -> Result<Option<Found>> {
        match self.metadata(name) {
            Ok(metadata) if self.is_exact(name)? => Ok(Some(self.found(name, &metadata))),
            Ok(_) => Ok(Some(Found::Other(name.into()))),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidFilename) => {
                Ok(None)
            }
            Err(error) => Err(file_error(error)),
        }
    }

    /// Fails if no member could have this name.
    pub(super) fn require_possible(&self, name: &str) -> Result<()> {
        let refusal = self.metadata(name).err().filter(|error| error.kind() == ErrorKind::InvalidFilename);
        refusal.map_or(Ok(()), |error| Err(file_error(error)))
    }

    /// The time of birth tells it from a later one that gets the same inode.
    pub(super) fn identity(&self, name: &str) -> Result<String> {
        let metadata = self.metadata(name).map_err(file_error)?;
        let born = metadata.created().ok().and_then(|time| time.into_std().duration_since(UNIX_EPOCH).ok());
        Ok(format!("{:x}-{:x}", metadata.ino(), born.unwrap_or_default().as_nanos()))
    }

    pub(super) fn open_file(&self, name: &str) -> Result<Option<(File, Entry)>> {
        // Without NONBLOCK, opening a named pipe would wait for a writer.
        let file = self.open_name(name, OFlags::NONBLOCK)?;
        Ok(Found::of_file(name, &file)?.plain().filter(|entry| !entry.is_folder).map(|entry| (file, entry)))
    }

    pub(super) fn open_for_writing(&self, name: &str) -> Result<File> {
        self.open_name(name, OFlags::RDWR | OFlags::NONBLOCK)
    }

    /// None unless a file has this name.
    pub(super) fn attributes(&self, name: &str) -> Option<FileAttributes> {
        let metadata = self.metadata(name).ok().filter(Metadata::is_file)?;
        let read = self.open_name(name, OFlags::NONBLOCK).ok().as_ref().and_then(FileAttributes::of);
        Some(read.unwrap_or_else(|| FileAttributes::plain(metadata.uid(), metadata.gid(), metadata.mode())))
    }

    pub(super) fn open_folder(&self, name: &str) -> Option<File> {
        self.open_name(name, OFlags::DIRECTORY).ok()
    }

    /// One that `is_private` is closed to others until it is given its permissions.
    pub(super) fn create_file(&self, name: &str, is_private: bool) -> Result<File> {
        let mut options = OpenOptions::new();
        options.write(true).create_new(true).mode(if is_private { 0o600 } else { 0o666 });
        Ok(self.0.open_with(name, &options).map_err(file_error)?.into_std())
    }

    fn found(&self, name: &str, metadata: &Metadata) -> Found {
        Found::new(name.into(), metadata, || self.open_name(name, OFlags::NONBLOCK).ok())
    }

    pub(super) fn rename(
        &self,
        name: &str,
        to: &Self,
        new_name: &str,
        expect: &Expect,
        fence: &Fence,
    ) -> Result<()> {
        match (to.find(new_name)?, expect) {
            (Some(Found::Other(_)), _) => return Err(in_the_way()),
            (_, Expect::Anything) | (None, Expect::Nothing) => {}
            (Some(Found::Plain(found)), Expect::Etag(etag)) if found.etag.as_ref() == Some(etag) => {}
            _ => return Err(StoreError::Changed),
        }
        let (name, new_name) = (&*on_disk(name), &*on_disk(new_name));
        fence.check()?;
        let exclusive = (*expect == Expect::Nothing)
            .then(|| rustix::fs::renameat_with(&self.0, name, &to.0, new_name, RenameFlags::NOREPLACE));
        match exclusive {
            Some(Ok(())) => {}
            Some(Err(Errno::EXIST)) => return Err(StoreError::Changed),
            // NFS, among others, does not know the flag.
            _ => self.0.rename(name, &to.0, new_name).map_err(file_error)?,
        }
        spelling::forget(&to.0);
        to.sync()
    }

    /// Makes a hard link to this version of a file.
    pub(super) fn link(&self, name: &str, file: &Member, to: &Self, new_name: &str) -> Result<()> {
        self.0.hard_link(on_disk(name), &to.0, on_disk(new_name)).map_err(file_error)?;
        spelling::forget(&to.0);
        let linked = to.find(new_name)?.and_then(Found::plain).and_then(|entry| entry.etag);
        if linked == file.etag { Ok(()) } else { Err(StoreError::Changed) }
    }

    /// Renaming a file onto another link of its own succeeds, and leaves both.
    pub(super) fn remove_second_link(&self, name: &str, replaced: &str) -> Result<()> {
        let left = self.metadata(name).ok().filter(|left| left.nlink() > 1);
        let etag = left.and_then(|left| self.found(name, &left).plain()?.etag);
        if etag.as_deref() == Some(replaced) { self.remove_file(name) } else { Ok(()) }
    }

    /// Whether `name` leads to `member` here, because case is ignored.
    pub(super) fn takes_for(&self, name: &str, member: &str) -> Result<bool> {
        let folded = |name: &str| name.to_lowercase().nfc().collect::<String>();
        Ok(folded(name) == folded(member) && self.metadata(name).is_ok() && !self.is_exact(name)?)
    }

    /// Such a file system takes a direct rename for none. The name between is a visible one, in case of a crash.
    pub(super) fn respell(&self, name: &str, new_name: &str, fence: &Fence) -> Result<()> {
        let between = format!("renaming-{}", random_token());
        self.rename(name, self, &between, &Expect::Nothing, fence)?;
        // The kernel may go on finding both spellings for a moment, so these ask for no free name.
        let finish = |name| self.0.rename(&between, &self.0, on_disk(name)).map_err(file_error);
        let finished = finish(new_name).or_else(|error| finish(name).and(Err(error)));
        spelling::forget(&self.0);
        finished.and(self.sync())
    }

    pub(super) fn remove_file(&self, name: &str) -> Result<()> {
        self.0.remove_file(on_disk(name)).map_err(file_error)
    }

    /// Removes a file in this version, a link, or an empty folder.
    pub(super) fn remove(&self, name: &str, member: &Member, fence: &Fence) -> Result<()> {
        if member.kind == MemberKind::Folder {
            return fence.check().and_then(|()| self.remove_empty_folder(name));
        }
        let found = self.found(name, &self.metadata(name).map_err(file_error)?).plain();
        if found.map(|entry| entry.etag) != (member.kind == MemberKind::File).then(|| member.etag.clone()) {
            return Err(StoreError::Changed);
        }
        fence.check().and_then(|()| self.remove_file(name))
    }

    fn remove_empty_folder(&self, name: &str) -> Result<()> {
        for entry in self.enter(name)?.0.entries().map_err(file_error)?.flatten() {
            if entry.file_name().to_str().is_some_and(is_upload_draft) {
                entry.remove_file().ok();
            }
        }
        self.0.remove_dir(on_disk(name)).map_err(file_error)
    }

    pub(super) fn contents(self) -> Result<Contents> {
        Ok(Contents(self.0.entries().map_err(file_error)?, self))
    }
}

fn in_the_way() -> StoreError {
    StoreError::InTheWay("a file, a link, a device or the same name in another case is in the way".into())
}

/// A folder's members, without the drafts of uploads.
pub(super) struct Contents(ReadDir, Folder);

impl Contents {
    /// A page, and the rest if there may be more.
    pub(super) fn next_page(mut self) -> Result<(Vec<Found>, Option<Self>)> {
        let mut page = Vec::new();
        while page.len() < PAGE
            && let Some(entry) = self.0.next()
        {
            let entry = entry.map_err(file_error)?;
            let metadata = match entry.metadata() {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                other => other.map_err(file_error)?,
            };
            let name = spelling::in_key(entry.file_name());
            if !is_upload_draft(&name) {
                page.push(self.1.found(&name, &metadata));
            } else if metadata.modified().ok().and_then(|time| time.into_std().elapsed().ok())
                > Some(if name.starts_with(RESUMABLE_PREFIX) { STALE_RESUMABLE } else { STALE_DRAFT })
            {
                entry.remove_file().ok();
            }
        }
        let rest = (page.len() == PAGE).then_some(self);
        Ok((page, rest))
    }
}
