//! An operation that was asked for, and the checks that it must pass before it changes anything.

use futures::TryStreamExt;

use super::keeping::Ends;
use super::manifest::Seen;
use super::operation::Operation;
use super::quota;
use super::steps::Steps;
use super::survey::{Extent, Role, Survey, size_in_common};
use crate::namespace::carry::in_one_store;
use crate::namespace::latches::in_time;
use crate::namespace::lease::Lease;
use crate::namespace::object::{Freshness, Object};
use crate::namespace::retry::{PATIENCE, retry};
use crate::namespace::task::{Action, End, Phase, Plan, SavedObject, Shape};
use crate::namespace::{
    Entry, Location, Mover, NamespaceError, Precondition, Reservation, Result, Transfer, TreeOutcome,
};
use crate::state::journal::Trees;
use crate::state::objects::overlap;
use crate::state::unfinished_moves;
use crate::store::{Layout, Member, StoreError, child_key, split_key};

pub(super) struct TreeRequest {
    action: Action,
    source: Location,
    target: Option<(Location, Transfer)>,
    precondition: Precondition,
    keeps_source: bool,
}
type Approved = (Steps, Option<Box<dyn Reservation>>);

fn overlapping() -> NamespaceError {
    NamespaceError::NotAllowed("the source and the target are the same, or one holds the other".into())
}

impl TreeRequest {
    pub(super) fn new(
        action: Action,
        source: Location,
        target: Option<(Location, Transfer)>,
        precondition: Precondition,
    ) -> Result<Self> {
        let request = Self { action, source, target, precondition, keeps_source: false };
        if request.changed().any(|at| at.path().is_root()) {
            return Err(NamespaceError::NotAllowed(
                "the top of a mount cannot be deleted, moved or replaced".into(),
            ));
        }
        let overlaps = |(target, _): &(Location, _)| overlap(request.source.id(), target.id());
        if request.target.as_ref().is_some_and(overlaps) && !request.respells() {
            return Err(overlapping());
        }
        Ok(request)
    }

    /// Whether it can only mean to change the Unicode spelling of a name.
    fn respells(&self) -> bool {
        self.action == Action::Move
            && self.target.as_ref().is_some_and(|(target, _)| {
                target.id() == self.source.id() && target.path() != self.source.path()
            })
    }

    fn changed(&self) -> impl Iterator<Item = &Location> {
        let source = Some(&self.source).filter(|_| self.action != Action::Copy);
        source.into_iter().chain(self.target.as_ref().map(|(target, _)| target))
    }

    pub(super) async fn carry_out(mut self, mover: Option<Mover>) -> Result<TreeOutcome> {
        self.keeps_source = mover.as_ref().is_some_and(|mover| mover.keeps_source);
        let grants = mover.as_ref().map(|mover| mover.grants).unwrap_or_default();
        let (shared, (prelude, hung_up)) =
            (self.source.shared(), mover.map(|it| (it.prelude, it.hung_up)).unzip());
        let trees = Trees {
            changed: self.changed().map(|at| at.id().to_owned()).collect(),
            sources: Vec::from_iter((self.action == Action::Copy).then(|| self.source.id().to_owned())),
        };
        let latch = in_time(async { Ok(shared.latches.trees(&trees).await) }).await?;
        let mut lease = Lease::new(shared, trees);
        let begin = async {
            in_time(lease.latch_on_all_nodes()).await?;
            let (mut steps, reservation) = lease.watcher().run(self.approve()).await?;
            steps.plan.grants = grants;
            futures::future::OptionFuture::from(prelude).await.transpose()?;
            match steps.begin(&mut lease).await {
                // A full disk must not stop the one request that makes room. Without its row it is not resumed.
                Err(error) if self.action == Action::Delete && !shared.db.is_shared() => {
                    tracing::warn!(error = ?error.to_string(), "a DELETE goes ahead without the journal");
                }
                saved => saved?,
            }
            Ok((steps, reservation))
        };
        match begin.await {
            Ok((steps, reservation)) => Ok(Operation::run(steps, reservation, lease, latch, hung_up).await?),
            Err(error) => {
                // A plan whose saving failed may be there all the same, and should not be carried out later.
                if lease.end().await.is_err() && !shared.db.is_shared() {
                    tokio::spawn(async move { drop((retry(PATIENCE, || lease.end()).await, latch)) });
                }
                Err(error)
            }
        }
    }

