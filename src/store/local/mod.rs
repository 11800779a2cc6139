//! A local folder as a store. Links are never followed, and every change is synced.

mod attributes;
mod cached;
mod draft;
mod folder;
mod link;
mod parts;
mod remove;
mod spelling;
mod version;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use self::cached::Disk;
use self::draft::Draft;
use self::folder::{Folder, Found};
use super::attributes::FileAttributes;
use super::error::BadKey;
use super::files::{FileWriter, file_error};
use super::{
    Attributes, ByteRange, ByteStream, Download, Entry, Expect, Fence, FileCopy, Layout, Member, MemberKind,
    Pages, PartStore, Result, Staged, Store, StoreError, UploadJournal, is_path_name, split_key, walk,
};
use crate::base::blocking::{blocking, blocking_ahead};
use crate::config::mount::Mount;
use crate::state::{Db, mounts};

/// Smaller drafts are not worth a journal entry. A listing removes those that a crash left.
const JOURNALLED_BYTES: u64 = 1 << 20;

#[derive(Clone)]
pub(super) struct Local {
    root: Arc<Path>,
    disk: Arc<Disk>,
}

/// The store and its id. A missing folder is made only the first time that it is mounted: later,
/// it is more likely a disk that is away, which must not look like an empty folder.
pub(super) async fn open(mount: &Mount, db: &Db) -> Result<(String, Local), BadKey> {
    let fault =
        |cause: &dyn std::fmt::Display| BadKey("url".into(), format!("{}: {cause}", mount.address.root));
    if let Some(key) = mount.options.keys().next() {
        return Err(BadKey(format!("options.{key}"), "a local folder has no options".into()));
    }
    let root = PathBuf::from(&mount.address.root);
    if !mounts::was_mounted(db, &mount.address.root).await.map_err(|error| fault(&error))? {
        tokio::fs::create_dir_all(&root).await.map_err(|error| fault(&error))?;
        mounts::note_mounted(db, &mount.address.root).await.map_err(|error| fault(&error))?;
    }
    let real = tokio::fs::canonicalize(&root).await.unwrap_or_else(|_| root.clone());
    Ok((
        format!("file:{}", real.to_string_lossy().trim_end_matches('/')),
        Local { root: root.into(), disk: Arc::new(Disk::new()) },
    ))
}

impl Local {
    /// Runs `work` with the folder that holds `key`, and the name in it.
    async fn in_parent<T: Send + 'static>(
        &self,
        key: &str,
        work: impl FnOnce(Folder, &str) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (root, key) = (self.root.clone(), key.to_owned());
        blocking(move || {
            let (parent, name) = split_key(&key);
            work(Folder::open(&root, parent)?, name)
        })
        .await
    }

    /// The next page is read while this one is used.
    fn contents(&self, key: String) -> Pages<Found> {
        let root = self.root.clone();
        let first = blocking(move || Folder::open(&root, &key)?.contents()?.next_page()).boxed();
        let pages = stream::try_unfold(Some(first), |reading| async move {
            let Some(reading) = reading else { return Ok(None) };
            let (page, rest) = reading.await?;
            Ok((!page.is_empty())
                .then(|| (page, rest.map(|rest| blocking_ahead(|| rest.next_page()).boxed()))))
        });
        pages.boxed()
    }
}

fn optional<T>(result: Result<Option<T>>) -> Result<Option<T>> {
    result.or_else(|error| error.unless_missing().map(|()| None))
}

#[async_trait]
impl Store for Local {
    fn layout(&self) -> Layout {
        Layout::Folders
    }

    fn is_remote(&self) -> bool {
        false
    }

    async fn stat(&self, key: &str) -> Result<Option<Entry>> {
        optional(self.in_parent(key, |folder, name| Ok(folder.find(name)?.and_then(Found::plain))).await)
    }

    async fn identity(&self, key: &str) -> Result<Option<String>> {
        optional(self.in_parent(key, |folder, name| folder.identity(name).map(Some)).await)
    }

    fn list(self: Arc<Self>, folder: String) -> Pages<Entry> {
        let shown = move |found: Found| match found {
            Found::Plain(entry) if is_path_name(&entry.name) => Some(entry),
            Found::Plain(Entry { name, .. }) | Found::Other(name) => {
                tracing::info!(?name, "a link, a device or an impossible name is left out of a listing");
                None
            }
        };
        self.contents(folder).map_ok(move |page| page.into_iter().filter_map(shown).collect()).boxed()
    }

    fn walk(self: Arc<Self>, folder: String) -> Pages<Member> {
        let member = |found| match found {
            Found::Plain(entry) => entry.into(),
            Found::Other(name) => Member { kind: MemberKind::Other, ..Entry::folder(name).into() },
        };
        walk::descend(folder, move |folder| {
            self.contents(folder).map_ok(move |page| page.into_iter().map(member).collect()).boxed()
        })
    }

    async fn read(self: Arc<Self>, key: &str, range: Option<ByteRange>) -> Result<Option<Download>> {
        let file = match self.disk.open(&self.root, key) {
            Some(file) => Some(file),
            None => {
                let disk = self.disk.clone();
                let open = self.in_parent(key, move |folder, name| {
                    Ok(folder.open_file(name)?.map(|(file, entry)| disk.adopt(file, entry)))
                });
                optional(open.await)?
            }
        };
        let Some(file) = file else { return Ok(None) };
        let range = range.map_or(Ok(0..file.entry.size), |range| range.within(file.entry.size))?;
        Ok(Some(Download { entry: file.entry.clone(), range: range.clone(), body: file.read(range) }))
    }

