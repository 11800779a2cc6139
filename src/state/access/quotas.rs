//! How much of each quota is used, and how much is held for running writes.
//!
//! A recount lists the store while writes go on. Where the two overlap, the figure errs upwards
//! and another recount falls due.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::base::batches::Batches;
use crate::base::time::now;
use crate::state::{Db, DbError, Result, Row, Tx};

pub(crate) const HOLD_SECONDS: i64 = 60;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub(crate) used: i64,
    changes: i64,
    grown: i64,
    recounts: i64,
    recount_due: i64,
}

impl Tally {
    /// `next` is when a recount made now would fall due. A time well after it means that the
    /// operator has shortened the interval.
    pub(crate) fn wants_recount(&self, next: i64) -> bool {
        self.recount_due <= now() || self.recount_due > next + HOLD_SECONDS
    }

    fn record(&mut self, hold: &Hold, change: i64) {
        // A recount that ended meanwhile may have seen this change already.
        let overlapped = self.recounts != hold.tally.recounts;
        self.used = self.used.saturating_add(if overlapped { change.max(0) } else { change }).max(0);
        self.grown = self.grown.wrapping_add(change.max(0));
        self.changes += 1;
        if overlapped {
            self.recount_due = self.recount_due.min(now() + HOLD_SECONDS);
        }
    }
}

/// One write's part of a quota.
#[derive(Clone, Debug)]
pub(crate) struct Hold {
    pub(crate) id: String,
    pub(crate) scope: String,
    /// The id of the resumable upload that this write finishes, whose room it takes over; else empty.
    pub(crate) upload: String,
    /// As it was when the write began.
    pub(crate) tally: Tally,
}

const SELECT: &str = "SELECT used, changes, grown, recounts, recount_due FROM quota_usage WHERE scope = $1";

fn read(rows: &[Row]) -> Result<Option<Tally>> {
    let Some(row) = rows.first() else { return Ok(None) };
    Ok(Some(from_row!(row => Tally { used, changes, grown, recounts, recount_due })))
}

/// None before the first count.
pub(crate) async fn tally(db: &Db, scope: &str) -> Result<Option<Tally>> {
    read(&db.query(SELECT, args![scope]).await?)
}

async fn begin(db: &Db, scope: &str) -> Result<(Tx, Tally)> {
    let mut tx = db.transaction(&format!("quota {scope}")).await?;
    let tally = read(&tx.query(SELECT, args![scope]).await?)?;
    Ok((tx, tally.unwrap_or_default()))
}

async fn commit(mut tx: Tx, scope: &str, tally: Tally) -> Result<()> {
    let sql = "INSERT INTO quota_usage (scope, used, changes, grown, recounts, recount_due)
               VALUES ($1, $2, $3, $4, $5, $6)
               ON CONFLICT (scope) DO UPDATE SET used = $2, changes = $3, grown = $4, recounts = $5, recount_due = $6";
    let Tally { used, changes, grown, recounts, recount_due } = tally;
    tx.execute(sql, args![scope, used, changes, grown, recounts, recount_due]).await?;
    tx.commit().await
}

enum Step {
    Hold { quota: i64, wanted: RangeInclusive<i64> },
    Settle { change: i64 },
}

/// The bytes that are held or, if they do not fit, the room that is left.
type Held = Result<i64, i64>;

/// One quota's writes take turns on all nodes, so those that wait on this one share a transaction.
#[derive(Clone)]
pub(crate) struct Holds {
    db: Db,
    steps: Arc<Batches<(Hold, Step), Result<Held>>>,
}

impl Holds {
    pub(crate) fn new(db: &Db) -> Self {
        Self { db: db.clone(), steps: Batches::in_order() }
    }

    /// Holds as much of `wanted` as fits in `quota`, if at least its start does.
    pub(crate) async fn hold(&self, hold: &Hold, quota: i64, wanted: RangeInclusive<i64>) -> Result<Held> {
        self.take(hold, Step::Hold { quota, wanted }).await
    }

