//! Deleting the members of a tree.

use std::collections::HashSet;

use futures::TryStreamExt;

use super::progress::Progress;
use crate::namespace::Side;
use crate::namespace::object::Object;
use crate::store::{Layout, Member, MemberKind, Pages, StoreError, split_key};

const BATCH: usize = 1000;

/// What becomes of one member.
pub(super) enum Verdict {
    Delete,
    Keep,
    /// It stays since it is newer than the request, and the reply says so.
    Spare,
}

pub(super) struct Remover<'a> {
    object: &'a Object,
    side: Side,
    progress: &'a mut Progress,
    /// The suffixes of folders that still hold something.
    occupied: HashSet<String>,
}

impl<'a> Remover<'a> {
    pub(super) fn new(object: &'a Object, side: Side, progress: &'a mut Progress) -> Self {
        Self { object, side, progress, occupied: HashSet::new() }
    }

    /// Deletes files first, then from the bottom up the folders in which nothing stayed.
    pub(super) async fn run(
        mut self,
        mut members: Pages<Member>,
        verdict: &(dyn Fn(&Member) -> Verdict + Sync),
    ) -> Result<(), StoreError> {
        let mut folders = Vec::new();
        while let Some(page) = members.try_next().await? {
            let mut files = Vec::new();
            for member in page {
                match verdict(&member) {
                    Verdict::Keep => self.stays(&member),
                    _ if member.kind == MemberKind::Closed => {
                        self.failed(&member, StoreError::closed_folder())?
                    }
                    Verdict::Spare => self.failed(&member, StoreError::Changed)?,
                    Verdict::Delete if member.kind == MemberKind::Folder => folders.push(member),
                    Verdict::Delete => files.push(member),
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
        let failures = self.object.store.delete(&self.object.key, members).await;
        self.progress.changed_something |= failures.len() < count;
        failures.into_iter().try_for_each(|(member, error)| self.failed(&member, error))
    }
}

/// In a bucket, a folder without a marker would go with its last member.
pub(super) async fn keep_parent(object: &Object) -> Result<(), StoreError> {
    let parent = split_key(&object.key).0;
    if object.store.layout() == Layout::Flat
        && parent != object.at.top_key()
        && !object.store.stat(parent).await?.is_some_and(|entry| entry.is_folder)
    {
        let created = object.store.create_folder(parent).await;
        Object { key: parent.into(), ..object.clone() }.forget(false);
        return created;
    }
    Ok(())
}
