//! Browser sessions, by the hash of their cookie.

use crate::base::time::now;
use crate::state::{Db, Result, Row};

const COLUMNS: &str = "user_id, idp, client, started, ends, mfa";
const MAX_PER_USER: i64 = 50;

#[derive(Debug, PartialEq)]
pub(crate) struct BrowserSession {
    pub(crate) user_id: String,
    /// The IdP that proved it.
    pub(crate) idp: String,
    pub(crate) client: String,
    pub(crate) started: i64,
    pub(crate) ends: i64,
    pub(crate) mfa: bool,
}

fn read(row: &Row) -> Result<BrowserSession> {
    Ok(from_row!(row => BrowserSession { user_id, idp, client, started, ends, mfa }))
}

/// Also drops the sessions that have ended, and the user's oldest beyond the limit.
pub(crate) async fn add(db: &Db, hash: &str, new: &BrowserSession) -> Result<()> {
    let mut tx = db.transaction("browser sessions").await?;
    let prune = "DELETE FROM browser_sessions WHERE ends <= $1 OR (user_id = $2 AND hash NOT IN
                 (SELECT hash FROM browser_sessions WHERE user_id = $2 ORDER BY started DESC LIMIT $3))";
    tx.execute(prune, args![now(), &new.user_id, MAX_PER_USER - 1]).await?;
    let sql = format!(
        "INSERT INTO browser_sessions (hash, {COLUMNS}, address) VALUES ($1, $2, $3, $4, $5, $6, $7, '')"
    );
    let BrowserSession { user_id, idp, client, started, ends, mfa } = new;
    tx.execute(&sql, args![hash, user_id, idp, client, *started, *ends, *mfa]).await?;
    tx.commit().await
}

pub(crate) async fn find(db: &Db, hash: &str) -> Result<Option<BrowserSession>> {
    let sql = format!("SELECT {COLUMNS} FROM browser_sessions WHERE hash = $1");
    db.query(&sql, args![hash]).await?.first().map(read).transpose()
}

pub(crate) async fn live(db: &Db) -> Result<Vec<BrowserSession>> {
    let sql = format!("SELECT {COLUMNS} FROM browser_sessions WHERE ends > $1");
    db.query(&sql, args![now()]).await?.iter().map(read).collect()
}

pub(crate) async fn remove(db: &Db, hash: &str) -> Result<()> {
    db.execute("DELETE FROM browser_sessions WHERE hash = $1", args![hash]).await.map(drop)
}

pub(crate) async fn remove_user(db: &Db, user_id: &str) -> Result<u64> {
    db.execute("DELETE FROM browser_sessions WHERE user_id = $1 AND ends > $2", args![user_id, now()]).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    #[tokio::test]
    async fn the_oldest_session_makes_room() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            for started in 0..=MAX_PER_USER {
                let (user_id, idp, client) = ("a".into(), "a".into(), "::1".into());
                let session = BrowserSession { user_id, idp, client, started, ends: i64::MAX, mfa: true };
                add(db, &started.to_string(), &session).await.unwrap();
            }
            assert_eq!(find(db, "0").await.unwrap(), None);
            assert_eq!(live(db).await.unwrap().len() as i64, MAX_PER_USER);
        }
    }
}
