//! SAML requests that have been answered, so that no node accepts an assertion twice.

use super::{Db, DbError};
use crate::base::time;

/// A node whose clock runs ahead must not forget what a slower node would still accept.
const CLOCK_MARGIN_SECONDS: i64 = 3600;

/// Records the answer to a request. False if one was recorded before.
pub(crate) async fn first_answer(db: &Db, request_id: &str, expires: i64) -> Result<bool, DbError> {
    let forgettable = time::now() - CLOCK_MARGIN_SECONDS;
    db.execute("DELETE FROM answered_requests WHERE expires < $1", args![forgettable]).await?;
    let insert = "INSERT INTO answered_requests (id, expires) VALUES ($1, $2) ON CONFLICT (id) DO NOTHING";
    Ok(db.execute(insert, args![request_id, expires]).await? == 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    #[tokio::test]
    async fn one_of_many_racing_answers_is_first_and_old_ones_are_forgotten() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            assert!(first_answer(db, "_old", 1).await.unwrap());
            let racing = (0..8).map(|_| first_answer(db, "_new", time::now() + 60));
            let firsts = futures::future::try_join_all(racing).await.unwrap();
            assert_eq!(firsts.iter().filter(|first| **first).count(), 1);
            assert_eq!(db.query("SELECT id FROM answered_requests", &[]).await.unwrap().len(), 1);
        }
    }
}