    async fn attributes(&self, key: &str) -> Result<Attributes> {
        let file = self.in_parent(key, |folder, name| {
            Ok(folder.attributes(name).or_else(|| FileAttributes::of(&folder.open_folder(name)?)))
        });
        Ok(Attributes { file: file.await?, ..Attributes::default() })
    }

    async fn give_folder(&self, key: &str, attributes: &Attributes) -> Result<()> {
        let (attributes, fence) = (attributes.file.clone(), Fence::current());
        self.in_parent(key, move |parent, name| {
            if let Some((attributes, folder)) = attributes.zip(parent.open_folder(name)) {
                fence.check()?;
                attributes.give_to(&folder);
            }
            Ok(())
        })
        .await
    }

    async fn set_modified(&self, key: &str, file: Entry, time: SystemTime, is_new: bool) -> Entry {
        let (seen, fence) = (file.content_version(), Fence::current());
        let set = self.in_parent(key, move |folder, name| {
            let found = folder.open_file(name)?.filter(|(_, found)| found.content_version() == seen);
            let (file, found) = found.ok_or(StoreError::Changed)?;
            fence.check()?;
            if let Err(error) = version::set_modified(&file, &found.etag.unwrap_or_default(), time, is_new) {
                tracing::debug!(%error, "a file's time is kept in the database alone");
            }
            Ok(Found::of_file(name, &file)?.plain())
        });
        set.await.ok().flatten().unwrap_or(file)
    }

    async fn stage(
        self: Arc<Self>,
        key: &str,
        mut body: ByteStream,
        _length: Option<u64>,
        attributes: &Attributes,
        journal: &dyn UploadJournal,
    ) -> Result<Box<dyn Staged>> {
        let (draft, file) = Draft::create(&self, key, attributes).await?;
        let (mut writer, mut length) = (FileWriter::new(file), 0);
        while let Some(chunk) = body.try_next().await.map_err(StoreError::of_body)? {
            let before = length;
            length += chunk.len() as u64;
            if before <= JOURNALLED_BYTES && length > JOURNALLED_BYTES {
                journal.note(draft.name()).await?;
            }
            writer.write(chunk).await?;
        }
        Ok(Box::new(draft.seal(writer.finish().await?).await?))
    }

    fn in_parts(self: Arc<Self>) -> Option<Arc<dyn PartStore>> {
        Some(self)
    }

    async fn abandon(&self, key: &str, token: &str) -> Result<()> {
        let token = token.to_owned();
        self.in_parent(key, move |folder, _| folder.remove_file(&token))
            .await
            .or_else(StoreError::unless_missing)
    }

    async fn create_folder(&self, key: &str) -> Result<()> {
        let (root, key) = (self.root.clone(), key.to_owned());
        blocking(move || Folder::create(&root, &key)).await
    }

    async fn copy(&self, copy: FileCopy<'_>, journal: &dyn UploadJournal) -> Result<Option<Entry>> {
        let source = self.in_parent(copy.from, |folder, name| folder.open_file(name)).await?;
        let (source, entry) = source.ok_or(StoreError::Missing)?;
        if entry.etag != copy.source.etag {
            return Err(StoreError::Changed);
        }
        let is_sure = entry.details == copy.source.details;
        let (draft, mut file) = Draft::create(self, copy.to, copy.attributes).await?;
        if entry.size > JOURNALLED_BYTES {
            journal.note(draft.name()).await?;
        }
        let file = blocking(move || {
            std::io::copy(&mut (&source).take(entry.size), &mut file).map_err(file_error)?;
            folder::verify(&source, entry.etag.as_deref()).map(|()| Arc::new(file))
        });
        draft.seal(file.await?).await?.commit(copy.expect).await.map(|copy| is_sure.then_some(copy))
    }

    async fn link(&self, from: &str, files: Vec<(Member, String)>) -> Vec<(Member, String)> {
        let (root, from, fence) = (self.root.clone(), from.to_owned(), Fence::current());
        blocking(move || link::files(&root, &from, files, &fence)).await
    }

    async fn rename(&self, from: &str, to: &str, expect: &Expect) -> Result<()> {
        let is_sibling = split_key(from).0 == split_key(to).0;
        let (root, to, expect, fence) = (self.root.clone(), to.to_owned(), expect.clone(), Fence::current());
        self.in_parent(from, move |folder, name| {
            let (parent, new_name) = split_key(&to);
            if is_sibling && folder.takes_for(new_name, name)? {
                return folder.respell(name, new_name, &fence);
            }
            folder.rename(name, &Folder::open(&root, parent)?, new_name, &expect, &fence)?;
            if let Expect::Etag(etag) = &expect {
                folder.remove_second_link(name, etag)?;
            }
            folder.sync()
        })
        .await
    }

    async fn delete(&self, top: &str, members: Vec<Member>) -> Vec<(Member, StoreError)> {
        let (root, top, fence) = (self.root.clone(), top.to_owned(), Fence::current());
        blocking(move || remove::members(&root, &top, members, &fence)).await
    }
}
