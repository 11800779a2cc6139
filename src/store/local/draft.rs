//! A local file that is written under a hidden name and renamed when it is whole.

use std::fs::File;
use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;

use super::Local;
use super::folder::{Folder, Found, UPLOAD_DRAFT};
use crate::base::blocking::blocking;
use crate::base::secret::random_token;
use crate::store::attributes::FileAttributes;
use crate::store::files::file_error;
use crate::store::{Attributes, DRAFT_PREFIX, Entry, Expect, Fence, Result, Staged, StoreError, split_key};

/// Removed when dropped, unless it was committed or `is_kept`.
pub(super) struct Draft {
    store: Local,
    key: String,
    name: String,
    folder: Option<Arc<Folder>>,
    is_kept: bool,
    /// Those of the file that is moved here, or else of the one that is replaced.
    attributes: Option<FileAttributes>,
}

impl Draft {
    pub(super) async fn create(store: &Local, key: &str, original: &Attributes) -> Result<(Self, File)> {
        let name = format!("{DRAFT_PREFIX}{UPLOAD_DRAFT}{}", random_token());
        let attributes = original.file.clone().filter(|_| original.is_move);
        let mut draft =
            Self { store: store.clone(), key: key.into(), name, folder: None, is_kept: false, attributes };
        let create = move |folder: Folder, final_name: &str| {
            folder.require_possible(final_name)?;
            draft.attributes = draft.attributes.take().or_else(|| folder.attributes(final_name));
            let file = folder.create_file(&draft.name, draft.attributes.is_some())?;
            draft.folder = Some(Arc::new(folder));
            Ok((draft, file))
        };
        store.in_parent(key, create).await
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// Makes the draft stand for `whole`, which is `name` in `holder`, in place of its own `empty` file. That
    /// shows which group and permissions a new file gets, and whether a rename can reach it. Blocks.
    pub(super) fn take_over(
        mut self,
        mut empty: File,
        holder: Folder,
        name: String,
        mut whole: File,
    ) -> Result<(Self, File)> {
        let own = self.folder.clone().ok_or(StoreError::Missing)?;
        match own.rename(&self.name, &holder, &self.name, &Expect::Anything, &Fence::default()) {
            Err(StoreError::Unsupported) => {
                return std::io::copy(&mut whole, &mut empty).map(|_| (self, empty)).map_err(file_error);
            }
            other => other?,
        }
        self.attributes = self.attributes.take().or_else(|| FileAttributes::of(&empty));
        holder.remove_file(&self.name)?;
        (self.name, self.folder, self.is_kept) = (name, Some(Arc::new(holder)), true);
        Ok((self, whole))
    }

    pub(super) async fn seal(self, file: Arc<File>) -> Result<Sealed> {
        blocking(move || {
            // The kernel's own stamp is too coarse to tell two quick versions apart in an ETag.
            file.set_modified(SystemTime::now()).ok();
            self.attributes.iter().for_each(|attributes| attributes.give_to(&file));
            file.sync_all().map_err(file_error)?;
            let entry = Found::of_file(split_key(&self.key).1, &file)?.plain().ok_or(StoreError::Missing)?;
            Ok(Sealed { draft: self, file, entry })
        })
        .await
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(folder) = self.folder.take().filter(|_| !self.is_kept)
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let name = std::mem::take(&mut self.name);
            runtime.spawn_blocking(move || folder.remove_file(&name));
        }
    }
}

pub(super) struct Sealed {
    draft: Draft,
    file: Arc<File>,
    entry: Entry,
}

#[async_trait]
impl Staged for Sealed {
    async fn commit(&mut self, expect: &Expect) -> Result<Entry> {
        let Draft { store, key, name, folder, .. } = &self.draft;
        let (draft, holder, expect) =
            (name.clone(), folder.clone().ok_or(StoreError::Missing)?, expect.clone());
        let (fence, file) = (Fence::current(), self.file.clone());
        // The folder is opened anew, since the one that holds the draft may have been moved.
        let renamed = store.in_parent(key, move |target, name| {
            holder.rename(&draft, &target, name, &expect, &fence)?;
            Ok(Found::of_file(name, &file).ok().and_then(Found::plain))
        });
        // The rename counts as a change to the file.
        let renamed = renamed.await?.filter(|renamed| renamed.etag == self.entry.etag);
        self.draft.folder = None;
        Ok(renamed.unwrap_or_else(|| self.entry.clone()))
    }
}
