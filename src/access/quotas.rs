//! Use of space on mounts that have a quota.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytesize::ByteSize;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::base::mutex::NamedMutexes;
use crate::base::secret::random_token;
use crate::base::time::now;
use crate::config::LiveConfig;
use crate::namespace::{Location, Meter, NamespaceError, Reservation};
use crate::state::access::quotas::{self, HOLD_SECONDS, Hold, Holds, Tally};
use crate::state::{Db, uploads};

/// Less than the 30 s after which davfs2 gives up.
const FIRST_COUNT_WAIT: Duration = Duration::from_secs(20);
const RENEWAL: Duration = Duration::from_secs(HOLD_SECONDS.unsigned_abs() / 4);
const SETTLE_ATTEMPTS: u32 = 120;
/// An upload of unknown length holds this much ahead, so that few chunks cost a statement.
const LEAST_STEP: i64 = 256 << 10;
const LARGEST_STEP: i64 = 256 << 20;

#[derive(Clone)]
pub(crate) struct Quotas {
    config: LiveConfig,
    db: Db,
    holds: Holds,
    first_counts: Arc<NamedMutexes>,
}

#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub(crate) used: u64,
    pub(crate) available: u64,
}

impl Usage {
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            used: self.used.saturating_add(other.used),
            available: self.available.saturating_add(other.available),
        }
    }
}

impl Quotas {
    pub(crate) fn new(config: &LiveConfig, db: &Db) -> Arc<Self> {
        Arc::new(Self {
            config: config.clone(),
            db: db.clone(),
            holds: Holds::new(db),
            first_counts: Arc::default(),
        })
    }

    /// None on a mount without a quota.
    pub(crate) async fn usage(&self, at: &Location) -> Result<Option<Usage>, NamespaceError> {
        let Some(quota) = at.mount().config.quota else { return Ok(None) };
        let held = uploads::held(&self.db, at.top().id()).await?;
        let used = self.tally(at.top()).await?.used.saturating_add(held).unsigned_abs();
        Ok(Some(Usage { used, available: quota.0.saturating_sub(used) }))
    }

    /// Lists the mount or home, and so takes in what other tools did.
    pub(crate) async fn recount(&self, top: &Location) -> Result<(), NamespaceError> {
        let before = quotas::tally(&self.db, top.id()).await?.unwrap_or_default();
        let listed = signed(top.tree_size().await?);
        Ok(quotas::recounted(&self.db, top.id(), before, listed, self.next_recount()).await?)
    }

    fn next_recount(&self) -> i64 {
        now() + signed(self.config.load().access.quota_recount.0.as_secs())
    }

    /// Only the first count is waited for; later ones run behind the request that finds them due.
    async fn tally(&self, top: Location) -> Result<Tally, NamespaceError> {
        let Some(tally) = quotas::tally(&self.db, top.id()).await? else {
            let counting =
                tokio::time::timeout(FIRST_COUNT_WAIT, tokio::spawn(self.clone().count_first(top)));
            let counted = counting.await.ok().and_then(Result::ok);
            return counted
                .unwrap_or_else(|| Err(NamespaceError::Busy("the space in use is still being counted")));
        };
        if tally.wants_recount(self.next_recount()) {
            tokio::spawn(self.clone().recount_unless_taken(top, tally));
        }
        Ok(tally)
    }

    /// Nodes may count side by side, which errs upwards as any overlap does.
    async fn count_first(self, top: Location) -> Result<Tally, NamespaceError> {
        let _alone = self.first_counts.lock(top.id()).await;
        if quotas::tally(&self.db, top.id()).await?.is_none() {
            self.recount(&top).await?;
        }
        Ok(quotas::tally(&self.db, top.id()).await?.unwrap_or_default())
    }

    async fn recount_unless_taken(self, top: Location, seen: Tally) {
        if quotas::take_recount(&self.db, top.id(), seen, self.next_recount()).await.unwrap_or(false)
            && let Err(error) = self.recount(&top).await
        {
            tracing::warn!(%error, scope = top.id(), "a quota could not be recounted");
        }
    }
}

#[async_trait]
impl Meter for Quotas {
    async fn begin(&self, at: &Location, upload: &str) -> Result<Box<dyn Reservation>, NamespaceError> {
        let quota = at.mount().config.quota.map_or(i64::MAX, |quota| signed(quota.0));
        let hold = Hold {
            id: random_token(),
            scope: at.top().id().to_owned(),
            upload: upload.into(),
            tally: self.tally(at.top()).await?,
        };
        let (outcome, awaited) = oneshot::channel();
        let keeper = tokio::spawn(keep(self.holds.clone(), hold.clone(), awaited));
        Ok(Box::new(QuotaReservation {
            db: self.db.clone(),
            holds: self.holds.clone(),
            hold,
            quota,
            held: 0,
            outcome,
            keeper,
        }))
    }
}

struct QuotaReservation {
    db: Db,
    holds: Holds,
    hold: Hold,
    quota: i64,
    held: i64,
    outcome: oneshot::Sender<i64>,
    keeper: JoinHandle<()>,
}

#[async_trait]
impl Reservation for QuotaReservation {
    async fn grow_to(&mut self, bytes: u64) -> Result<(), NamespaceError> {
        let needed = signed(bytes);
        if needed <= self.held {
            return Ok(());
        }
        let ahead = if self.held == 0 { 0 } else { (needed / 4).clamp(LEAST_STEP, LARGEST_STEP) };
        let wanted = needed..=needed.saturating_add(ahead);
        match self.holds.hold(&self.hold, self.quota, wanted).await? {
            Ok(held) => self.held = held,
            Err(room) => {
                let announced = uploads::announced(&self.db, &self.hold.scope).await?;
                let [quota, free, uploads] =
                    [self.quota, room, announced].map(|bytes| ByteSize(bytes.unsigned_abs()));
                return Err(NamespaceError::OverQuota { quota, free, uploads });
            }
        }
        Ok(())
    }

    async fn settle(self: Box<Self>, change: i64) {
        let _ = self.outcome.send(change);
        // The reply need not wait out a database that is away; the keeper goes on trying.
        let _ = tokio::time::timeout(Duration::from_secs(3), self.keeper).await;
    }
}

/// Renews a hold until its write ends, then records the outcome. A dropped write changed nothing.
async fn keep(holds: Holds, hold: Hold, mut outcome: oneshot::Receiver<i64>) {
    let change = loop {
        match tokio::time::timeout(RENEWAL, &mut outcome).await {
            Ok(change) => break change.unwrap_or(0),
            // A renewal that fails is made up for by the next.
            Err(_) => drop(holds.renew(&hold).await),
        }
    };
    for _ in 0..SETTLE_ATTEMPTS {
        if holds.settle(&hold, change).await.is_ok() {
            return;
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    tracing::warn!(scope = hold.scope, "a change in size was not recorded; the next recount will find it");
}

fn signed(bytes: u64) -> i64 {
    i64::try_from(bytes).unwrap_or(i64::MAX)
}