    pub(crate) async fn renew(&self, hold: &Hold) -> Result<()> {
        let sql = "UPDATE quota_holds SET expires = $2 WHERE id = $1";
        self.db.execute(sql, args![&hold.id, now() + HOLD_SECONDS]).await.map(drop)
    }

    /// Ends a hold and records what its write changed.
    pub(crate) async fn settle(&self, hold: &Hold, change: i64) -> Result<()> {
        self.take(hold, Step::Settle { change }).await.map(drop)
    }

    async fn take(&self, hold: &Hold, step: Step) -> Result<Held> {
        let (db, scope) = (self.db.clone(), hold.scope.clone());
        let work = move |steps: Vec<_>| {
            let (db, scope) = (db.clone(), scope.clone());
            async move {
                match take_together(&db, &scope, &steps).await {
                    Ok(outcomes) => outcomes.into_iter().map(Ok).collect(),
                    Err(error) => vec![Err(error); steps.len()],
                }
            }
        };
        let outcome = self.steps.run(&hold.scope, (hold.clone(), step), work).await;
        outcome.unwrap_or_else(|| Err(DbError::new("a change to a quota broke off")))
    }
}

async fn take_together(db: &Db, scope: &str, steps: &[(Hold, Step)]) -> Result<Vec<Held>> {
    let (mut tx, mut tally) = begin(db, scope).await?;
    let mut held = HashMap::<String, i64>::new();
    if steps.iter().any(|(_, step)| matches!(step, Step::Hold { .. })) {
        let sql = "SELECT id, bytes FROM quota_holds WHERE scope = $1 AND expires > $2
                   UNION ALL SELECT id, held FROM uploads WHERE scope = $1 AND finished = 0";
        held = tx.query(sql, args![scope, now()]).await?.iter().map(Row::pair).collect::<Result<_>>()?;
    }
    let (mut grown, mut ended, mut outcomes) = (BTreeMap::new(), Vec::new(), Vec::new());
    for (hold, step) in steps {
        outcomes.push(match step {
            Step::Hold { quota, wanted } => {
                let others = held.iter().filter(|(id, _)| **id != hold.id && **id != hold.upload);
                let room = others
                    .fold(quota.saturating_sub(tally.used), |room, (_, bytes)| room.saturating_sub(*bytes))
                    .max(0);
                let bytes = room.min(*wanted.end());
                if room >= *wanted.start() {
                    held.insert(hold.id.clone(), bytes);
                    grown.insert(&hold.id, bytes);
                    Ok(bytes)
                } else {
                    Err(room)
                }
            }
            Step::Settle { change } => {
                held.remove(&hold.id);
                ended.push(hold.id.clone());
                tally.record(hold, *change);
                Ok(0)
            }
        });
    }
    let row = |(id, bytes): (&String, i64)| {
        vec![id.into(), scope.into(), bytes.into(), (now() + HOLD_SECONDS).into()]
    };
    let replace = "ON CONFLICT (id) DO UPDATE SET bytes = excluded.bytes, expires = excluded.expires";
    tx.insert_rows("quota_holds", grown.into_iter().map(row).collect(), replace).await?;
    tx.query_each("DELETE FROM quota_holds WHERE id IN ({})", &ended).await?;
    if ended.is_empty() {
        tx.commit().await?
    } else {
        commit(tx, scope, tally).await?
    }
    Ok(outcomes)
}

/// Moves a due recount to `next`. Of the nodes that try, one is told to carry it out.
pub(crate) async fn take_recount(db: &Db, scope: &str, seen: Tally, next: i64) -> Result<bool> {
    let sql = "UPDATE quota_usage SET recount_due = $2 WHERE scope = $1 AND recount_due = $3";
    Ok(db.execute(sql, args![scope, next, seen.recount_due]).await? > 0)
}