    async fn approve(&self) -> Result<Approved> {
        let find_target = async {
            match &self.target {
                Some((target, how)) => Ok(Some((target.find(Freshness::Now).await?, *how))),
                None => Ok(None),
            }
        };
        let ((source, entry), target) = tokio::try_join!(self.source.find(Freshness::Now), find_target)?;
        let Some(entry) = entry else {
            if self.action == Action::Move {
                self.source.found_missing().await;
            }
            return Err(StoreError::Missing.into());
        };
        (self.precondition)(Some(entry.clone())).await?;
        let Some(((mut target, mut old), how)) = target else {
            let survey = Survey::of(&source, Some(&entry), Role::Deleted).await?;
            let mut plan = self.plan(end(&source, Some(&entry), &survey), Phase::Removing);
            let mut seen = Seen { source: survey.manifest, ..Seen::default() };
            plan.keeping = Ends { plan: &plan, source: &source, target: None }
                .decide(&entry, None, true, &mut seen)
                .await?;
            return Ok((Steps::new(plan, source, None, seen, survey.listed), None));
        };
        if self.respells() {
            if target.key == source.key {
                target.key = child_key(split_key(&source.key).0, target.at.path().name().unwrap_or_default());
                old = target.store.stat(&target.key).await?;
            }
            // Only a bucket is sure to keep two spellings apart.
            if target.key == source.key || (old.is_some() && target.store.layout() == Layout::Folders) {
                return Err(overlapping());
            }
        }
        match old {
            Some(_) if !how.overwrite => {
                return Err(NamespaceError::TargetExists);
            }
            Some(_) => {}
            None => target.require_parent().await?,
        }
        if overlaps_under_another_name(&source, &entry, &target).await? {
            let reason = "the source and the target seem to be in one bucket, and overlap; its mounts need one store_id";
            return Err(NamespaceError::NotAllowed(reason.into()));
        }
        self.approve_transfer((source, entry), (target, old), how.deep).await
    }

    async fn approve_transfer(
        &self,
        (source, entry): (Object, Entry),
        (target, old): (Object, Option<Entry>),
        deep: bool,
    ) -> Result<Approved> {
        let merges = entry.is_folder
            && Shape::of(old.as_ref()) == Shape::Folder
            && unfinished_moves::any_between(&source.at.shared().db, source.at.id(), target.at.id()).await?;
        let renames = self.action == Action::Move
            && !merges
            && target.store.layout() == Layout::Folders
            && in_one_store(&source, &target);
        let is_measured = self.changed().any(|at| at.mount().config.quota.is_some())
            || Extent::below(&source).exceeds(Extent::below(&target));
        let needs_survey = (deep || !entry.is_folder) && (!renames || is_measured);
        let (survey, replaced) = tokio::try_join!(
            Survey::of(&source, Some(&entry).filter(|_| needs_survey), Role::Copied),
            Survey::of(&target, old.as_ref(), Role::Replaced)
        )?;
        // Even an empty folder has itself or its marker, so another tool has just removed this one.
        if needs_survey && survey.manifest.members() == 0 && !source.at.path().is_root() {
            return Err(StoreError::Missing.into());
        }
        survey.extent.require_room(&source, &target)?;
        if replaced.has_closed_folder {
            return Err(NamespaceError::NotAllowed(
                "the target holds a folder that fedav cannot read, and so cannot be replaced".into(),
            ));
        }
        let mut reservation = target.at.reserve().await?;
        if let Some(reservation) = &mut reservation
            && !(self.action == Action::Move && quota::share_a_quota(&source, &target))
        {
            let freed = if merges { size_in_common(&target, &survey.manifest).await? } else { replaced.size };
            reservation.grow_to(survey.size.saturating_sub(freed)).await?;
        }
        if merges {
            tracing::warn!(
                target_id = target.at.id(),
                "a target keeps its members, since an earlier MOVE there was not finished"
            );
        }
        let mut plan = Plan {
            deep,
            merges,
            target: Some(end(&target, old.as_ref(), &replaced)),
            ..self.plan(end(&source, Some(&entry), &survey), Phase::Copying)
        };
        let mut seen = Seen { target: replaced.manifest, ..Seen::default() };
        if renames {
            (plan.phase, plan.identity) = (Phase::Renaming, source.store.identity(&source.key).await?);
        } else {
            seen.source = survey.manifest;
        }
        plan.keeping = Ends { plan: &plan, source: &source, target: Some(&target) }
            .decide(&entry, old.as_ref(), self.keeps_source, &mut seen)
            .await?;
        Ok((Steps::new(plan, source, Some(target), seen, survey.listed), reservation))
    }

    fn plan(&self, source: End, phase: Phase) -> Plan {
        let action = self.action;
        Plan {
            action,
            deep: true,
            source,
            target: None,
            phase,
            identity: None,
            merges: false,
            grants: Default::default(),
            keeping: Default::default(),
            placed: false,
        }
    }
}

fn end(object: &Object, entry: Option<&Entry>, survey: &Survey) -> End {
    End { object: SavedObject::of(object), shape: Shape::of(entry), size: survey.size }
}

/// One bucket behind two endpoints has two ids, and a file that was moved onto itself would be deleted.
async fn overlaps_under_another_name(
    source: &Object,
    entry: &Entry,
    target: &Object,
) -> Result<bool, StoreError> {
    let (from, to) = (&source.at.mount().config.address, &target.at.mount().config.address);
    let keys_overlap = source.key.is_empty() || overlap(&source.key, &target.key);
    if (from.scheme, &from.root) != (to.scheme, &to.root) || !keys_overlap {
        return Ok(false);
    }
    if !entry.is_folder {
        return Ok(target.store.stat(&source.key).await?.as_ref() == Some(entry));
    }
    let members = first_members(source, &source.key).await?;
    Ok(members.is_some() && members == first_members(target, &source.key).await?)
}

async fn first_members(object: &Object, folder: &str) -> Result<Option<Vec<Member>>, StoreError> {
    let mut pages = object.store.clone().walk(folder.into());
    while let Some(page) = pages.try_next().await? {
        if !page.is_empty() {
            return Ok(Some(page));
        }
    }
    Ok(None)
}
