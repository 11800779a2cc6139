//! Short-lived notes that one node leaves for another, such as a login under way.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::time::now;
use crate::state::{Db, DbError, Result, Row, number};

pub(crate) struct Ticket<'a> {
    pub(crate) kind: &'a str,
    pub(crate) id: &'a str,
    /// Whom it is counted against.
    pub(crate) holder: &'a str,
    pub(crate) seconds: i64,
}

pub(crate) async fn put(db: &Db, ticket: Ticket<'_>, body: &impl Serialize) -> Result<()> {
    let body = serde_json::to_string(body).map_err(|error| DbError::new(error.to_string()))?;
    let mut tx = db.transaction("tickets").await?;
    tx.execute("DELETE FROM tickets WHERE ends <= $1", args![now()]).await?;
    let Ticket { kind, id, holder, seconds } = ticket;
    let sql = "INSERT INTO tickets (kind, id, holder, body, ends) VALUES ($1, $2, $3, $4, $5)";
    tx.execute(sql, args![kind, id, holder, body, now() + seconds]).await?;
    tx.commit().await
}

pub(crate) async fn count_held(db: &Db, holder: &str) -> Result<i64> {
    let sql = "SELECT COUNT(*) FROM tickets WHERE holder = $1 AND ends > $2";
    number(&db.query(sql, args![holder, now()]).await?)
}

/// Of all who ask, on any node, one gets it.
pub(crate) async fn take<T: DeserializeOwned>(db: &Db, kind: &str, id: &str) -> Result<Option<T>> {
    let mut tx = db.transaction("tickets").await?;
    let sql = "DELETE FROM tickets WHERE kind = $1 AND id = $2 AND ends > $3 RETURNING body";
    let rows = tx.query(sql, args![kind, id, now()]).await?;
    tx.commit().await?;
    rows.first().map(body).transpose()
}

/// All of a kind, which stay where they are.
pub(crate) async fn read<T: DeserializeOwned>(db: &Db, kind: &str) -> Result<Vec<T>> {
    let sql = "SELECT body FROM tickets WHERE kind = $1 AND ends > $2";
    db.query(sql, args![kind, now()]).await?.iter().map(body).collect()
}

fn body<T: DeserializeOwned>(row: &Row) -> Result<T> {
    serde_json::from_str(&row.get::<String>(0)?)
        .map_err(|error| DbError::new(format!("a ticket is unreadable: {error}")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    #[tokio::test]
    async fn a_ticket_is_taken_once_as_its_own_kind_and_in_time() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            put(db, Ticket { kind: "k", id: "live", holder: "h", seconds: 60 }, &7).await.unwrap();
            put(db, Ticket { kind: "k", id: "old", holder: "h", seconds: 0 }, &8).await.unwrap();
            assert_eq!(count_held(db, "h").await.unwrap(), 1);
            for (kind, id, found) in
                [("x", "live", None), ("k", "old", None), ("k", "live", Some(7)), ("k", "live", None)]
            {
                assert_eq!(take(db, kind, id).await.unwrap(), found);
            }
        }
    }
}
