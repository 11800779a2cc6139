//! Holding a row of the journal for as long as its work runs.

use std::time::Duration;

use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::task::Task;
use super::write_latch::outwait;
use super::{Shared, heartbeat};
use crate::base::backoff::Backoff;
use crate::base::secret::random_token;
use crate::base::time::now;
use crate::state::journal::{JournalEntry, Trees};
use crate::state::{Db, DbError, Tx, arrivals, latches};
use crate::store::{Fence, Moment, StoreError};

/// Dropped without `end`, it leaves its row to be taken over.
pub(super) struct Lease {
    pub(super) db: Db,
    pub(super) entry: JournalEntry,
    pub(super) fence: Fence,
    term: Duration,
    is_ending: CancellationToken,
    /// A statement that times out may be made all the same, so this is set before the first.
    may_have_row: bool,
    heartbeat: Option<AbortOnDropHandle<()>>,
}

pub(super) fn expiry(term: Duration) -> i64 {
    now().saturating_add_unsigned(term.as_secs() + 1)
}

impl Lease {
    /// Writes nothing yet.
    pub(super) fn new(shared: &Shared, trees: Trees) -> Self {
        Self::of(shared, JournalEntry { id: random_token(), holder: random_token(), trees })
    }

    pub(super) fn taken_over(shared: &Shared, entry: JournalEntry, asked: Moment) -> Self {
        let mut lease = Self::of(shared, entry);
        lease.may_have_row = true;
        lease.keep_alive(asked);
        lease
    }

    fn of(shared: &Shared, entry: JournalEntry) -> Self {
        let (db, term) = (shared.db.clone(), shared.transfers.load().takeover.0);
        Self {
            db,
            entry,
            term,
            fence: Fence::default(),
            is_ending: CancellationToken::new(),
            may_have_row: false,
            heartbeat: None,
        }
    }

    /// Waits until no other node changes the latched trees, and keeps them off.
    pub(super) async fn latch_on_all_nodes(&mut self) -> Result<(), StoreError> {
        if !self.db.is_shared() {
            return Ok(());
        }
        self.may_have_row = true;
        let (mut backoff, mut asked) = (Backoff::default(), Moment::now());
        while !self.entry.latch(&self.db, expiry(self.term)).await? {
            backoff.wait().await;
            asked = Moment::now();
        }
        self.keep_alive(asked);
        for id in self.entry.trees.all() {
            outwait(|| latches::holders_in(&self.db, id)).await?;
        }
        Ok(())
    }

    /// A transaction that sets the row's task, to which more can be added.
    pub(super) async fn saving(&mut self, task: &Task) -> Result<Tx, StoreError> {
        let task = serde_json::to_string(task).map_err(|error| StoreError::Rejected(error.to_string()))?;
        let mut tx = self.db.transaction(&self.entry.id).await?;
        if !std::mem::replace(&mut self.may_have_row, true) {
            self.keep_alive(Moment::now());
            self.entry.insert(&mut tx, expiry(self.term), &task).await?;
        } else if !self.entry.set_task(&mut tx, &task).await? {
            return Err(StoreError::Interrupted(
                "another node has taken the change over, and will finish it".into(),
            ));
        }
        Ok(tx)
    }

    /// With a database of its own, a node cannot lose a row, and only listens for the operator.
    fn keep_alive(&mut self, asked: Moment) {
        let (db, entry, term, is_ending) =
            (self.db.clone(), self.entry.clone(), self.term, self.is_ending.clone());
        if db.is_shared() {
            self.fence = heartbeat::fence(asked, term);
        }
        self.heartbeat = Some(heartbeat::start(term, self.fence.clone(), move || {
            let (db, entry, is_ending) = (db.clone(), entry.clone(), is_ending.clone());
            async move {
                if entry.is_ending(&db).await? {
                    is_ending.cancel();
                }
                Ok(!db.is_shared() || entry.renew(&db, expiry(term)).await?)
            }
        }));
    }

    /// Makes the work stop, as when the operator asks for that.
    pub(super) fn give_up(&self) {
        self.is_ending.cancel();
    }

    pub(super) async fn when_given_up(&self) {
        self.is_ending.cancelled().await;
    }

    /// Whether the work should go on.
    pub(super) fn is_live(&self) -> bool {
        !self.is_ending.is_cancelled() && self.fence.check().is_ok()
    }

    pub(super) fn watcher(&self) -> Watcher {
        Watcher { fence: self.fence.clone(), is_ending: self.is_ending.clone(), pause: self.term / 12 }
    }

    /// A transaction that removes the row, to which the work's own SQL can be added. None if the row is another's.
    pub(super) async fn ending(&self) -> Result<Option<Tx>, DbError> {
        let mut tx = self.db.transaction(&self.entry.id).await?;
        Ok((self.entry.remove(&mut tx).await? || !self.db.is_shared()).then_some(tx))
    }

    pub(super) async fn end(&self) -> Result<(), StoreError> {
        if self.may_have_row
            && let Some(mut tx) = self.ending().await?
        {
            if !self.entry.trees.changed.is_empty() {
                arrivals::forget(&mut tx, &self.entry.id).await?;
            }
            tx.commit().await?;
        }
        Ok(())
    }
}

/// What work needs of its lease, while it also uses the lease itself.
pub(super) struct Watcher {
    fence: Fence,
    is_ending: CancellationToken,
    pause: Duration,
}

impl Watcher {
    /// Runs `work` within the fence, and stops it if the lease is lost or the operator ends it.
    pub(super) async fn run<T, E: From<StoreError>>(
        self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let lost = async {
            loop {
                self.fence.check()?;
                tokio::time::sleep(self.pause).await;
            }
        };
        tokio::select! {
            biased;
            () = self.is_ending.cancelled() => Err(StoreError::Interrupted("the change was given up".into()).into()),
            lost = lost => lost,
            outcome = self.fence.within(work) => outcome,
        }
    }
}
