//! The steps of an operation, for its first run and for a recovery alike.

use std::time::{Duration, Instant};

use super::copy::{Copier, in_one_store};
use super::place::Swap;
use super::progress::{Members, Progress};
use super::remove::{Fate, keep_parent, remove_file, remove_members, remove_tree};
use super::{Action, Approved, Plan, Shape, quota};
use crate::base::web::Refusal;
use crate::namespace::claims::Claim;
use crate::namespace::lease::{Lease, Task};
use crate::namespace::recovery::pause_after;
use crate::namespace::site::Site;
use crate::namespace::{Entry, Reservation, TreeOutcome};
use crate::state::{access, properties};
use crate::store::{Layout, Member, MemberKind, StoreError};

/// How long an operation keeps its trees claimed while their store is away.
const PATIENCE: Duration = Duration::from_secs(15 * 60);

pub(in crate::namespace) struct Operation {
    plan: Plan,
    source: Site,
    target: Option<Site>,
    /// What the checks found, for the first run only.
    entry: Option<Entry>,
    /// Whether the target holds any of the source.
    has_arrived: bool,
    reservation: Option<Box<dyn Reservation>>,
    lease: Lease,
    _claim: Option<Claim>,
}

impl Operation {
    pub(super) fn new(approved: Approved, lease: Lease, claim: Claim) -> Self {
        let Approved { plan, source, entry, target, reservation } = approved;
        Self { entry: Some(entry), reservation, ..Self::resumed(plan, source, target, lease, Some(claim)) }
    }

    pub(in crate::namespace) fn resumed(
        plan: Plan,
        source: Site,
        target: Option<Site>,
        lease: Lease,
        claim: Option<Claim>,
    ) -> Self {
        Self {
            has_arrived: plan.placed,
            plan,
            source,
            target,
            entry: None,
            reservation: None,
            lease,
            _claim: claim,
        }
    }

    /// The first run, for which a client waits.
    pub(super) async fn run(mut self) -> Result<TreeOutcome, StoreError> {
        let progress = self.attempt().await;
        // A client that repeated a half-deleted MOVE would replace the whole target by the rest of the source.
        let must_go_on = (self.plan.placed || progress.is_mid_swap) && progress.may_go_better_later();
        if must_go_on || self.conclude(progress.is_clean()).await.is_err() {
            tokio::spawn(self.finish_alone());
            return Err(Refusal::unavailable(
                "the change was interrupted, and will be finished as soon as possible",
            )
            .into());
        }
        let failures = progress.report(self.plan.source.shape == Shape::Folder)?;
        Ok(TreeOutcome { created: self.target.is_some() && self.plan.replaced() == Shape::Nothing, failures })
    }

    /// Repeats the steps until they are done, or the store has been away for too long.
    pub(in crate::namespace) async fn finish_alone(mut self) {
        let began = Instant::now();
        while !self.lease.is_lost() {
            let progress = self.attempt().await;
            let is_final = !progress.may_go_better_later() || began.elapsed() > PATIENCE;
            if is_final && self.conclude(progress.is_clean()).await.is_ok() {
                let (action, source, complete) = (self.plan.action, self.source.at.id(), progress.is_clean());
                return tracing::warn!(?action, source, complete, "an interrupted operation has ended");
            }
            tokio::time::sleep(pause_after(began.elapsed())).await;
        }
    }

    async fn attempt(&mut self) -> Progress {
        let (mut progress, lost) = (Progress::default(), self.lease.when_lost());
        let outcome = tokio::select! {
            outcome = self.steps(&mut progress) => outcome,
            error = lost => Err(error),
        };
        if let Err(error) = outcome {
            progress.stop(error);
        }
        for site in self.target.iter().chain(Some(&self.source).filter(|_| self.plan.action != Action::Copy))
        {
            site.forget(self.plan.involves_folder());
        }
        progress
    }

    async fn steps(&mut self, progress: &mut Progress) -> Result<(), StoreError> {
        let is_first_run = self.entry.is_some();
        let entry = match self.entry.take() {
            Some(entry) => Some(entry),
            None if self.source.at.path().is_root() => Some(self.source.at.top_entry()),
            // Of a file and a folder with one name, the second shows when the first has gone.
            None => self.source.store.stat(&self.source.key).await?,
        };
        let entry = entry.filter(|entry| Shape::of(Some(entry)) == self.plan.source.shape);
        match (self.target.clone(), entry) {
            (Some(target), entry) => self.transfer(entry, &target, is_first_run, progress).await?,
            (None, Some(entry)) if entry.is_folder => remove_tree(&self.source, progress).await?,
            (None, Some(entry)) => remove_file(&self.source, Member::top(entry)).await?,
            (None, None) => {}
        }
        if self.plan.action != Action::Copy
            && let Err(error) = keep_parent(&self.source).await
        {
            tracing::warn!(error = ?error.to_string(), "an emptied folder could not be kept");
        }
        Ok(())
    }

