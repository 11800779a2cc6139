//! One interface over buckets, local folders and federated stores.
//!
//! A key is a store's own name for a thing, as it spells it, with no slash at either end. The root's is empty.

mod attributes;
mod buffers;
mod cloud;
mod connector;
mod error;
mod federated;
mod fence;
mod files;
mod local;
mod naming;
mod open;
mod parts;
mod patience;
mod saml_session;
mod types;
mod walk;

use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;
pub(crate) use attributes::Attributes;
pub(crate) use buffers::{Buffers, Cutter, Part};
pub(crate) use connector::{AtLimit, Caller, Connector};
use error::Result;
pub(crate) use error::StoreError;
pub(crate) use federated::{Multistatus, PROPFIND_BODY};
pub(crate) use fence::{Fence, Moment};
pub(crate) use naming::Naming;
pub(crate) use open::open;
pub(crate) use parts::{PartStore, PartedFile};
pub(crate) use patience::patiently;
pub(crate) use types::{ByteRange, ByteStream, Details, Download, Entry, Expect, Member, MemberKind, Pages};
use url::Url;

/// Starts the names of files and folders that are not finished. Users neither see nor make such names.
pub(crate) const DRAFT_PREFIX: &str = ".fedav-draft-";
/// Starts the names of what a resumable upload keeps in a store.
pub(crate) const RESUMABLE_PREFIX: &str = ".fedav-draft-upload-resumable-";
/// At the top of a mount or home, it holds the deleted and overwritten files that are kept.
pub(crate) const KEPT_FOLDER: &str = ".fedav-draft-kept";
/// Four times what a path can reach. Each folder is opened from the top, so depth costs its square.
const MAX_WALK_DEPTH: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// A bucket: a folder is a prefix that keys share, and nothing can be renamed.
    Flat,
    /// Real folders, which must exist before their members. The store implements `rename`.
    Folders,
}

