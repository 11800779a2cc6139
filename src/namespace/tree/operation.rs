//! An operation from its first step to its end, through outages and takeovers.

use std::time::{Duration, Instant};

use futures::FutureExt;
use tokio_util::sync::CancellationToken;

use super::conclude::{conclude, expect_repeat};
use super::manifest::Seen;
use super::progress::Progress;
use super::quota;
use super::steps::{Arrival, Steps};
use super::swap::Swap;
use crate::namespace::latches::Latch;
use crate::namespace::lease::Lease;
use crate::namespace::object::Object;
use crate::namespace::retry::{PATIENCE, pause_after, retry};
use crate::namespace::task::{Action, Phase, Plan, Shape};
use crate::namespace::{Reservation, Side, TreeOutcome};
use crate::store::{Layout, StoreError};

/// How long an operation that the operator has ended waits for its store to tidy up.
const LAST_WAIT: Duration = Duration::from_secs(5);
/// How long a COPY keeps writers off its source, or anyone who may read could shut them out. After that
/// it fails if they take what it needs.
const SOURCE_HOLD: Duration = Duration::from_secs(10);
/// Where a failure would leave an old target in part overwritten.
const LONG_SOURCE_HOLD: Duration = Duration::from_secs(60);

pub(in crate::namespace) struct Operation {
    steps: Steps,
    reservation: Option<Box<dyn Reservation>>,
    lease: Lease,
    latch: Option<Latch>,
}

fn interrupted() -> StoreError {
    StoreError::Interrupted("the change was interrupted, and will be finished as soon as possible".into())
}

impl Operation {
    /// The first run, for which a client waits.
    pub(super) async fn run(
        steps: Steps,
        reservation: Option<Box<dyn Reservation>>,
        lease: Lease,
        latch: Latch,
        hung_up: Option<CancellationToken>,
    ) -> Result<TreeOutcome, StoreError> {
        let mut operation = Self { steps, reservation, lease, latch: Some(latch) };
        let mut progress = operation.attempt().await;
        let Plan { action, phase, .. } = operation.steps.plan;
        // A half-made DELETE or copy is the client's to repeat. Later, the two ends must be brought to rest.
        let must_go_on = action != Action::Delete && phase != Phase::Copying;
        if must_go_on && progress.may_go_better_later() && operation.lease.is_live() {
            tokio::spawn(operation.go_on(progress));
            return Err(interrupted());
        }
        operation.tidy(&mut progress).await;
        let created = operation.steps.target.is_some() && operation.steps.plan.replaced() == Shape::Nothing;
        let is_acknowledged = progress.is_clean() && !hung_up.is_some_and(|it| it.is_cancelled());
        if operation.conclude(is_acknowledged).await.is_err() {
            if operation.lease.fence.check().is_err() {
                expect_repeat(&operation.steps, &operation.lease).await.ok();
            }
            tokio::spawn(operation.conclude_alone(progress));
            return Err(interrupted());
        }
        operation.settle_quotas(&progress).await;
        let ends = operation.steps.ends();
        let is_untouched =
            !operation.steps.has_kept || !(progress.changed_something || progress.may_go_better_later());
        let trashed = if is_untouched && !progress.is_clean() {
            ends.discard().map(|()| None).await
        } else {
            Box::pin(ends.settle()).await
        };
        Ok(TreeOutcome {
            created,
            trashed,
            has_arrived: operation.steps.arrival == Arrival::Whole,
            failures: progress.report()?,
        })
    }

    pub(in crate::namespace) async fn resume(
        plan: Plan,
        source: Object,
        target: Option<Object>,
        lease: Lease,
        latch: Option<Latch>,
    ) {
        let mut operation =
            Self { steps: Steps::resumed(plan, source, target), reservation: None, lease, latch };
        let seen = operation.lease.watcher().run(retry(PATIENCE, || Seen::load(&operation.lease))).await;
        match seen {
            Ok(seen) => operation.steps.seen = seen,
            Err(_) => operation.lease.give_up(),
        }
        let progress = operation.attempt().await;
        operation.go_on(progress).await;
    }

