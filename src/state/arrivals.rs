//! The times and checksums that copies take over. They wait here until their operation ends.

use super::{Db, Result, Tx, Value, checksums, objects};
use crate::base::checksum::Checksums;
use crate::base::time::now;

pub(crate) struct Arrival {
    pub(crate) object: String,
    pub(crate) etag: String,
    pub(crate) size: i64,
    /// In seconds, if the copy is to show another time than its own.
    pub(crate) modified: Option<i64>,
    /// Empty if the store cannot tell versions apart.
    pub(crate) version: String,
    pub(crate) checksums: Checksums,
}

/// No two may be of one object.
pub(crate) async fn add(db: &Db, operation: &str, arrivals: impl Iterator<Item = Arrival>) -> Result<()> {
    let row = |Arrival { object, etag, size, modified, version, checksums }| {
        let (folder, checksums) = (objects::folder_of(&object).unwrap_or(""), checksums.to_string());
        let row: &[Value] = args![operation, &object, folder, etag, size, modified, version, checksums];
        row.to_vec()
    };
    let replace = "ON CONFLICT (operation, object) DO UPDATE SET etag = excluded.etag, size = excluded.size,
        modified = excluded.modified, version = excluded.version, checksums = excluded.checksums";
    db.insert_rows("arrivals", arrivals.map(row).collect(), replace).await
}

/// Call it after the other properties have followed, whose times it replaces.
pub(crate) async fn settle(tx: &mut Tx, operation: &str) -> Result<()> {
    let statements = [
        &format!(
            "INSERT INTO checksums SELECT object, version, checksums FROM arrivals
             WHERE operation = $1 AND version <> '' AND checksums <> '' {}",
            checksums::REPLACE
        ),
        "UPDATE properties SET modified = NULL
         WHERE object IN (SELECT object FROM arrivals WHERE operation = $1 AND modified IS NULL)",
        // A folder has no ETag, so its time holds until it changes after now.
        &format!(
            "INSERT INTO properties (object, folder, dead, author, charged, modified, size, etag, copied)
             SELECT object, folder, '[]', '', 0, modified, size, etag, CASE WHEN etag = '' THEN {} ELSE 0 END
             FROM arrivals WHERE operation = $1 AND modified IS NOT NULL ON CONFLICT (object) DO UPDATE SET
             modified = excluded.modified, size = excluded.size, etag = excluded.etag, copied = excluded.copied",
            now()
        ),
    ];
    for sql in statements {
        tx.execute(sql, args![operation]).await?;
    }
    Ok(())
}

pub(crate) async fn forget(tx: &mut Tx, operation: &str) -> Result<()> {
    tx.execute("DELETE FROM arrivals WHERE operation = $1", args![operation]).await.map(drop)
}
