//! Counts of login attempts, which all nodes share.

use super::{Db, Result};

/// Counts one attempt against each subject. If any has reached its limit, counts nothing and
/// returns when that subject's window ends.
pub(crate) async fn take(db: &Db, limits: &[(&str, u32)], now: i64, window: i64) -> Result<Option<i64>> {
    let mut tx = db.transaction("login attempts").await?;
    for &(subject, limit) in limits {
        let counted = tx
            .query(
                "INSERT INTO login_attempts AS old (subject, attempts, window_ends) VALUES ($1, 1, $3)
                 ON CONFLICT (subject) DO UPDATE SET
                     attempts = CASE WHEN old.window_ends > $2 THEN old.attempts + 1 ELSE 1 END,
                     window_ends = CASE WHEN old.window_ends > $2 AND old.attempts > 0
                                        THEN old.window_ends ELSE $3 END
                 RETURNING attempts, window_ends",
                args![subject, now, now + window],
            )
            .await?;
        if let Some(row) = counted.first()
            && row.get::<i64>(0)? > i64::from(limit)
        {
            return row.get(1).map(Some);
        }
    }
    tx.commit().await.map(|()| None)
}

/// Takes back an attempt that opened a session, or sent no password.
pub(crate) async fn give_back(db: &Db, subjects: &[&str]) -> Result<()> {
    let mut tx = db.transaction("login attempts").await?;
    for &subject in subjects {
        let sql = "UPDATE login_attempts SET attempts = attempts - 1 WHERE subject = $1 AND attempts > 0";
        tx.execute(sql, args![subject]).await?;
    }
    tx.commit().await
}

pub(crate) async fn forget_old(db: &Db, now: i64) -> Result<()> {
    let mut tx = db.transaction("login attempts").await?;
    tx.execute("DELETE FROM login_attempts WHERE window_ends <= $1", args![now]).await?;
    tx.commit().await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    #[tokio::test]
    async fn racing_attempts_stop_at_the_limit_until_the_window_ends() {
        let (_folder, databases) = both_databases().await;
        for db in databases {
            let limits = [("address", 4), ("name", 3)];
            let racers =
                futures::future::try_join_all((0..10).map(|_| take(&db, &limits, 100, 60))).await.unwrap();
            assert_eq!(racers.iter().filter(|refused| refused.is_none()).count(), 3);
            assert_eq!(take(&db, &limits, 159, 60).await.unwrap(), Some(160));
            assert_eq!(take(&db, &limits[..1], 159, 60).await.unwrap(), None, "a refusal counts nothing");

            give_back(&db, &["address", "name"]).await.unwrap();
            assert_eq!(take(&db, &limits, 159, 60).await.unwrap(), None);
            assert_eq!(take(&db, &limits, 159, 60).await.unwrap(), Some(160));
            assert_eq!(take(&db, &limits, 160, 60).await.unwrap(), None);
        }
    }
}
