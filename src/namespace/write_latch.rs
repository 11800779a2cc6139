//! The right to change one name, on all nodes. It holds no database connection.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OwnedMutexGuard;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use super::latches::{Latch, in_time};
use super::{Location, Result, Shared, heartbeat};
use crate::base::backoff::Backoff;
use crate::base::batches::Batches;
use crate::base::secret::random_token;
use crate::state::latches::{self, StoredLatch};
use crate::state::{Db, DbError, journal};
use crate::store::{Fence, Moment, StoreError};

/// So that one silent connection to the database does not stop all writers.
const PATIENCE: Duration = Duration::from_millis(100);

/// Writers who come at once share the statements that are the same for all.
#[derive(Clone)]
pub(super) struct SharedLatches {
    db: Db,
    looks: Arc<Batches<String, Result<bool, DbError>>>,
    releases: Arc<Batches<StoredLatch, ()>>,
}

/// Released when dropped.
struct WriteLatch {
    here: Option<(OwnedMutexGuard<()>, Latch)>,
    elsewhere: Option<(StoredLatch, SharedLatches, TaskTracker)>,
    fence: Fence,
    heartbeat: Option<AbortOnDropHandle<()>>,
}

impl Drop for WriteLatch {
    fn drop(&mut self) {
        if let Some((latch, latches, tasks)) = self.elsewhere.take()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let here = self.here.take();
            tasks.spawn_on(
                async move {
                    latches.release(latch).await;
                    drop(here)
                },
                &runtime,
            );
        }
    }
}

impl Shared {
    /// Runs `change` with all other fedav writers of `id` held off.
    pub(super) async fn with_write_latch<T>(
        &self,
        id: &str,
        change: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let held = in_time(self.write_latch(id)).await?;
        held.fence.within(change).await
    }

    async fn write_latch(&self, id: &str) -> Result<WriteLatch, StoreError> {
        let latch = self.latches.write(id).await;
        let here = Some((self.writers.lock(id).await, latch));
        let mut held = WriteLatch { here, elsewhere: None, fence: Fence::default(), heartbeat: None };
        if self.db.is_shared() {
            let (db, term) = (self.db.clone(), self.transfers.load().takeover.0);
            let latch = StoredLatch { object: id.into(), holder: random_token(), term };
            held.elsewhere = Some((latch.clone(), self.shared_latches.clone(), self.changes.clone()));
            held.fence = heartbeat::fence(self.shared_latches.take(&latch).await?, term);
            held.heartbeat = Some(heartbeat::start(term, held.fence.clone(), move || {
                let (db, latch) = (db.clone(), latch.clone());
                async move { latch.renew(&db).await }
            }));
        }
        Ok(held)
    }
}

impl SharedLatches {
    pub(super) fn new(db: &Db) -> Self {
        Self { db: db.clone(), looks: Batches::overtaking(PATIENCE), releases: Batches::overtaking(PATIENCE) }
    }

    /// Returns when the latch was asked for. A tree operation also latches first and looks second, so one sees the other.
    async fn take(&self, latch: &StoredLatch) -> Result<Moment, DbError> {
        let mut backoff = Backoff::default();
        loop {
            let asked = Moment::now();
            if latch.take(&self.db).await? {
                if !self.is_in_an_operation(&latch.object).await? {
                    return Ok(asked);
                }
                latches::release(&self.db, std::slice::from_ref(latch)).await?;
                while self.is_in_an_operation(&latch.object).await? {
                    backoff.wait().await;
                }
            }
            backoff.wait().await;
        }
    }

    /// By a reading of the journal that begins after this call.
    async fn is_in_an_operation(&self, object: &str) -> Result<bool, DbError> {
        let look = |db: Db, objects: Vec<String>| async move {
            let running = journal::latches(&db).await;
            let touch = |object: &str| {
                running
                    .as_ref()
                    .map(|all| all.iter().any(|one| one.trees.touches(object)))
                    .map_err(DbError::clone)
            };
            objects.iter().map(|object| touch(object)).collect()
        };
        let db = self.db.clone();
        let found = self.looks.run("", object.into(), move |objects| look(db.clone(), objects)).await;
        found.unwrap_or_else(|| Err(DbError::new("a look at the journal broke off")))
    }

    /// A latch that cannot be released lapses.
    async fn release(&self, latch: StoredLatch) {
        let db = self.db.clone();
        let release = move |all: Vec<StoredLatch>| {
            let db = db.clone();
            async move { latches::release(&db, &all).await.map(|()| vec![(); all.len()]).unwrap_or_default() }
        };
        self.releases.run("", latch, release).await;
    }
}

/// Waits until none of the holders that `find` gives at first is left.
pub(super) async fn outwait<F: Future<Output = Result<Vec<String>, DbError>>>(
    find: impl Fn() -> F,
) -> Result<(), DbError> {
    let (mut left, mut backoff) = (HashSet::<String>::from_iter(find().await?), Backoff::default());
    while !left.is_empty() {
        backoff.wait().await;
        left = find().await?.into_iter().filter(|holder| left.contains(holder)).collect();
    }
    Ok(())
}

impl Location {
    /// Returns once every change here or below that has already asked its `Precondition` has ended.
    pub(crate) async fn wait_for_commits(&self) -> Result<()> {
        let (shared, id) = (self.shared(), self.id());
        let elsewhere = || async {
            let operations =
                journal::latches(&shared.db).await?.into_iter().filter(|row| row.trees.changes(id));
            Ok(latches::holders_in(&shared.db, id)
                .await?
                .into_iter()
                .chain(operations.map(|row| row.id))
                .collect())
        };
        let wait = async {
            shared.latches.outwait(id).await;
            if shared.db.is_shared() {
                outwait(elsewhere).await?;
            }
            Ok(())
        };
        in_time(wait).await
    }
}
