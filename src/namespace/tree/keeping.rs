//! What an operation keeps of the trees that it destroys, on mounts that keep files.

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::manifest::{Manifest, Seen};
use super::survey::{self, Role, Survey};

use crate::base::path::TreePath;
use crate::base::time::now_micros;
use crate::namespace::kept::{Keeper, age, has_temporary_name, is_backup_of};
use crate::namespace::object::Object;
use crate::namespace::stamp::Cause;
use crate::namespace::task::{Action, Keeping, Plan, Shape};
use crate::namespace::times::born_micros;
use crate::namespace::{Entry, Result};
use crate::state::kept::files::KeptFile;
use crate::state::kept::moves::{self, KeptMove};
use crate::store::{Layout, Member, Pages, StoreError};

/// The ends of an operation.
#[derive(Clone, Copy)]
pub(super) struct Ends<'a> {
    pub(super) plan: &'a Plan,
    pub(super) source: &'a Object,
    pub(super) target: Option<&'a Object>,
}

impl<'a> Ends<'a> {
    /// `entry` is at the source, and `old` at the target. It may add the source to what was `seen`.
    pub(super) async fn decide(
        self,
        entry: &Entry,
        old: Option<&Entry>,
        keeps_source: bool,
        seen: &mut Seen,
    ) -> Result<Keeping> {
        for end in self.target.into_iter().chain([self.source]) {
            end.at.prepare_to_keep().await?;
        }
        let (plan, from, time, mut keeping) = (self.plan, &self.source.at, now_micros(), Keeping::default());
        let (mut size, moved_to) =
            (plan.source.size, self.target.filter(|_| plan.action == Action::Move).map(|target| &target.at));
        if keeps_source {
            keeping.source = from.stamp(entry, Cause::Deleted, time);
        } else if let Some(to) = moved_to.filter(|_| from.keeps_for().is_some()) {
            let is_draft = has_temporary_name(from.path(), entry.is_folder, age(entry, time))
                || (!entry.is_folder && is_backup_of(from.id(), to.id()));
            if has_temporary_name(to.path(), entry.is_folder, 0)
                || (!entry.is_folder && is_backup_of(to.id(), from.id()))
            {
                keeping.source = from.stamp(entry, Cause::Renamed, time);
            } else if from.top().id() == to.top().id() && from.id() != to.id() && !is_draft {
                keeping.rename = Some((time, born_micros(entry)));
            }
        }
        if keeping.source.is_some() && seen.source.members() == 0 {
            let survey = Survey::of(self.source, Some(entry), Role::Copied).await?;
            (seen.source, size) = (survey.manifest, survey.size);
        }
        if keeping.source.is_some() {
            from.require_room_to_keep(size, seen.source.members()).await?;
        }
        if let (Some(target), Some(old), Some(end)) = (self.target, old, &plan.target) {
            keeping.target = target.at.stamp(
                old,
                if plan.replaces_tree() { Cause::Deleted } else { Cause::Replaced },
                time,
            );
            if keeping.target.is_some() {
                target.at.require_room_to_keep(end.size, seen.target.members()).await?;
            }
        }
        Ok(keeping)
    }

    /// The source's and the target's.
    fn keepers(self) -> [Option<Keeper<'a>>; 2] {
        let Keeping { source, target, .. } = &self.plan.keeping;
        [(Some(self.source), source), (self.target, target)]
            .map(|(object, stamp)| Some(Keeper { object: object?, stamp: stamp.as_ref()? }))
    }

    /// Keeps the versions that were seen, of those that are still there.
    pub(super) async fn keep(self, seen: &Seen, is_repeat: bool) -> Result<(), StoreError> {
        let [source, target] = self.keepers();
        if let Some(keeper) = source {
            let members = survey::members(self.source, self.plan.source.shape);
            keeper.keep(only(members, &seen.source, None), is_repeat).await?;
        }
        if let Some(keeper) = target {
            let members = survey::replaced_members(keeper.object, self.plan.replaced());
            keeper
                .keep(only(members, &seen.target, self.plan.merges.then_some(&seen.source)), is_repeat)
                .await?;
        }
        match self.rename().filter(|rename| rename.is_folder && self.source.store.layout() == Layout::Flat) {
            Some(rename) => self.announce_members(rename).await,
            None => Ok(()),
        }
    }

    /// Their copies will have new times.
    async fn announce_members(self, folder: KeptMove) -> Result<(), StoreError> {
        let of_member = |member: Member| {
            let below =
                TreePath::parse(member.without_marker_slash()).ok().filter(|below| !below.is_root())?;
            let (from, to) = (self.source.at.join(&below).ok()?, self.target?.at.join(&below).ok()?);
            let (path, written) = (from.path().as_str().into(), born_micros(&member.entry()));
            Some(KeptMove {
                source: from.id().into(),
                target: to.id().into(),
                path,
                is_folder: false,
                written,
                ..folder.clone()
            })
        };
        let mut pages = survey::members(self.source, Shape::Folder);
        while let Some(page) = pages.try_next().await? {
            moves::announce(&self.source.at.shared().db, page.into_iter().filter_map(of_member).collect())
                .await?;
        }
        Ok(())
    }

    pub(super) async fn discard(self) {
        for keeper in self.keepers().into_iter().flatten() {
            keeper.discard().await;
        }
    }

    /// Returns what the Trash shows of the source.
    pub(super) async fn settle(self) -> Option<KeptFile> {
        let ([source, target], plan) = (self.keepers(), self.plan);
        if let Some(keeper) = target {
            keeper.settle(plan.replaced() == Shape::Folder).await;
        }
        if let Some(target) =
            self.target.filter(|_| plan.source.shape == Shape::File && plan.replaced() == Shape::Nothing)
        {
            target
                .at
                .note_successor(
                    plan.action == Action::Move && has_temporary_name(self.source.at.path(), false, 0),
                )
                .await;
        }
        source?.settle(plan.source.shape == Shape::Folder).await
    }

    pub(super) fn rename(self) -> Option<KeptMove> {
        let ((began, written), from) = (self.plan.keeping.rename?, &self.source.at);
        Some(KeptMove {
            scope: from.top().id().into(),
            source: from.id().into(),
            target: self.target?.at.id().into(),
            path: from.path().as_str().into(),
            is_folder: self.plan.source.shape == Shape::Folder,
            written,
            began,
            ended: now_micros(),
        })
    }
}

/// The members whose versions were `seen`, and whose names are among `names` if that is given.
fn only<'a>(
    members: Pages<Member>,
    seen: &'a Manifest,
    names: Option<&'a Manifest>,
) -> BoxStream<'a, Result<Vec<Member>, StoreError>> {
    let is_wanted =
        move |member: &Member| seen.has_version(member) && names.is_none_or(|names| names.has_name(member));
    members.map_ok(move |page| page.into_iter().filter(is_wanted).collect()).boxed()
}
