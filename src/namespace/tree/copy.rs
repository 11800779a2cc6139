//! Copying the members of a tree, by the store where it can and through fedav where it cannot.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::progress::{Members, Progress};
use crate::namespace::Entry;
use crate::namespace::site::Site;
use crate::namespace::uploads::UploadGuard;
use crate::store::{
    DRAFT_PREFIX, Expect, FileCopy, Layout, Member, MemberKind, StoreError, is_path_name, split_key,
};

/// Each needs buffers and two connections.
const MAX_STREAMED_FILES: usize = 8;

pub(super) struct Copier<'a> {
    source: &'a Site,
    target: &'a Site,
    /// Whether files may be at the target already.
    replaces: bool,
    made_folders: Mutex<HashSet<String>>,
    streams: Semaphore,
}

/// Whether the target's client may be asked to read the source. It must not lend one user another's credentials.
pub(super) fn in_one_store(source: &Site, target: &Site) -> bool {
    let (from, to) = (&source.at.mount().provider, &target.at.mount().provider);
    Arc::ptr_eq(from, to) || (from.id() == to.id() && !from.is_personal() && !to.is_personal())
}

impl<'a> Copier<'a> {
    pub(super) fn new(source: &'a Site, target: &'a Site, replaces: bool) -> Self {
        let made_folders = Mutex::new(HashSet::from([split_key(&target.key).0.to_owned()]));
        Self { source, target, replaces, made_folders, streams: Semaphore::new(MAX_STREAMED_FILES) }
    }

    /// Returns the names and versions whose copies the store has confirmed.
    pub(super) async fn run(
        &self,
        top: &Entry,
        deep: bool,
        progress: &mut Progress,
    ) -> Result<Members, StoreError> {
        let (mut copied, top_member) = (Members::default(), Member::top(top.clone()));
        let mut confirm = |member: &Member| {
            copied.insert_name(member);
            copied.insert_version(member);
        };
        self.member(&top_member).await?;
        progress.changed_something = true;
        confirm(&top_member);
        if top.is_folder && deep {
            // After an error the running copies are awaited, so that none lands once the claim is gone.
            let (mut stop, is_stopping) = (Ok(()), AtomicBool::new(false));
            let pages = self.source.store.clone().walk(self.source.key.clone());
            let mut copies = pages
                .map_ok(|page| stream::iter(page).map(Ok::<_, StoreError>))
                .try_flatten()
                .take_while(|_| std::future::ready(!is_stopping.load(Relaxed)))
                .map_ok(|member| async move { Ok((self.member(&member).await, member)) })
                .try_buffer_unordered(self.source.at.shared().transfers.load().parallel_files)
                .boxed();
            while let Some(ended) = copies.next().await {
                match ended {
                    Ok((Ok(true), member)) => confirm(&member),
                    Ok((Ok(false), _)) => {}
                    Ok((Err(error), member)) => stop = stop.and(progress.fail(&member, error)),
                    Err(error) => stop = Err(error),
                }
                is_stopping.store(stop.is_err(), Relaxed);
            }
            stop?;
        }
        Ok(copied)
    }

    /// False for the drafts of other operations, which are no part of the tree.
    async fn member(&self, member: &Member) -> Result<bool, StoreError> {
        let suffix = member.without_marker_slash();
        let names = || suffix.split('/').skip(1);
        if self.source.store.layout() == Layout::Folders && names().any(|name| name.starts_with(DRAFT_PREFIX))
        {
            return Ok(false);
        }
        let is_path = names().all(|name| is_path_name(name) && !name.starts_with(DRAFT_PREFIX));
        let to = [&self.target.key, suffix].concat();
        match member.kind {
            MemberKind::Other => Err(StoreError::impossible_name()),
            _ if !is_path && !in_one_store(self.source, self.target) => Err(StoreError::impossible_name()),
            MemberKind::Folder => self.folder(&to).await,
            MemberKind::File => self.file(member, to, is_path).await,
        }?;
        Ok(true)
    }

    async fn folder(&self, key: &str) -> Result<(), StoreError> {
        if !self.made_folders.lock().contains(key) {
            self.target.store.create_folder(key).await?;
            self.made_folders.lock().insert(key.into());
        }
        Ok(())
    }

    async fn file(&self, member: &Member, to: String, is_path: bool) -> Result<(), StoreError> {
        let (from, store) = (member.key(&self.source.key), &self.target.store);
        if store.layout() == Layout::Folders {
            self.folder(split_key(&to).0).await?;
        }
        let guard = UploadGuard::new(Site { key: to.clone(), ..self.target.clone() });
        if in_one_store(self.source, self.target) {
            match store
                .copy(FileCopy { from: &from, to: &to, size: member.size, replaces: self.replaces }, &guard)
                .await
            {
                Ok(()) => {
                    guard.finished().await;
                    return Ok(());
                }
                // Two mounts of one bucket may have keys that cannot read each other's files.
                Err(StoreError::Unsupported | StoreError::Denied(_)) if is_path => {}
                Err(StoreError::Unsupported) => return Err(StoreError::impossible_name()),
                Err(error) => return Err(error),
            }
        }
        let _stream = self.streams.acquire().await;
        let guard = UploadGuard::new(Site { key: to.clone(), ..self.target.clone() });
        let download = self.source.store.clone().read(&from, None).await?.ok_or(StoreError::Missing)?;
        let staged = store.clone().stage(&to, download.body, Some(download.entry.size), &guard).await?;
        staged.commit(Expect::Anything).await?;
        guard.finished().await;
        Ok(())
    }
}
