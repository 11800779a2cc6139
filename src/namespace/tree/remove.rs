//! Deleting the members of a tree.

use std::collections::HashSet;

use futures::TryStreamExt;

use super::progress::Progress;
use crate::namespace::Side;
use crate::namespace::site::Site;
use crate::store::{Layout, Member, MemberKind, Pages, StoreError, split_key};

const BATCH: usize = 1000;

/// What becomes of one member.
pub(super) enum Fate {
    Delete,
    Keep,
    /// It stays since it is newer than the request, and the reply says so.
    Spare,
}

pub(super) struct Remover<'a> {
    site: &'a Site,
    side: Side,
    progress: &'a mut Progress,
    /// The suffixes of folders that still hold something.
    occupied: HashSet<String>,
}

impl<'a> Remover<'a> {
    pub(super) fn new(site: &'a Site, side: Side, progress: &'a mut Progress) -> Self {
        Self { site, side, progress, occupied: HashSet::new() }
    }

    /// Deletes files first, then from the bottom up the folders in which nothing stayed.
    pub(super) async fn run(
        mut self,
        mut members: Pages<Member>,
        fate: &(dyn Fn(&Member) -> Fate + Sync),
    ) -> Result<(), StoreError> {
        let mut folders = Vec::new();
        while let Some(page) = members.try_next().await? {
            let mut files = Vec::new();
            for member in page {
                match fate(&member) {
                    Fate::Keep => self.stays(&member),
                    _ if member.kind == MemberKind::Closed => {
                        self.failed(&member, StoreError::closed_folder())?
                    }
                    Fate::Spare => self.failed(&member, StoreError::Changed)?,
                    Fate::Delete if member.kind == MemberKind::Folder => folders.push(member),
                    Fate::Delete => files.push(member),
                }
            }
            self.delete(files).await?;
        }
        folders.sort_unstable_by_key(|folder| std::cmp::Reverse(folder.suffix.len()));
        for batch in folders.chunks(BATCH) {
            let is_empty = |folder: &&Member| !self.occupied.contains(folder.without_marker_slash());
            self.delete(batch.iter().filter(is_empty).cloned().collect()).await?;
        }
        Ok(())
    }

    fn stays(&mut self, member: &Member) {
        let above = member.suffix.match_indices('/').filter_map(|(end, _)| member.suffix.get(..end));
        let itself = Some(member.suffix.as_str()).filter(|_| member.kind == MemberKind::Closed);
        self.occupied.extend(above.chain(itself).map(str::to_owned));
    }

    /// Of a folder that stays only for what is in it, nothing more is said.
    fn failed(&mut self, member: &Member, error: StoreError) -> Result<(), StoreError> {
        if member.kind == MemberKind::Folder && self.occupied.contains(member.without_marker_slash()) {
            return Ok(());
        }
        self.stays(member);
        self.progress.fail(self.side, &member.suffix, error)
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
