//! Folder MOVEs that removed sources, and whose client was not told of a success.
//!
//! The client may send the request again. Taken as a new one, that would replace all that has
//! arrived by whatever the source holds by then.

use super::objects::{self, IN_TREE, MAX_ID_BYTES, is_below, overlap};
use super::{Db, Result, Tx};
use crate::base::time::now;

pub(crate) struct UnfinishedMove {
    pub(crate) source: String,
    pub(crate) target: String,
    pub(crate) user_id: String,
    pub(crate) expires: Option<i64>,
}

impl UnfinishedMove {
    pub(crate) async fn note(self, tx: &mut Tx) -> Result<()> {
        tx.execute("DELETE FROM unfinished_moves WHERE expires <= $1", args![now()]).await?;
        let sql = "INSERT INTO unfinished_moves (target, source, user_id, expires) VALUES ($1, $2, $3, $4)
                   ON CONFLICT (target) DO UPDATE SET source = $2, user_id = $3, expires = $4";
        tx.execute(sql, args![self.target, self.source, self.user_id, self.expires]).await.map(drop)
    }
}

/// Whether a transfer goes the way of one of them. A user may also finish a move by its parents, or part by part.
pub(crate) async fn any_between(db: &Db, source: &str, target: &str) -> Result<bool> {
    let sql = "SELECT source, target FROM unfinished_moves WHERE expires IS NULL OR expires > $1";
    db.query(sql, args![now()]).await?.iter().try_fold(false, |found, row| {
        Ok(found || (overlap(&row.get::<String>(0)?, source) && overlap(&row.get::<String>(1)?, target)))
    })
}

/// For when a user has found that the source is gone, and so has no request left to repeat.
pub(crate) async fn forget(db: &Db, source: &str, user_id: &str) -> Result<()> {
    let sql = "DELETE FROM unfinished_moves WHERE source = $1 AND user_id = $2";
    db.execute(sql, args![source, user_id]).await.map(drop)
}

/// Forgets the moves from or to a tree that has gone or was replaced, and returns them.
pub(crate) async fn take_tree(tx: &mut Tx, object: &str) -> Result<Vec<UnfinishedMove>> {
    let [from, to] = ["source", "target"].map(|column| IN_TREE.replace("object", column));
    let sql = format!(
        "DELETE FROM unfinished_moves WHERE {from} OR {to} RETURNING source, target, user_id, expires"
    );
    let read = |row: &super::Row| Ok(from_row!(row => UnfinishedMove { source, target, user_id, expires }));
    tx.query(&sql, &objects::tree(object)).await?.iter().map(read).collect()
}

/// Follows a tree to its new id. A move whose two ends meet by that is finished.
pub(crate) async fn moved(tx: &mut Tx, from: &str, to: &str) -> Result<()> {
    let follow =
        |end: String| if end == from || is_below(&end, from) { end.replacen(from, to, 1) } else { end };
    for old in take_tree(tx, from).await? {
        let new = UnfinishedMove { source: follow(old.source), target: follow(old.target), ..old };
        if !overlap(&new.source, &new.target) && new.target.len() <= MAX_ID_BYTES {
            new.note(tx).await?;
        }
    }
    Ok(())
}
