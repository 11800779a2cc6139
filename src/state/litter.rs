//! The files that Finder and Explorer scatter, while they are kept out of the stores.

use super::objects::{self, IN_TREE};
use super::{Db, Result, Tx};

const KEPT_SECONDS: i64 = 86_400;
const BYTES_PER_USER: i64 = 64 << 20;
/// What a row costs besides its content, so that empty files count too.
const ROW_BYTES: i64 = 1024;

pub(crate) struct LitterFile {
    pub(crate) etag: String,
    pub(crate) written: i64,
    pub(crate) content: Vec<u8>,
}

pub(crate) async fn find(db: &Db, object: &str, user_id: &str) -> Result<Option<LitterFile>> {
    let sql = "SELECT etag, written, content FROM litter WHERE object = $1 AND user_id = $2";
    let rows = db.query(sql, args![object, user_id]).await?;
    rows.first().map(|row| Ok(from_row!(row => LitterFile { etag, written, content }))).transpose()
}

/// Also drops what is a day old, and all of a user's litter when there is too much.
pub(crate) async fn keep(db: &Db, object: &str, user_id: &str, file: LitterFile) -> Result<()> {
    let mut tx = db.transaction("litter").await?;
    tx.execute("DELETE FROM litter WHERE written < $1", args![file.written - KEPT_SECONDS]).await?;
    let sql =
        "DELETE FROM litter WHERE user_id = $1 AND (SELECT SUM(size) FROM litter WHERE user_id = $1) > $2";
    tx.execute(sql, args![user_id, BYTES_PER_USER]).await?;
    let size = file.content.len() as i64 + ROW_BYTES;
    tx.execute(
        "INSERT INTO litter (object, user_id, etag, written, size, content) VALUES ($1, $2, $3, $4, $5, $6)
         ON CONFLICT (object, user_id) DO UPDATE SET
         etag = excluded.etag, written = excluded.written, size = excluded.size, content = excluded.content",
        args![object, user_id, file.etag, file.written, size, file.content],
    )
    .await?;
    tx.commit().await
}

pub(crate) async fn forget(db: &Db, object: &str, user_id: &str) -> Result<()> {
    let sql = "DELETE FROM litter WHERE object = $1 AND user_id = $2";
    db.execute(sql, args![object, user_id]).await.map(drop)
}

pub(super) async fn forget_tree(tx: &mut Tx, object: &str) -> Result<()> {
    tx.execute(&format!("DELETE FROM litter WHERE {IN_TREE}"), &objects::tree(object)).await.map(drop)
}