    async fn transfer(
        &mut self,
        entry: Option<Entry>,
        target: &Site,
        is_first_run: bool,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        let has_folders = target.store.layout() == Layout::Folders;
        let is_replacing_tree = self.plan.replaced() != Shape::Nothing && self.plan.involves_folder();
        let swap = (has_folders && is_replacing_tree).then(|| Swap::new(target, self.lease.id()));
        if let Some(swap) = swap.as_ref().filter(|_| !is_first_run) {
            swap.tidy(progress).await?;
        }
        let Some(entry) = entry else {
            self.has_arrived =
                self.plan.action == Action::Move && target.store.stat(&target.key).await?.is_some();
            return if self.has_arrived { Ok(()) } else { Err(StoreError::Missing) };
        };
        let swap = swap.filter(|_| !self.plan.placed);
        if self.plan.action == Action::Move
            && has_folders
            && !self.plan.placed
            && in_one_store(&self.source, target)
        {
            match self.rename(target, swap.as_ref(), progress).await {
                Err(StoreError::Unsupported) => {}
                renamed => return renamed.inspect(|()| self.has_arrived = true),
            }
        }
        let copied = match &swap {
            Some(swap) => self.copy_and_swap(&entry, swap, progress).await,
            None => self.copy_over(&entry, target, is_first_run, is_replacing_tree, progress).await,
        };
        match copied? {
            Some(copied) if self.plan.action == Action::Move && !progress.may_go_better_later() => {
                self.remove_source(&copied, progress).await
            }
            _ => Ok(()),
        }
    }

    async fn rename(
        &self,
        target: &Site,
        swap: Option<&Swap<'_>>,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        let Some(swap) = swap else { return target.store.rename(&self.source.key, &target.key).await };
        let renamed = swap.put_in_place(&self.source.key).await;
        swap.tidy(progress).await.and(renamed)
    }

    /// All or nothing. None if the target is as it was.
    async fn copy_and_swap(
        &mut self,
        entry: &Entry,
        swap: &Swap<'_>,
        progress: &mut Progress,
    ) -> Result<Option<Members>, StoreError> {
        let replace = async {
            let copied =
                Copier::new(&self.source, &swap.draft, false).run(entry, self.plan.deep, progress).await?;
            if !progress.is_clean() {
                return Ok(None);
            }
            swap.put_in_place(&swap.draft.key).await.map(|()| Some(copied))
        };
        let replaced = replace.await;
        self.has_arrived |= matches!(replaced, Ok(Some(_)));
        swap.tidy(progress).await.and(replaced)
    }

    /// Copies onto what is there, then removes the rest of it. None if some of that stayed.
    async fn copy_over(
        &mut self,
        entry: &Entry,
        target: &Site,
        is_first_run: bool,
        is_replacing_tree: bool,
        progress: &mut Progress,
    ) -> Result<Option<Members>, StoreError> {
        let replaces = !is_first_run || self.plan.replaced() != Shape::Nothing;
        let copied = Copier::new(&self.source, target, replaces).run(entry, self.plan.deep, progress).await;
        self.has_arrived |= progress.changed_something;
        let copied = copied?;
        if !is_replacing_tree || self.plan.placed {
            return Ok(Some(copied));
        }
        if progress.is_clean() && self.plan.replaced() == Shape::File {
            remove_file(target, Member { kind: MemberKind::File, ..Member::top(entry.clone()) }).await?;
        } else if progress.is_clean() {
            let fate = |member: &Member| if copied.has_name(member) { Fate::Keep } else { Fate::Delete };
            remove_members(target, &fate, progress).await?;
        }
        Ok(Some(copied).filter(|_| progress.is_clean()))
    }

    /// Deletes only the versions that were copied, so that what another tool wrote meanwhile stays.
    async fn remove_source(&mut self, copied: &Members, progress: &mut Progress) -> Result<(), StoreError> {
        if !self.plan.placed && self.plan.involves_folder() {
            self.lease.save(&Task::Finish(Box::new(Plan { placed: true, ..self.plan.clone() }))).await?;
        }
        self.plan.placed = true;
        if self.plan.source.shape == Shape::Folder {
            let fate = |member: &Member| {
                if copied.has_version(member) { Fate::Delete } else { Fate::Refuse(StoreError::Changed) }
            };
            return remove_members(&self.source, &fate, progress).await;
        }
        match self.source.store.stat(&self.source.key).await?.map(Member::top) {
            Some(file) if copied.has_version(&file) => remove_file(&self.source, file).await,
            Some(_) => Err(StoreError::Changed),
            None => Ok(()),
        }
    }

    /// Brings SQL in line and ends the journal's row, in one transaction. Then settles quotas.
    async fn conclude(&mut self, is_complete: bool) -> Result<(), StoreError> {
        if self.lease.is_lost() {
            return Err(self.lease.when_lost().await);
        }
        let Some(mut tx) = self.lease.ending().await? else { return Ok(()) };
        let source = self.source.at.id();
        match self.target.as_ref().map(|target| target.at.id()) {
            None if is_complete => {
                properties::deleted(&mut tx, source).await?;
                access::deleted(&mut tx, source).await?;
            }
            Some(target) if self.has_arrived => {
                if is_complete {
                    properties::deleted(&mut tx, target).await?;
                }
                if is_complete && self.plan.action == Action::Move {
                    properties::moved(&mut tx, source, target).await?;
                    access::moved(&mut tx, source, target).await?;
                } else {
                    properties::copied(&mut tx, source, target, self.plan.deep).await?;
                }
            }
            _ => {}
        }
        tx.commit().await?;
        let (target, reservation) = (self.target.as_ref(), self.reservation.take());
        if let Err(error) = quota::settle(&self.plan, &self.source, target, reservation, is_complete).await {
            tracing::warn!(error = ?error.to_string(), "a quota could not be told of a change");
        }
        Ok(())
    }
}
