//! The steps of an operation, for its first run and for a recovery alike.

use futures::{StreamExt, stream};

use super::copy::{Copier, TargetState};
use super::inheritance::Heirs;
use super::keeping::Ends;
use super::manifest::{Manifest, Seen};
use super::progress::Progress;
use super::remove::{Remover, Verdict, keep_parent};
use super::survey::{self, Role, Survey};
use super::swap::Swap;
use crate::namespace::Side;
use crate::namespace::lease::Lease;
use crate::namespace::object::Object;
use crate::namespace::task::{Action, Phase, Plan, Shape, Task};
use crate::store::{Layout, Member, MemberKind, Pages, StoreError};

/// How much of the source the target holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Arrival {
    Nothing,
    Part,
    Whole,
}

pub(super) struct Steps {
    pub(super) plan: Plan,
    pub(super) source: Object,
    pub(super) target: Option<Object>,
    pub(super) seen: Seen,
    /// The source as it has just been surveyed, if it is small.
    listed: Option<Vec<Member>>,
    /// The id of its row in the journal, once it runs.
    operation: String,
    is_first_run: bool,
    /// Whether this process has kept all that the plan keeps. Nothing is changed before.
    pub(super) has_kept: bool,
    /// Whether this process knows of the copies itself. After a crash, anything may have become of them.
    trusts_copies: bool,
    pub(super) arrival: Arrival,
    pub(super) is_source_gone: bool,
}

impl Steps {
    pub(super) fn new(
        plan: Plan,
        source: Object,
        target: Option<Object>,
        seen: Seen,
        listed: Option<Vec<Member>>,
    ) -> Self {
        let (arrival, is_source_gone) = (Arrival::Nothing, false);
        Self {
            plan,
            source,
            target,
            seen,
            listed,
            operation: String::new(),
            is_first_run: true,
            has_kept: false,
            trusts_copies: true,
            arrival,
            is_source_gone,
        }
    }

    /// Its `seen` is still to be loaded.
    pub(super) fn resumed(plan: Plan, source: Object, target: Option<Object>) -> Self {
        let arrival = if plan.phase == Phase::Removing { Arrival::Whole } else { Arrival::Nothing };
        let steps = Self::new(plan, source, target, Seen::default(), None);
        Self { is_first_run: false, trusts_copies: false, arrival, ..steps }
    }

