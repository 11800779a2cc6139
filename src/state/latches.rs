//! The names that nodes are writing. A latch lapses unless its holder renews it. SQL calls it a claim.

use std::time::Duration;

use super::batch::texts;
use super::objects::{self, Arguments, IN_TREE};
use super::{Db, Result, Value};
use crate::base::time::{milliseconds, now_ms};

#[derive(Clone)]
pub(crate) struct StoredLatch {
    pub(crate) object: String,
    pub(crate) holder: String,
    pub(crate) term: Duration,
}

impl StoredLatch {
    fn row(&self) -> [Value; 4] {
        let (now, term) = (now_ms(), milliseconds(self.term));
        [(&self.object).into(), (&self.holder).into(), now.saturating_add(term).into(), now.into()]
    }

    /// False while another holds the name.
    pub(crate) async fn take(&self, db: &Db) -> Result<bool> {
        let sql = "INSERT INTO write_claims (object, holder, expires) VALUES ($1, $2, $3)
                   ON CONFLICT (object) DO UPDATE SET holder = $2, expires = $3 WHERE write_claims.expires <= $4";
        Ok(db.execute(sql, &self.row()).await? == 1)
    }

    /// False if it has lapsed.
    pub(crate) async fn renew(&self, db: &Db) -> Result<bool> {
        let sql = "UPDATE write_claims SET expires = $3 WHERE object = $1 AND holder = $2 AND expires > $4";
        Ok(db.execute(sql, &self.row()).await? == 1)
    }
}

pub(crate) async fn release(db: &Db, latches: &[StoredLatch]) -> Result<()> {
    let mut arguments = Arguments::default();
    let objects = arguments.add_all(latches.iter().map(|latch| &*latch.object));
    let holders = arguments.add_all(latches.iter().map(|latch| &*latch.holder));
    db.execute(
        &format!("DELETE FROM write_claims WHERE object IN ({objects}) AND holder IN ({holders})"),
        &arguments.0,
    )
    .await
    .map(drop)
}

/// The holders of live latches on an object and on everything below it.
pub(crate) async fn holders_in(db: &Db, object: &str) -> Result<Vec<String>> {
    let sql = format!("SELECT holder FROM write_claims WHERE {IN_TREE} AND expires > $4");
    let rows = db.query(&sql, &[&objects::tree(object)[..], &[now_ms().into()]].concat()).await?;
    texts(&rows)
}

pub(crate) async fn remove_lapsed(db: &Db) -> Result<()> {
    db.execute("DELETE FROM write_claims WHERE expires <= $1", args![now_ms()]).await.map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    #[tokio::test]
    async fn a_name_has_one_holder_until_the_claim_lapses() {
        let (_folder, databases) = both_databases().await;
        let latch = |holder: &str| StoredLatch {
            object: "s/a/b".into(),
            holder: holder.into(),
            term: Duration::from_secs(600),
        };
        for db in &databases {
            let (first, second) = (latch("first"), latch("second"));
            assert!(first.take(db).await.unwrap() && !second.take(db).await.unwrap());
            assert_eq!(holders_in(db, "s/a").await.unwrap(), ["first"]);
            assert!(holders_in(db, "s/a/bc").await.unwrap().is_empty());

            db.execute("UPDATE write_claims SET expires = 1", &[]).await.unwrap();
            assert!(holders_in(db, "s/a").await.unwrap().is_empty() && !first.renew(db).await.unwrap());
            assert!(second.take(db).await.unwrap());
            release(db, &[first]).await.unwrap();
            assert!(second.renew(db).await.unwrap());
        }
    }
}