/// Records the size that a listing found, given the tally from before it began.
pub(crate) async fn recounted(db: &Db, scope: &str, before: Tally, listed: i64, next: i64) -> Result<()> {
    let (mut tx, mut tally) = begin(db, scope).await?;
    tx.execute("DELETE FROM quota_holds WHERE scope = $1 AND expires <= $2", args![scope, now()]).await?;
    tally.used = listed.saturating_add(tally.grown.wrapping_sub(before.grown));
    tally.recounts += 1;
    tally.recount_due = if tally.changes == before.changes { next } else { next.min(now() + HOLD_SECONDS) };
    commit(tx, scope, tally).await
}

#[cfg(test)]
mod tests {
    use futures::future::{join_all, try_join_all};

    use super::*;
    use crate::state::testing::both_databases;

    async fn write(db: &Db, id: &str) -> Hold {
        Hold {
            id: id.into(),
            scope: "s".into(),
            upload: String::new(),
            tally: tally(db, "s").await.unwrap().unwrap(),
        }
    }

    async fn used(db: &Db) -> i64 {
        tally(db, "s").await.unwrap().unwrap().used
    }

    #[tokio::test]
    async fn holds_count_until_they_are_settled_or_expire() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            recounted(db, "s", Tally::default(), 10, i64::MAX).await.unwrap();
            let holds = Holds::new(db);
            let (first, second) = (write(db, "1").await, write(db, "2").await);
            assert_eq!(holds.hold(&first, 100, 60..=60).await.unwrap(), Ok(60));
            assert_eq!(holds.hold(&second, 100, 31..=40).await.unwrap(), Err(30));
            assert_eq!(holds.hold(&second, 100, 20..=40).await.unwrap(), Ok(30));
            holds.settle(&first, 50).await.unwrap();
            assert_eq!(holds.hold(&first, 100, 40..=40).await.unwrap(), Err(10));
            db.execute("UPDATE quota_holds SET expires = 1", &[]).await.unwrap();
            assert_eq!(holds.hold(&first, 100, 40..=40).await.unwrap(), Ok(40));
        }
    }

    #[tokio::test]
    async fn holds_that_share_a_transaction_see_each_other() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            recounted(db, "s", Tally::default(), 10, i64::MAX).await.unwrap();
            let (nodes, first) = ([Holds::new(db), Holds::new(db)], write(db, "").await);
            let writes: Vec<_> =
                (0..100).map(|n| (&nodes[n % 2], Hold { id: n.to_string(), ..first.clone() })).collect();
            let held = join_all(writes.iter().map(|(node, write)| node.hold(write, 1000, 20..=20))).await;
            let held: Vec<_> = held.into_iter().map(|held| held.unwrap().unwrap_or(0)).collect();
            assert_eq!(held.iter().sum::<i64>(), 980);
            try_join_all(writes.iter().zip(held).map(|((node, write), held)| node.settle(write, held)))
                .await
                .unwrap();
            assert_eq!(used(db).await, 990);
            assert_eq!(nodes[0].hold(&first, 1000, 0..=50).await.unwrap(), Ok(10));
        }
    }

    #[tokio::test]
    async fn a_recount_among_writes_never_counts_too_little() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            recounted(db, "s", Tally::default(), 100, i64::MAX).await.unwrap();
            let holds = Holds::new(db);
            let (upload, deletion) = (write(db, "1").await, write(db, "2").await);
            // The listing misses an upload of 7 and already sees a deletion of 40.
            holds.settle(&upload, 7).await.unwrap();
            recounted(db, "s", upload.tally, 60, i64::MAX).await.unwrap();
            holds.settle(&deletion, -40).await.unwrap();
            assert_eq!(used(db).await, 67);
            assert!(tally(db, "s").await.unwrap().unwrap().recount_due <= now() + HOLD_SECONDS);
        }
    }
}
