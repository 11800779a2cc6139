//! Deleting the members of a tree.

use std::collections::HashSet;

use futures::TryStreamExt;

use super::progress::Progress;
use crate::namespace::Entry;
use crate::namespace::site::Site;
use crate::store::{Layout, Member, MemberKind, StoreError, split_key};

const BATCH: usize = 1000;

/// What becomes of one member.
pub(super) enum Fate {
    Delete,
    Keep,
    /// It stays, which is a failure.
    Refuse(StoreError),
}

/// Deletes files first, then from the bottom up the folders in which nothing stayed.
pub(super) async fn remove_members(
    site: &Site,
    fate: &(dyn Fn(&Member) -> Fate + Sync),
    progress: &mut Progress,
) -> Result<(), StoreError> {
    let mut remover = Remover { site, progress, occupied: HashSet::new() };
    let mut folders = Vec::new();
    let mut pages = site.store.clone().walk(site.key.clone());
    while let Some(page) = pages.try_next().await? {
        let mut files = Vec::new();
        for member in page {
            match fate(&member) {
                Fate::Delete if member.kind == MemberKind::Folder => folders.push(member),
                Fate::Delete => files.push(member),
                Fate::Keep => remover.stays(&member),
                Fate::Refuse(error) => remover.failed(&member, error)?,
            }
        }
        remover.delete(files).await?;
    }
    if site.store.layout() == Layout::Folders {
        folders.push(Member::top(Entry::folder("")));
    }
    folders.retain(|folder| !remover.occupied.contains(folder.without_marker_slash()));
    folders.sort_unstable_by_key(|folder| std::cmp::Reverse(folder.suffix.len()));
    for batch in folders.chunks(BATCH) {
        remover.delete(batch.to_vec()).await?;
    }
    Ok(())
}

struct Remover<'a> {
    site: &'a Site,
    progress: &'a mut Progress,
    /// The suffixes of folders that still hold something.
    occupied: HashSet<String>,
}

impl Remover<'_> {
    fn stays(&mut self, member: &Member) {
        let above = member.suffix.match_indices('/').filter_map(|(end, _)| member.suffix.get(..end));
        self.occupied.extend(above.map(str::to_owned));
    }

    fn failed(&mut self, member: &Member, error: StoreError) -> Result<(), StoreError> {
        self.stays(member);
        self.progress.fail(member, error)
    }

    async fn delete(&mut self, members: Vec<Member>) -> Result<(), StoreError> {
        let count = members.len();
        if count == 0 {
            return Ok(());
        }
        let failures = self.site.store.delete(&self.site.key, members).await;
        self.progress.changed_something |= failures.len() < count;
        failures.into_iter().try_for_each(|(member, error)| self.failed(&member, error))
    }
}

/// Deletes a folder and all that it holds.
pub(super) async fn remove_tree(site: &Site, progress: &mut Progress) -> Result<(), StoreError> {
    // Member by member, a failure is told with its name.
    if site.store.delete_tree(&site.key).await.is_err() {
        return remove_members(site, &|_| Fate::Delete, progress).await;
    }
    progress.changed_something = true;
    Ok(())
}

pub(super) async fn remove_file(site: &Site, file: Member) -> Result<(), StoreError> {
    site.store.delete(&site.key, vec![file]).await.pop().map_or(Ok(()), |(_, error)| Err(error))
}

/// In a bucket, a folder without a marker would go with its last member.
pub(super) async fn keep_parent(site: &Site) -> Result<(), StoreError> {
    let parent = split_key(&site.key).0;
    if site.store.layout() == Layout::Flat
        && parent != site.at.top_key()
        && !site.store.stat(parent).await?.is_some_and(|entry| entry.is_folder)
    {
        let created = site.store.create_folder(parent).await;
        Site { key: parent.into(), ..site.clone() }.forget(false);
        return created;
    }
    Ok(())
}
