//! Replacing a target among real folders, where a new tree cannot be written over the old one.
//!
//! The replacement is built under a hidden name. The old target is then renamed out of the way,
//! and deleted only once the replacement has its name.

use futures::TryStreamExt;

use super::manifest::Manifest;
use super::progress::Progress;
use super::remove::{Remover, Verdict};
use super::survey;
use crate::namespace::Side;
use crate::namespace::object::Object;
use crate::namespace::task::Shape;
use crate::store::{DRAFT_PREFIX, Expect, Member, MemberKind, StoreError, child_key, split_key};

pub(super) struct Swap {
    pub(super) target: Object,
    pub(super) draft: Object,
    aside: Object,
}

impl Swap {
    /// The hidden names follow from the journal's row, so that a recovery finds them.
    pub(super) fn new(target: &Object, operation: &str) -> Self {
        let beside = |role: &str| Object {
            key: child_key(split_key(&target.key).0, &format!("{DRAFT_PREFIX}{role}{operation}")),
            ..target.clone()
        };
        Self { target: target.clone(), draft: beside("new-"), aside: beside("old-") }
    }

    /// Gives the target's name to what is at `from`, unless the target holds more than was `seen`.
    pub(super) async fn put_in_place(
        &self,
        from: &str,
        shape: Shape,
        seen: &Manifest,
    ) -> Result<(), StoreError> {
        let Object { store, key, .. } = &self.target;
        let old = if seen.members() == 0 { None } else { store.stat(key).await? };
        let mut pages = survey::members(&self.target, Shape::of(old.as_ref()));
        while let Some(page) = pages.try_next().await? {
            if !page.iter().all(|member| seen.has_version(member)) {
                return Err(StoreError::Changed);
            }
        }
        let mut expect = Expect::Nothing;
        match old {
            Some(file) if !file.is_folder && shape == Shape::File => expect = Member::top(file).unchanged(),
            Some(_) => store.rename(key, &self.aside.key, &expect).await?,
            None => {}
        }
        store.rename(from, key, &expect).await
    }

    /// Deletes what was seen of the old target.
    pub(super) async fn remove_aside(
        &self,
        seen: &Manifest,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        remove(
            &self.aside,
            &|member| if seen.has_version(member) { Verdict::Delete } else { Verdict::Keep },
            progress,
        )
        .await
    }

    /// Brings back whatever is still aside: all of it if nothing took its place, else each file
    /// whose name is free and that is not `doomed`.
    pub(super) async fn restore(&self, doomed: &Manifest) -> Result<(), StoreError> {
        let (store, aside) = (&self.target.store, &self.aside);
        let Some(left) = store.stat(&aside.key).await? else { return Ok(()) };
        match store.rename(&aside.key, &self.target.key, &Expect::Nothing).await {
            Err(error) if !error.is_transient() => {}
            restored => return restored,
        }
        let mut pages = survey::members(aside, Shape::of(Some(&left)));
        while let Some(page) = pages.try_next().await? {
            for file in
                page.iter().filter(|member| member.kind == MemberKind::File && !doomed.has_version(member))
            {
                let to = file.key(&self.target.key);
                store.create_folder(split_key(&to).0).await.ok();
                store.rename(&file.key(&aside.key), &to, &Expect::Nothing).await.ok();
            }
        }
        let only_folders =
            |member: &Member| if member.kind == MemberKind::Folder { Verdict::Delete } else { Verdict::Keep };
        remove(aside, &only_folders, &mut Progress::default()).await?;
        if store.stat(&aside.key).await?.is_none() {
            return Ok(());
        }
        tracing::error!(target_id = self.target.at.id(), key = ?aside.key, "part of a replaced target is kept under a hidden name");
        let reason = format!(
            "part of what was here is kept as {}, which the operator can reach",
            split_key(&aside.key).1
        );
        Err(StoreError::InTheWay(reason))
    }

    pub(super) async fn discard_draft(&self) -> Result<(), StoreError> {
        let mut progress = Progress::default();
        remove(&self.draft, &|_| Verdict::Delete, &mut progress).await?;
        progress.problem().map_or(Ok(()), |problem| Err(StoreError::Unavailable(problem)))
    }
}

async fn remove(
    object: &Object,
    verdict: &(dyn Fn(&Member) -> Verdict + Sync),
    progress: &mut Progress,
) -> Result<(), StoreError> {
    let shape = Shape::of(object.store.stat(&object.key).await?.as_ref());
    Remover::new(object, Side::Target, progress).run(survey::members(object, shape), verdict).await
}