    /// Repeats the steps until they are done, or the store has been away for too long.
    async fn go_on(mut self, mut progress: Progress) {
        let began = Instant::now();
        while progress.may_go_better_later() && self.lease.is_live() && began.elapsed() < PATIENCE {
            self.lease.entry.set_problem(&self.lease.db, &progress.problem().unwrap_or_default()).await.ok();
            self.lease
                .watcher()
                .run(tokio::time::sleep(pause_after(began.elapsed())).map(Ok::<_, StoreError>))
                .await
                .ok();
            progress = self.attempt().await;
        }
        self.tidy(&mut progress).await;
        self.conclude_alone(progress).await;
    }

    async fn attempt(&mut self) -> Progress {
        let (mut progress, watch) = (Progress::default(), self.lease.watcher());
        let Steps { plan, target, .. } = &self.steps;
        let overwrites =
            plan.replaces_tree() && target.as_ref().is_some_and(|it| it.store.layout() == Layout::Flat);
        let (db, entry) = (self.lease.db.clone(), self.lease.entry.clone());
        let let_go = async {
            if !entry.trees.sources.is_empty() {
                tokio::time::sleep(if overwrites { LONG_SOURCE_HOLD } else { SOURCE_HOLD }).await;
                self.latch.iter().for_each(Latch::release_sources);
                // In a task of its own, since the steps may end in the middle of the statement.
                tokio::spawn(async move { entry.release_sources(&db).await });
            }
            std::future::pending().await
        };
        let outcome = tokio::select! {
            outcome = watch.run(self.steps.take(&mut self.lease, &mut progress)) => outcome,
            never = let_go => never,
        };
        if let Err(error) = outcome {
            let side = if self.steps.plan.phase == Phase::Removing { Side::Source } else { Side::Target };
            progress.stop(side, error);
        }
        self.forget_cached();
        progress
    }

    async fn tidy(&self, progress: &mut Progress) {
        let Some(target) = &self.steps.target else { return };
        let swap = Swap::new(target, &self.lease.entry.id);
        let wait = if self.lease.is_live() { PATIENCE } else { LAST_WAIT };
        match tokio::time::timeout(wait, self.lease.fence.within(self.steps.tidy(&swap))).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => {
                progress.changed_something |= !error.is_transient();
                progress.stop(Side::Target, error);
            }
            Err(_) => {
                tracing::error!(key = ?swap.draft.key, "an ended operation may have left files under hidden names")
            }
        }
        self.forget_cached();
    }

    fn forget_cached(&self) {
        let Steps { plan, source, target, .. } = &self.steps;
        for object in target.iter().chain(Some(source).filter(|_| plan.action != Action::Copy)) {
            object.forget(plan.involves_folder());
        }
    }

    /// A lease that is lost leaves its row to whoever takes it over.
    async fn conclude(&self, is_acknowledged: bool) -> Result<(), StoreError> {
        self.lease.fence.check()?;
        match conclude(&self.steps, &self.lease, is_acknowledged).await {
            Err(error) if error.is_final() => {
                tracing::error!(%error, source = self.steps.source.at.id(), "properties and rules could not follow their files");
                self.lease.end().await
            }
            concluded => Ok(concluded?),
        }
    }

    /// The store is done with by now, so only the SQL is repeated.
    async fn conclude_alone(mut self, progress: Progress) {
        let conclude = || async {
            if self.lease.fence.check().is_err() {
                return Ok(false);
            }
            self.conclude(false).await.map(|()| true)
        };
        let concluded = retry(PATIENCE, conclude).await;
        let (action, source, problem) =
            (self.steps.plan.action, self.steps.source.at.id(), progress.problem());
        if matches!(concluded, Ok(true)) {
            tracing::warn!(
                ?action,
                source,
                complete = problem.is_none(),
                ?problem,
                "an interrupted operation has ended"
            );
            self.settle_quotas(&progress).await;
            if progress.is_clean() {
                Box::pin(self.steps.ends().settle()).await;
            }
        } else {
            tracing::warn!(
                ?action,
                source,
                "an operation is left in the journal, for another node or the next start"
            );
        }
    }

    async fn settle_quotas(&mut self, progress: &Progress) {
        let Steps { plan, source, target, arrival, .. } = &self.steps;
        let is_as_planned =
            progress.is_clean() && !plan.merges && (target.is_none() || *arrival == Arrival::Whole);
        if let Err(error) =
            quota::settle(plan, source, target.as_ref(), self.reservation.take(), is_as_planned).await
        {
            tracing::warn!(error = ?error.to_string(), "a quota could not be told of a change");
        }
    }
}
