//! The checksums of files, each for one version.

use std::collections::{BTreeMap, HashMap};

use super::objects::{self, IN_TREE};
use super::{Db, Result, Row, Tx};
use crate::base::checksum::Checksums;

pub(super) const REPLACE: &str =
    "ON CONFLICT (object) DO UPDATE SET version = excluded.version, checksums = excluded.checksums";

pub(crate) struct StoredChecksums {
    pub(crate) version: String,
    pub(crate) checksums: Checksums,
}

/// By object.
pub(crate) async fn find(db: &Db, objects: &[String]) -> Result<HashMap<String, StoredChecksums>> {
    let read = |row: &Row| {
        let checksums = Checksums::parse(&row.get::<String>(2)?);
        Ok((row.get(0)?, StoredChecksums { version: row.get(1)?, checksums }))
    };
    let sql = "SELECT object, version, checksums FROM checksums WHERE object IN ({})";
    db.query_each(sql, objects).await?.iter().map(read).collect()
}

/// Sorted, so that two nodes cannot each wait for a row of the other's.
pub(crate) async fn save(db: &Db, files: BTreeMap<String, StoredChecksums>) -> Result<()> {
    let row = |(object, file): (String, StoredChecksums)| {
        vec![object.into(), file.version.into(), file.checksums.to_string().into()]
    };
    db.insert_rows("checksums", files.into_iter().map(row).collect(), REPLACE).await
}

/// For a file whose version changed while its content did not.
pub(crate) async fn restamp(db: &Db, object: &str, before: &str, after: &str) -> Result<()> {
    let sql = "UPDATE checksums SET version = $3 WHERE object = $1 AND version = $2";
    db.execute(sql, args![object, before, after]).await.map(drop)
}

/// Follows a tree that the store has renamed, which leaves its files' versions as they are.
pub(crate) async fn renamed(tx: &mut Tx, from: &str, to: &str) -> Result<()> {
    let sql = format!(
        "INSERT INTO checksums SELECT $4 || SUBSTR(object, LENGTH($1) + 1), version, checksums
         FROM checksums WHERE {IN_TREE} AND OCTET_LENGTH(object) <= $5 {REPLACE}"
    );
    let rest = args![to, objects::longest_movable(from, to)];
    tx.execute(&sql, &[&objects::tree(from)[..], rest].concat()).await.map(drop)
}

pub(super) async fn forget_tree(tx: &mut Tx, object: &str) -> Result<()> {
    tx.execute(&format!("DELETE FROM checksums WHERE {IN_TREE}"), &objects::tree(object)).await.map(drop)
}
