//! How much of each quota is used, and how much is held for running writes.
//!
//! A recount lists the store while writes go on. Where the two overlap, the figure errs upwards
//! and another recount falls due.

use std::ops::RangeInclusive;

use crate::base::time::now;
use crate::state::{Db, Result, Row, Tx, uploads};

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

/// Holds as much of `wanted` as fits in `quota`. If not even its start does, gives the room that is left.
pub(crate) async fn hold(
    db: &Db,
    hold: &Hold,
    quota: i64,
    wanted: RangeInclusive<i64>,
) -> Result<Result<i64, i64>> {
    let (mut tx, tally) = begin(db, &hold.scope).await?;
    let others = format!(
        "SELECT CAST(COALESCE(SUM(bytes), 0) AS BIGINT) + ({}) FROM quota_holds
         WHERE scope = $1 AND id <> $3 AND expires > $4",
        uploads::HELD
    );
    let held = super::number(&tx.query(&others, args![&hold.scope, &hold.upload, &hold.id, now()]).await?)?;
    let room = quota.saturating_sub(tally.used).saturating_sub(held).max(0);
    if room < *wanted.start() {
        return Ok(Err(room));
    }
    let bytes = room.min(*wanted.end());
    let sql = "INSERT INTO quota_holds (id, scope, bytes, expires) VALUES ($1, $2, $3, $4)
               ON CONFLICT (id) DO UPDATE SET bytes = $3, expires = $4";
    tx.execute(sql, args![&hold.id, &hold.scope, bytes, now() + HOLD_SECONDS]).await?;
    tx.commit().await?;
    Ok(Ok(bytes))
}

pub(crate) async fn renew(db: &Db, id: &str) -> Result<()> {
    let sql = "UPDATE quota_holds SET expires = $2 WHERE id = $1";
    db.execute(sql, args![id, now() + HOLD_SECONDS]).await.map(drop)
}

/// Ends a hold and records what its write changed.
pub(crate) async fn settle(db: &Db, hold: &Hold, change: i64) -> Result<()> {
    let (mut tx, mut tally) = begin(db, &hold.scope).await?;
    tx.execute("DELETE FROM quota_holds WHERE id = $1", args![&hold.id]).await?;
    // A recount that ended meanwhile may have seen this change already.
    let overlapped = tally.recounts != hold.tally.recounts;
    tally.used = tally.used.saturating_add(if overlapped { change.max(0) } else { change }).max(0);
    tally.grown = tally.grown.wrapping_add(change.max(0));
    tally.changes += 1;
    if overlapped {
        tally.recount_due = tally.recount_due.min(now() + HOLD_SECONDS);
    }
    commit(tx, &hold.scope, tally).await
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
            let (first, second) = (write(db, "1").await, write(db, "2").await);
            assert_eq!(hold(db, &first, 100, 60..=60).await.unwrap(), Ok(60));
            assert_eq!(hold(db, &second, 100, 31..=40).await.unwrap(), Err(30));
            assert_eq!(hold(db, &second, 100, 20..=40).await.unwrap(), Ok(30));
            settle(db, &first, 50).await.unwrap();
            assert_eq!(hold(db, &first, 100, 40..=40).await.unwrap(), Err(10));
            db.execute("UPDATE quota_holds SET expires = 1", &[]).await.unwrap();
            assert_eq!(hold(db, &first, 100, 40..=40).await.unwrap(), Ok(40));
        }
    }

    #[tokio::test]
    async fn a_recount_among_writes_never_counts_too_little() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            recounted(db, "s", Tally::default(), 100, i64::MAX).await.unwrap();
            let (upload, deletion) = (write(db, "1").await, write(db, "2").await);
            // The listing misses an upload of 7 and already sees a deletion of 40.
            settle(db, &upload, 7).await.unwrap();
            recounted(db, "s", upload.tally, 60, i64::MAX).await.unwrap();
            settle(db, &deletion, -40).await.unwrap();
            assert_eq!(used(db).await, 67);
            assert!(tally(db, "s").await.unwrap().unwrap().recount_due <= now() + HOLD_SECONDS);
        }
    }
}
