//! The right to change one name, on all nodes. It holds no database connection.

use std::collections::HashSet;

use tokio::sync::OwnedMutexGuard;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use super::NamespaceError;
use super::claims::{Claim, in_time};
use super::{Location, Shared, heartbeat};
use crate::base::backoff::Backoff;
use crate::base::secret::random_token;
use crate::state::write_claims::{self, WriteClaim};
use crate::state::{Db, DbError, journal};
use crate::store::{Fence, Moment, StoreError};

/// Released when dropped.
struct Turn {
    here: Option<(OwnedMutexGuard<()>, Claim)>,
    elsewhere: Option<(WriteClaim, Db, TaskTracker)>,
    fence: Fence,
    heartbeat: Option<AbortOnDropHandle<()>>,
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let Some((claim, db, tasks)) = self.elsewhere.take()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let here = self.here.take();
            // A claim that cannot be released lapses.
            tasks.spawn_on(async move { drop((claim.release(&db).await, here)) }, &runtime);
        }
    }
}

impl Shared {
    /// Runs `change` with all other fedav writers of `id` held off.
    pub(super) async fn in_turn<T>(
        &self,
        id: &str,
        change: impl Future<Output = Result<T, NamespaceError>>,
    ) -> Result<T, NamespaceError> {
        let turn = in_time(self.turn(id)).await?;
        turn.fence.within(change).await
    }

    async fn turn(&self, id: &str) -> Result<Turn, StoreError> {
        let claim = self.claims.write(id).await;
        let here = Some((self.writers.lock(id).await, claim));
        let mut turn = Turn { here, elsewhere: None, fence: Fence::default(), heartbeat: None };
        if self.db.is_shared() {
            let (db, term) = (self.db.clone(), self.transfers.load().takeover.0);
            let claim = WriteClaim { object: id.into(), holder: random_token(), term };
            turn.elsewhere = Some((claim.clone(), db.clone(), self.changes.clone()));
            turn.fence = heartbeat::fence(take(&db, &claim).await?, term);
            turn.heartbeat = Some(heartbeat::start(term, turn.fence.clone(), move || {
                let (db, claim) = (db.clone(), claim.clone());
                async move { claim.renew(&db).await }
            }));
        }
        Ok(turn)
    }
}

/// Returns when the claim was asked for. A tree operation also claims first and looks second, so one sees the other.
async fn take(db: &Db, claim: &WriteClaim) -> Result<Moment, DbError> {
    let is_in_the_way = |other: &journal::Record| other.trees.touches(&claim.object);
    let mut backoff = Backoff::default();
    loop {
        let asked = Moment::now();
        if claim.take(db).await? {
            if !journal::claims(db).await?.iter().any(is_in_the_way) {
                return Ok(asked);
            }
            claim.release(db).await?;
            while journal::claims(db).await?.iter().any(is_in_the_way) {
                backoff.wait().await;
            }
        }
        backoff.wait().await;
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
    pub(crate) async fn wait_for_commits(&self) -> Result<(), NamespaceError> {
        let (shared, id) = (self.shared(), self.id());
        let elsewhere = || async {
            let operations =
                journal::claims(&shared.db).await?.into_iter().filter(|row| row.trees.changes(id));
            Ok(write_claims::holders_in(&shared.db, id)
                .await?
                .into_iter()
                .chain(operations.map(|row| row.id))
                .collect())
        };
        let wait = async {
            shared.claims.outwait(id).await;
            if shared.db.is_shared() {
                outwait(elsewhere).await?;
            }
            Ok(())
        };
        in_time(wait).await
    }
}