/// Directly before each change that it makes, a store checks `Fence::current()`.
#[async_trait]
pub(crate) trait Store: Send + Sync + 'static {
    fn layout(&self) -> Layout;

    /// Whether a look-up costs a round trip, so that its answer is worth keeping.
    fn is_remote(&self) -> bool {
        true
    }

    /// Whether a name that a listing lacks is sure to be free.
    fn lists_promptly(&self) -> bool {
        true
    }

    /// False if `Staged::commit` is known not to apply its condition.
    fn takes_conditions(&self) -> bool {
        true
    }

    /// Where a name is both a file and a folder, the folder.
    async fn stat(&self, key: &str) -> Result<Option<Entry>>;

    /// Whether a folder has a marker. That costs a bucket far less than `stat`, but a folder need not have one.
    async fn has_marker(&self, _folder: &str) -> bool {
        false
    }

    /// What has this very key, as the top of its own tree. Keys below it do not count.
    async fn member(&self, key: &str) -> Result<Option<Member>> {
        Ok(self.stat(key).await?.map(Member::top))
    }

    /// What stays the same when a file or folder is renamed, and no other has, if the store knows such a thing.
    async fn identity(&self, _key: &str) -> Result<Option<String>> {
        Ok(None)
    }

    /// The members whose names can be in a path. `Missing` if there is no such folder.
    fn list(self: Arc<Self>, folder: String) -> Pages<Entry>;

    /// Everything below a folder, whatever its name. A missing folder has no members.
    fn walk(self: Arc<Self>, folder: String) -> Pages<Member>;

    /// None if no file is here.
    async fn read(self: Arc<Self>, key: &str, range: Option<ByteRange>) -> Result<Option<Download>>;

    /// An address from which anyone gets this file's bytes for a short while, if the mount gives such out.
    async fn signed_url(&self, _key: &str) -> Result<Option<Url>> {
        Ok(None)
    }

    /// What a copy of this file should have too. A disk also answers for a folder.
    async fn attributes(&self, _key: &str) -> Result<Attributes> {
        Ok(Attributes::default())
    }

    /// Gives this version of a file a modification time, where the store has one to set, and returns it as it
    /// is then. It keeps its ETag, unless it `is_new`, so that nobody can have been told that yet.
    async fn set_modified(&self, _key: &str, file: Entry, _time: SystemTime, _is_new: bool) -> Entry {
        file
    }

    /// Takes in a whole body, of which nothing shows until it is committed. `length` is a hint.
    async fn stage(
        self: Arc<Self>,
        key: &str,
        body: ByteStream,
        length: Option<u64>,
        attributes: &Attributes,
        journal: &dyn UploadJournal,
    ) -> Result<Box<dyn Staged>>;

    /// None if the store cannot keep an upload that is to be resumed.
    fn in_parts(self: Arc<Self>) -> Option<Arc<dyn PartStore>> {
        None
    }

    /// Removes the unfinished upload that an `UploadJournal` was told of, if it is still there.
    async fn abandon(&self, key: &str, token: &str) -> Result<()>;

    /// Makes sure that a folder exists, with those above it, and stays when it is empty.
    async fn create_folder(&self, key: &str) -> Result<()>;

    /// Gives a folder what `attributes` found on the one that is moved to it.
    async fn give_folder(&self, _key: &str, _attributes: &Attributes) -> Result<()> {
        Ok(())
    }

    /// Copies a file without fedav carrying its bytes. `Changed` if either end is not as it was seen.
    /// Returns the copy, if that is sure to be of the version that was asked for.
    async fn copy(&self, _file: FileCopy<'_>, _journal: &dyn UploadJournal) -> Result<Option<Entry>> {
        Err(StoreError::Unsupported)
    }

    /// Gives files of the tree `from`, in the versions given, a second key that is still free. No byte is copied.
    /// Returns those for which that did not work.
    async fn link(&self, _from: &str, files: Vec<(Member, String)>) -> Vec<(Member, String)> {
        files
    }

    /// Renames a file or a tree in one step. Only a file can replace anything, and only a file.
    async fn rename(&self, _from: &str, _to: &str, _expect: &Expect) -> Result<()> {
        Err(StoreError::Unsupported)
    }

    /// Deletes members of `top`: files only in the version given, and folders only if they are empty
    /// and in the order given. Returns those that it did not delete. What is already gone counts as deleted.
    async fn delete(&self, top: &str, members: Vec<Member>) -> Vec<(Member, StoreError)>;

    /// Tries what only this kind of store can get wrong, on a file that may be replaced. Returns warnings.
    async fn examine(self: Arc<Self>, _key: &str, _journal: &dyn UploadJournal) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct FileCopy<'a> {
    pub(crate) from: &'a str,
    pub(crate) source: &'a Member,
    pub(crate) to: &'a str,
    pub(crate) expect: &'a Expect,
    pub(crate) attributes: &'a Attributes,
}

/// A body that the store has, or can be given in one request.
#[async_trait]
pub(crate) trait Staged: Send {
    /// Makes it the file, in one step. `Changed` if the store finds that `expect` does not hold,
    /// after which it can be committed again.
    async fn commit(&mut self, expect: &Expect) -> Result<Entry>;
}

/// Keeps note of an unfinished upload, and has it abandoned after a failure or a crash.
#[async_trait]
pub(crate) trait UploadJournal: Send + Sync {
    async fn note(&self, token: &str) -> Result<()>;
}

pub(crate) fn child_key(folder: &str, name: &str) -> String {
    let slash = if folder.is_empty() || name.is_empty() { "" } else { "/" };
    [folder, slash, name].concat()
}

/// A key's folder and name.
pub(crate) fn split_key(key: &str) -> (&str, &str) {
    key.rsplit_once('/').unwrap_or(("", key))
}

/// Whether a path can hold this name.
pub(crate) fn is_path_name(name: &str) -> bool {
    crate::base::path::check_name(name).is_ok()
}

fn bare_etag(etag: &str) -> &str {
    etag.trim_start_matches("W/").trim_matches('"')
}
