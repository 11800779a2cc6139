//! Folder MOVEs that removed sources, and whose client was not told of a success.
//!
//! The client may send the request again. Taken as a new one, that would replace all that has
//! arrived by whatever the source holds by then.

use super::objects::{self, IN_TREE};
use super::{Db, DbError, Tx};
use crate::base::time::now;

pub(crate) async fn contains(db: &Db, source: &str, target: &str) -> Result<bool, DbError> {
    let sql = "SELECT 1 FROM unfinished_moves WHERE target = $1 AND source = $2 AND (expires IS NULL OR expires > $3)";
    Ok(!db.query(sql, &[target.into(), source.into(), now().into()]).await?.is_empty())
}

pub(crate) async fn note(
    tx: &mut Tx,
    source: &str,
    target: &str,
    user_id: &str,
    expires: Option<i64>,
) -> Result<(), DbError> {
    tx.execute("DELETE FROM unfinished_moves WHERE expires <= $1", &[now().into()]).await?;
    let sql = "INSERT INTO unfinished_moves (target, source, user_id, expires) VALUES ($1, $2, $3, $4)
               ON CONFLICT (target) DO UPDATE SET source = $2, user_id = $3, expires = $4";
    tx.execute(sql, &[target.into(), source.into(), user_id.into(), expires.into()]).await.map(drop)
}

/// For when a user has found that the source is gone, and so has no request left to repeat.
pub(crate) async fn forget(db: &Db, source: &str, user_id: &str) -> Result<(), DbError> {
    let sql = "DELETE FROM unfinished_moves WHERE source = $1 AND user_id = $2";
    db.execute(sql, &[source.into(), user_id.into()]).await.map(drop)
}

/// Forgets the moves from or to a tree that has gone or was replaced.
pub(crate) async fn forget_tree(tx: &mut Tx, object: &str) -> Result<(), DbError> {
    let [from, to] = ["source", "target"].map(|column| IN_TREE.replace("object", column));
    tx.execute(&format!("DELETE FROM unfinished_moves WHERE {from} OR {to}"), &objects::tree(object))
        .await
        .map(drop)
}
