//! Orders to end a user's password sessions. The sessions themselves are in memory only.

use std::collections::HashMap;

use super::{Db, Result, Row};
use crate::base::time;

/// Running nodes act on this within five seconds.
pub(crate) async fn end(db: &Db, user_id: &str) -> Result<()> {
    let sql = "INSERT INTO ended_sessions (user_id, ended_ms) VALUES ($1, $2)
               ON CONFLICT (user_id) DO UPDATE SET ended_ms = excluded.ended_ms";
    db.execute(sql, args![user_id, time::now_ms()]).await.map(drop)
}

/// When each user's sessions were last ended, for orders given after `since_ms`.
pub(crate) async fn ended_since(db: &Db, since_ms: i64) -> Result<HashMap<String, i64>> {
    let rows =
        db.query("SELECT user_id, ended_ms FROM ended_sessions WHERE ended_ms > $1", args![since_ms]).await?;
    rows.iter().map(Row::pair).collect()
}
