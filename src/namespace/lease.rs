//! Holding a row of the journal for as long as its work runs.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::claims::POLL;
use super::site::Site;
use super::tree::Plan;
use super::{Caller, Mount, Shared};
use crate::base::path::TreePath;
use crate::base::secret::random_token;
use crate::base::time::now;
use crate::base::web::Refusal;
use crate::state::journal::Record;
use crate::state::{Db, Tx};
use crate::store::StoreError;

/// What whoever takes a row over must do.
#[derive(Serialize, Deserialize)]
pub(super) enum Task {
    AbandonUpload { site: SavedSite, token: String },
    Finish(Box<Plan>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SavedSite {
    id: String,
    user: String,
    owner: String,
    path: TreePath,
    key: String,
}

impl SavedSite {
    pub(super) fn of(site: &Site) -> Self {
        let Site { at, key, .. } = site;
        let (user, owner) = (at.caller().user_id.to_string(), at.owner().unwrap_or_default().into());
        Self { id: at.id().into(), user, owner, path: at.path().clone(), key: key.clone() }
    }

    /// Through any mount that still leads to the same object.
    pub(super) async fn restore(&self, mounts: &[Arc<Mount>]) -> Result<Site, StoreError> {
        let caller = Caller { user_id: self.user.as_str().into(), idp_session: None };
        let same = |mount: &Arc<Mount>| {
            mount.locate(&caller, &self.owner, &self.path).ok().filter(|at| at.id() == self.id)
        };
        let at = mounts
            .iter()
            .find_map(same)
            .ok_or_else(|| StoreError::Rejected(format!("{} is no longer mounted", self.id)))?;
        at.at_key(self.key.clone()).await
    }
}

/// Dropped without `end`, it leaves its row to be taken over.
pub(super) struct Lease {
    db: Db,
    record: Record,
    term: Duration,
    is_inserted: bool,
    lost: CancellationToken,
    heartbeat: Option<AbortOnDropHandle<()>>,
}

pub(super) fn expiry(term: Duration) -> i64 {
    now().saturating_add_unsigned(term.as_secs() + 1)
}

fn taken_over() -> StoreError {
    Refusal::unavailable("this node lost touch with the database; the change will be finished later").into()
}

impl Lease {
    /// Writes nothing yet.
    pub(super) fn new(shared: &Shared, claims: Vec<String>) -> Self {
        Self::of(shared, Record { id: random_token(), holder: random_token(), claims })
    }

    pub(super) fn taken_over(shared: &Shared, record: Record) -> Self {
        let mut lease = Self::of(shared, record);
        lease.keep_alive();
        lease
    }

    fn of(shared: &Shared, record: Record) -> Self {
        let term = shared.transfers.load().takeover.0;
        Self {
            db: shared.db.clone(),
            record,
            term,
            is_inserted: false,
            lost: CancellationToken::new(),
            heartbeat: None,
        }
    }

    pub(super) fn id(&self) -> &str {
        &self.record.id
    }

    /// Waits until no other node changes the claimed trees, and keeps them off.
    pub(super) async fn claim_on_all_nodes(&mut self) -> Result<(), StoreError> {
        if self.db.is_shared() {
            while !self.record.claim(&self.db, expiry(self.term)).await? {
                sleep(POLL).await;
            }
            self.keep_alive();
            for id in &self.record.claims {
                drop(self.db.exclusive(id).await?);
            }
        }
        Ok(())
    }

    pub(super) async fn save(&mut self, task: &Task) -> Result<(), StoreError> {
        let task = serde_json::to_string(task).map_err(|error| StoreError::Rejected(error.to_string()))?;
        if self.is_inserted {
            return if self.record.set_task(&self.db, &task).await? { Ok(()) } else { Err(taken_over()) };
        }
        // An insert that timed out may be there all the same, and must then be removed.
        let inserted = self.record.insert(&self.db, expiry(self.term), &task).await;
        self.keep_alive();
        Ok(inserted?)
    }

    fn keep_alive(&mut self) {
        self.is_inserted = true;
        if self.db.is_shared() {
            let beat = heartbeat(self.db.clone(), self.record.clone(), self.term, self.lost.clone());
            self.heartbeat = Some(AbortOnDropHandle::new(tokio::spawn(beat)));
        }
    }

    pub(super) fn is_lost(&self) -> bool {
        self.lost.is_cancelled()
    }

    /// Ends, with the reason, shortly before another node may take the work over.
    pub(super) fn when_lost(&self) -> impl Future<Output = StoreError> + use<> {
        let lost = self.lost.clone();
        async move {
            lost.cancelled().await;
            taken_over()
        }
    }

    /// A transaction that removes the row, to which the work's own SQL can be added.
    pub(super) async fn ending(&self) -> Result<Option<Tx>, StoreError> {
        let mut tx = self.db.transaction(&self.record.id).await?;
        Ok(self.record.remove(&mut tx).await?.then_some(tx))
    }

    pub(super) async fn end(&self) -> Result<(), StoreError> {
        if self.is_inserted
            && let Some(tx) = self.ending().await?
        {
            tx.commit().await?;
        }
        Ok(())
    }
}

async fn heartbeat(db: Db, record: Record, term: Duration, lost: CancellationToken) {
    let mut renewed = Instant::now();
    loop {
        sleep(term / 6).await;
        let asked = Instant::now();
        let deadline = if lost.is_cancelled() { asked + term } else { renewed + term * 2 / 3 };
        match timeout_at(deadline, record.renew(&db, expiry(term))).await {
            Ok(Ok(true)) => renewed = asked,
            Ok(Ok(false)) => return lost.cancel(),
            _ if renewed.elapsed() >= term * 2 / 3 => lost.cancel(),
            _ => {}
        }
    }
}
