//! The journal of unfinished work on stores.

use super::objects::is_below;
use super::{Db, DbError, Row, Tx};

/// One row, as its holder knows it.
#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub(crate) id: String,
    pub(crate) holder: String,
    pub(crate) claims: Vec<String>,
}

/// Whether two objects are one, or one lies below the other.
pub(crate) fn overlap(first: &str, second: &str) -> bool {
    first == second || is_below(first, second) || is_below(second, first)
}

const CLAIMS: &str = "SELECT claims FROM journal WHERE claims <> ''";
const INSERT: &str = "INSERT INTO journal (id, holder, expires, claims, task) VALUES ($1, $2, $3, $4, $5)";

fn any_overlap(rows: &[Row], object: &str) -> Result<bool, DbError> {
    rows.iter().try_fold(false, |found, row| {
        Ok(found || row.get::<String>(0)?.lines().any(|claim| overlap(claim, object)))
    })
}

pub(crate) async fn is_claimed(db: &Db, object: &str) -> Result<bool, DbError> {
    any_overlap(&db.query(CLAIMS, &[]).await?, object)
}

impl Record {
    fn row(&self, expires: i64, task: Option<&str>) -> [super::Value; 5] {
        [(&self.id).into(), (&self.holder).into(), expires.into(), self.claims.join("\n").into(), task.into()]
    }

    pub(crate) async fn insert(&self, db: &Db, expires: i64, task: &str) -> Result<(), DbError> {
        db.execute(INSERT, &self.row(expires, Some(task))).await.map(drop)
    }

    /// Inserts the row without a task, unless another claims any of the same objects.
    pub(crate) async fn claim(&self, db: &Db, expires: i64) -> Result<bool, DbError> {
        let mut tx = db.transaction("journal").await?;
        let rows = tx.query(CLAIMS, &[]).await?;
        for claim in &self.claims {
            if any_overlap(&rows, claim)? {
                return Ok(false);
            }
        }
        tx.execute(INSERT, &self.row(expires, None)).await?;
        tx.commit().await.map(|()| true)
    }

    /// False, here and below, if the row has another holder by now.
    pub(crate) async fn set_task(&self, db: &Db, task: &str) -> Result<bool, DbError> {
        let sql = "UPDATE journal SET task = $3 WHERE id = $1 AND holder = $2";
        Ok(db.execute(sql, &[(&self.id).into(), (&self.holder).into(), task.into()]).await? == 1)
    }

    pub(crate) async fn renew(&self, db: &Db, expires: i64) -> Result<bool, DbError> {
        let sql = "UPDATE journal SET expires = $3 WHERE id = $1 AND holder = $2";
        Ok(db.execute(sql, &[(&self.id).into(), (&self.holder).into(), expires.into()]).await? == 1)
    }

    pub(crate) async fn remove(&self, tx: &mut Tx) -> Result<bool, DbError> {
        let sql = "DELETE FROM journal WHERE id = $1 AND holder = $2";
        Ok(tx.execute(sql, &[(&self.id).into(), (&self.holder).into()]).await? == 1)
    }
}

/// Gives `holder` the rows that expired before `before`, with their tasks. Of racing nodes, one gets each.
pub(crate) async fn take_over(
    db: &Db,
    holder: &str,
    before: i64,
    expires: i64,
) -> Result<Vec<(Record, Option<String>)>, DbError> {
    let mut taken = Vec::new();
    for row in db.query("SELECT id, holder, claims FROM journal WHERE expires < $1", &[before.into()]).await?
    {
        let (id, old_holder): (String, String) = (row.get(0)?, row.get(1)?);
        let sql =
            "UPDATE journal SET holder = $3, expires = $4 WHERE id = $1 AND holder = $2 AND expires < $5";
        if db
            .execute(sql, &[(&id).into(), old_holder.into(), holder.into(), expires.into(), before.into()])
            .await?
            == 1
        {
            // The old holder may have got further since the row was read.
            let rows = db.query("SELECT task FROM journal WHERE id = $1", &[(&id).into()]).await?;
            let claims = row.get::<String>(2)?.lines().map(Into::into).collect();
            taken.push((
                Record { id, holder: holder.into(), claims },
                rows.first().map_or(Ok(None), |row| row.get(0))?,
            ));
        }
    }
    Ok(taken)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    fn record(id: &str, claim: &str) -> Record {
        Record { id: id.into(), holder: "first".into(), claims: vec![claim.into()] }
    }

    #[tokio::test]
    async fn a_claim_excludes_what_is_above_and_below_it() {
        let (_folder, databases) = both_databases().await;
        for db in databases {
            assert!(record("1", "s/a/b").claim(&db, 10).await.unwrap());
            for (object, claimed) in [("s/a", true), ("s/a/b", true), ("s/a/b/c", true), ("s/a/bc", false)] {
                assert_eq!(is_claimed(&db, object).await.unwrap(), claimed, "{object}");
                assert_eq!(record("2", object).claim(&db, 10).await.unwrap(), !claimed, "{object}");
            }
        }
    }

    #[tokio::test]
    async fn only_an_expired_row_changes_hands_and_its_old_holder_is_shut_out() {
        let (_folder, databases) = both_databases().await;
        for db in databases {
            let first = record("1", "s/a");
            first.insert(&db, 10, "task").await.unwrap();
            assert!(first.renew(&db, 20).await.unwrap());
            assert!(take_over(&db, "second", 15, 40).await.unwrap().is_empty());

            let taken = take_over(&db, "second", 25, 40).await.unwrap();
            assert_eq!((&taken[0].0.claims, taken[0].1.as_deref()), (&first.claims, Some("task")));
            assert!(!first.renew(&db, 50).await.unwrap() && !first.set_task(&db, "other").await.unwrap());
            let mut tx = db.transaction("test").await.unwrap();
            assert!(!first.remove(&mut tx).await.unwrap() && taken[0].0.remove(&mut tx).await.unwrap());
        }
    }
}