    pub(super) fn ends(&self) -> Ends<'_> {
        Ends { plan: &self.plan, source: &self.source, target: self.target.as_ref() }
    }

    pub(super) async fn begin(&self, lease: &mut Lease) -> Result<(), StoreError> {
        self.save(&self.plan, lease, true).await
    }

    async fn save(&self, plan: &Plan, lease: &mut Lease, with_versions: bool) -> Result<(), StoreError> {
        let mut tx = lease.saving(&Task::Finish(Box::new(plan.clone()))).await?;
        if with_versions {
            lease.entry.set_versions(&mut tx, &mut self.seen.parts()).await?;
        }
        if let Some(target) =
            self.target.as_ref().filter(|_| plan.moves_folder() && plan.phase == Phase::Removing)
        {
            plan.as_unfinished_move(target.at.id()).note(&mut tx).await?;
        }
        Ok(tx.commit().await?)
    }

    /// No step of a phase is taken before the journal has it.
    async fn enter(&mut self, phase: Phase, lease: &mut Lease) -> Result<(), StoreError> {
        let has_new_versions = matches!(self.plan.phase, Phase::Unrecorded | Phase::Renaming);
        self.save(&Plan { phase, ..self.plan.clone() }, lease, has_new_versions).await?;
        self.plan.phase = phase;
        Ok(())
    }

    pub(super) async fn take(
        &mut self,
        lease: &mut Lease,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        let is_first_run = std::mem::take(&mut self.is_first_run);
        self.operation.clone_from(&lease.entry.id);
        let swap = self.target.as_ref().map(|target| Swap::new(target, &lease.entry.id));
        if self.plan.phase == Phase::Unrecorded {
            self.adopt(swap.as_ref(), lease).await?;
        }
        if !self.has_kept {
            Box::pin(self.ends().keep(&self.seen, !is_first_run)).await?;
            self.has_kept = true;
        }
        if let Some(swap) = &swap {
            self.transfer(swap, is_first_run, lease, progress).await?;
        }
        if self.plan.phase == Phase::Removing && progress.is_clean() {
            let members = self.source_members();
            let verdict = |member: &Member| {
                if self.seen.source.has_version(member) { Verdict::Delete } else { Verdict::Spare }
            };
            Remover::new(&self.source, Side::Source, progress).run(members, &verdict).await?;
            self.is_source_gone = progress.is_clean();
            if let Err(error) = keep_parent(&self.source).await {
                tracing::warn!(error = ?error.to_string(), "an emptied folder could not be kept");
            }
        }
        Ok(())
    }

    fn source_members(&mut self) -> Pages<Member> {
        match self.listed.take() {
            Some(listed) => stream::iter([Ok(listed)]).boxed(),
            None if self.plan.deep || self.plan.source.shape == Shape::File => {
                survey::members(&self.source, self.plan.source.shape)
            }
            None => stream::empty().boxed(),
        }
    }

    async fn survey_source(&mut self) -> Result<(), StoreError> {
        let entry = match self.source.at.path().is_root() {
            true => Some(self.source.at.top_entry()),
            false => self.source.store.stat(&self.source.key).await?,
        };
        let entry = entry
            .filter(|entry| Shape::of(Some(entry)) == self.plan.source.shape)
            .ok_or(StoreError::Missing)?;
        let survey = Survey::of(
            &self.source,
            Some(&entry).filter(|entry| self.plan.deep || !entry.is_folder),
            Role::Copied,
        )
        .await?;
        (self.seen.source, self.listed) = (survey.manifest, survey.listed);
        Ok(())
    }

    /// Nobody knows what such a row saw, so it only fills free names and removes what has an equal copy.
    async fn adopt(&mut self, swap: Option<&Swap>, lease: &mut Lease) -> Result<(), StoreError> {
        let Some(swap) = swap else { return self.enter(Phase::Removing, lease).await };
        self.tidy(swap).await?;
        let is_placed = match self.survey_source().await {
            Err(StoreError::Missing) if self.plan.action == Action::Move => {
                swap.target.store.stat(&swap.target.key).await?.map(|_| true).ok_or(StoreError::Missing)?
            }
            surveyed => surveyed.map(|()| self.plan.placed)?,
        };
        self.plan.merges = true;
        self.arrival = if is_placed { Arrival::Whole } else { Arrival::Nothing };
        self.enter(if is_placed { Phase::Removing } else { Phase::Copying }, lease).await
    }

    /// Leaves a MOVE in `Phase::Removing` only if every member has arrived.
    async fn transfer(
        &mut self,
        swap: &Swap,
        is_first_run: bool,
        lease: &mut Lease,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        if self.plan.phase == Phase::Renaming {
            match self.place(&self.source.clone(), swap, is_first_run, progress).await {
                // The target is on another file system.
                Err(StoreError::Unsupported) => {
                    swap.restore(&Manifest::default()).await?;
                    self.survey_source().await?;
                    self.enter(Phase::Copying, lease).await?;
                }
                renamed => return renamed,
            }
        }
        let was_placing = self.plan.phase == Phase::Placing;
        if self.plan.phase == Phase::Copying && self.builds_draft(swap) {
            if !is_first_run {
                swap.discard_draft().await?;
            }
            self.copy(&swap.draft, TargetState::Empty, progress).await?;
            if progress.is_clean() {
                self.plan.identity = swap.draft.store.identity(&swap.draft.key).await?;
                self.enter(Phase::Placing, lease).await?;
            }
        } else if self.plan.phase == Phase::Copying {
            self.copy_over(
                &swap.target,
                if is_first_run { TargetState::AsSeen } else { TargetState::Worked },
                progress,
            )
            .await?;
        }
        if self.plan.phase == Phase::Placing {
            self.place(&swap.draft, swap, !was_placing, progress).await?;
        }
        if self.plan.action != Action::Move || !progress.is_clean() {
            return Ok(());
        }
        if self.plan.phase != Phase::Removing {
            self.enter(Phase::Removing, lease).await?;
        }
        if !self.trusts_copies {
            self.copy(&swap.target, TargetState::Finished, progress).await?;
        }
        Ok(())
    }

    /// Whether the copy arrives whole or not at all. A provider gets a draft only where it must,
    /// since nobody could remove it after a crash.
    fn builds_draft(&self, Swap { target, .. }: &Swap) -> bool {
        let is_local_move = self.plan.moves_folder() && !self.plan.merges && !target.store.is_remote();
        target.store.layout() == Layout::Folders && (self.plan.replaces_tree() || is_local_move)
    }

    async fn copy(
        &mut self,
        to: &Object,
        state: TargetState,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        let members = self.source_members();
        let (operation, is_move) = (&self.operation, self.plan.action == Action::Move);
        let heirs =
            Heirs { source: &self.source, target: to, operation, is_move, arrived: Default::default() };
        let copier = Copier::new(heirs, &self.seen, state);
        if self.plan.source.shape == Shape::Folder {
            copier.folder(&self.source.key, &to.key).await?;
            progress.changed_something |= state != TargetState::Empty;
        }
        copier.run(members, progress).await?;
        self.trusts_copies = progress.is_clean();
        Ok(())
    }

    /// Copies onto what is there, and then removes the rest of what was seen there.
    async fn copy_over(
        &mut self,
        target: &Object,
        state: TargetState,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        let copied = self.copy(target, state, progress).await;
        if progress.changed_something {
            self.arrival = Arrival::Part;
        }
        copied?;
        if progress.is_clean() && self.plan.replaces_tree() {
            let is_new_top = |member: &Member| {
                self.plan.source.shape == Shape::Folder
                    && member.kind == MemberKind::Folder
                    && member.without_marker_slash().is_empty()
            };
            let verdict = |member: &Member| match self.seen.source.has_name(member) || is_new_top(member) {
                false if self.seen.target.has_version(member) => Verdict::Delete,
                _ => Verdict::Keep,
            };
            let members = survey::replaced_members(target, self.plan.replaced());
            Remover::new(target, Side::Target, progress).run(members, &verdict).await?;
        }
        if progress.is_clean() {
            self.arrival = Arrival::Whole;
        }
        Ok(())
    }

    /// Renames the source or the draft to the target, unless an earlier run has.
    async fn place(
        &mut self,
        from: &Object,
        swap: &Swap,
        is_first_try: bool,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        if is_first_try || !self.is_placed(from, swap).await? {
            if !is_first_try {
                swap.restore(&Manifest::default()).await?;
                if from.store.identity(&from.key).await? != self.plan.identity {
                    return Err(StoreError::Changed);
                }
            }
            let is_local_file = self.plan.source.shape == Shape::File && !from.store.is_remote();
            let before = if is_local_file { from.store.stat(&from.key).await? } else { None };
            swap.put_in_place(&from.key, self.plan.source.shape, &self.seen.target).await?;
            // A disk counts a rename as a change to the file.
            if let Some(before) = before
                && let Ok(Some(after)) = swap.target.store.stat(&swap.target.key).await
            {
                from.at.keep_checksums(&before, &after).await;
            }
        }
        (self.arrival, progress.changed_something) = (Arrival::Whole, true);
        self.is_source_gone = self.plan.phase == Phase::Renaming;
        if self.plan.replaces_tree() {
            swap.remove_aside(&self.seen.target, progress).await?;
        }
        Ok(())
    }

    async fn is_placed(&self, from: &Object, Swap { target, .. }: &Swap) -> Result<bool, StoreError> {
        Ok(match &self.plan.identity {
            _ if self.arrival == Arrival::Whole => true,
            Some(identity) => target.store.identity(&target.key).await?.as_ref() == Some(identity),
            None => {
                from.store.stat(&from.key).await?.is_none() && target.store.stat(&target.key).await?.is_some()
            }
        })
    }

    /// Leaves nothing under a hidden name, however far the steps got.
    pub(super) async fn tidy(&self, swap: &Swap) -> Result<(), StoreError> {
        if swap.target.store.layout() == Layout::Flat || !self.plan.involves_folder() {
            return Ok(());
        }
        let nothing = Manifest::default();
        let restored =
            swap.restore(if self.arrival == Arrival::Whole { &self.seen.target } else { &nothing }).await;
        if let Err(error) = swap.discard_draft().await {
            tracing::warn!(key = ?swap.draft.key, error = ?error.to_string(), "an unfinished copy could not be removed");
        }
        restored
    }
}
