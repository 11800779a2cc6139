//! Dead properties and the times that stores cannot hold.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::objects::{self, IN_TREE};
use super::{Db, DbError, Result, Row, Tx, checksums, litter, number};

pub(super) const COLUMNS: &str = "object, dead, etag, author, modified, size, copied, charged, created";
/// This much per object counts against nobody, so Explorer's four properties never meet a limit.
const FREE_BYTES: usize = 1024;

/// A namespace and a local name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Name(pub(crate) String, pub(crate) String);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Content {
    Text(String),
    /// The whole property element, with the namespace declarations that it needs.
    Xml(String),
}

/// A client's modification time, and the version of the file that it belongs to.
#[derive(Debug)]
pub(crate) struct ClientTime {
    pub(crate) modified: i64,
    pub(crate) size: i64,
    /// Empty for a folder that has no time in its store.
    pub(crate) etag: String,
    /// When the file was last copied or moved, if that gave it an ETag which is not known; else 0.
    pub(crate) copied: i64,
}

/// What is known of one object.
#[derive(Debug)]
pub(crate) struct StoredProperties {
    dead: String,
    pub(crate) time: Option<ClientTime>,
    pub(crate) created: Option<i64>,
}

impl StoredProperties {
    pub(crate) fn dead(&self) -> Result<Vec<(Name, Content)>> {
        serde_json::from_str(&self.dead).map_err(|error| DbError::new(format!("stored properties: {error}")))
    }

    pub(super) fn from_row(row: &Row) -> Result<Self> {
        let time = match row.get(4)? {
            Some(modified) => {
                Some(ClientTime { modified, size: row.get(5)?, etag: row.get(2)?, copied: row.get(6)? })
            }
            None => None,
        };
        Ok(Self { dead: row.get(1)?, time, created: row.get(8)? })
    }
}

fn select_one() -> String {
    format!("SELECT {COLUMNS} FROM properties WHERE object = $1")
}

pub(crate) async fn find(db: &Db, object: &str) -> Result<Option<StoredProperties>> {
    db.query(&select_one(), args![object]).await?.first().map(StoredProperties::from_row).transpose()
}

/// Those that the objects have, by object.
pub(crate) async fn times(db: &Db, objects: &[String]) -> Result<HashMap<String, ClientTime>> {
    let sql = "SELECT modified, size, etag, copied, object FROM properties WHERE modified IS NOT NULL AND object IN ({})";
    let read = |row: &Row| Ok((row.get(4)?, from_row!(row => ClientTime { modified, size, etag, copied })));
    db.query_each(sql, objects).await?.iter().map(read).collect()
}

/// Whether any file in a folder may have a row.
pub(crate) async fn any_in_folder(db: &Db, folder: &str) -> Result<bool> {
    let sql = "SELECT object FROM properties WHERE folder = $1 AND (modified IS NULL OR etag <> '') LIMIT 1";
    Ok(!db.query(sql, args![folder]).await?.is_empty())
}

/// Notes that a member changed `at` a time, for a folder that has no time in its store.
pub(crate) async fn date_folder(db: &Db, folder: &str, at: i64) -> Result<()> {
    let sql = "INSERT INTO properties (object, folder, dead, author, charged, modified, size, etag, copied)
               VALUES ($1, $2, '[]', '', 0, $3, 0, '', 0)
               ON CONFLICT (object) DO UPDATE SET modified = $3, size = 0, etag = '', copied = 0";
    db.execute(sql, args![folder, objects::folder_of(folder).unwrap_or(""), at]).await.map(drop)
}

/// Gives an object its first row in one statement, where an `Edit` takes five. False if it has one.
pub(crate) async fn note_creation(db: &Db, object: &str, at: i64) -> Result<bool> {
    let sql = "INSERT INTO properties (object, folder, dead, author, charged, size, etag, copied, created)
               VALUES ($1, $2, '[]', '', 0, 0, '', 0, $3) ON CONFLICT (object) DO NOTHING";
    Ok(db.execute(sql, args![object, objects::folder_of(object).unwrap_or(""), at]).await? == 1)
}

/// Forgets what `date_folder` has noted.
pub(crate) async fn undate_folders(tx: &mut Tx, folders: &[String]) -> Result<()> {
    tx.query_each("DELETE FROM properties WHERE dead = '[]' AND object IN ({})", folders).await.map(drop)
}

/// A change to one object's properties, which other changes to them wait for.
pub(crate) struct Edit<'a> {
    tx: Tx,
    object: &'a str,
    bytes_before: usize,
    author: String,
    pub(crate) dead: Vec<(Name, Content)>,
    pub(crate) time: Option<ClientTime>,
    pub(crate) created: Option<i64>,
}

/// Who pays for properties, and how many bytes they may have.
#[derive(Clone, Copy)]
pub(crate) struct Allowance<'a> {
    pub(crate) user_id: &'a str,
    pub(crate) per_object: usize,
    pub(crate) in_all: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum SaveResult {
    Saved,
    ObjectFull,
    UserFull,
}

impl<'a> Edit<'a> {
    pub(crate) async fn begin(db: &Db, object: &'a str) -> Result<Self> {
        let mut tx = db.transaction(&format!("properties {object}")).await?;
        let rows = tx.query(&select_one(), args![object]).await?;
        let (author, dead, time, created) = Default::default();
        let mut edit = Self { tx, object, bytes_before: 0, author, dead, time, created };
        if let Some(row) = rows.first() {
            let stored = StoredProperties::from_row(row)?;
            (edit.bytes_before, edit.dead) = (stored.dead.len(), stored.dead()?);
            (edit.author, edit.time, edit.created) = (row.get(3)?, stored.time, stored.created);
        }
        Ok(edit)
    }

    /// Whoever adds to an object's properties pays for all of them.
    pub(crate) async fn save(mut self, allowance: Allowance<'_>) -> Result<SaveResult> {
        let dead = serde_json::to_string(&self.dead).map_err(|error| DbError::new(error.to_string()))?;
        let charge = |bytes: usize| bytes.saturating_sub(FREE_BYTES) as i64;
        let charged = charge(dead.len());
        if dead.len() > self.bytes_before {
            if dead.len() > allowance.per_object {
                return Ok(SaveResult::ObjectFull);
            }
            let added =
                charged - if self.author == allowance.user_id { charge(self.bytes_before) } else { 0 };
            if added > 0 && !has_room(&mut self.tx, allowance, added).await? {
                return Ok(SaveResult::UserFull);
            }
            allowance.user_id.clone_into(&mut self.author);
        }
        if self.dead.is_empty() && self.time.is_none() && self.created.is_none() {
            self.tx.execute("DELETE FROM properties WHERE object = $1", args![self.object]).await?;
        } else {
            let time = self.time.as_ref();
            let values = args![
                self.object,
                dead,
                time.map_or("", |time| &time.etag),
                self.author,
                time.map(|time| time.modified),
                time.map_or(0, |time| time.size),
                time.map_or(0, |time| time.copied),
                charged,
                self.created,
                objects::folder_of(self.object).unwrap_or(""),
            ];
            // `note_creation` does not wait for an edit.
            let created = if self.bytes_before == 0 { "COALESCE($9, properties.created)" } else { "$9" };
            self.tx
                .execute(&upsert("VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)", created), values)
                .await?;
        }
        self.tx.commit().await?;
        Ok(SaveResult::Saved)
    }
}

fn upsert(rows: &str, created: &str) -> String {
    format!(
        "INSERT INTO properties ({COLUMNS}, folder) {rows} ON CONFLICT (object) DO UPDATE SET
         dead = excluded.dead, etag = excluded.etag, author = excluded.author, modified = excluded.modified,
         size = excluded.size, copied = excluded.copied, charged = excluded.charged, created = {created}"
    )
}

const SUM_CHARGED: &str =
    "SELECT CAST(COALESCE(SUM(charged), 0) AS BIGINT) FROM properties WHERE charged > 0";

async fn has_room(tx: &mut Tx, allowance: Allowance<'_>, added: i64) -> Result<bool> {
    let used = number(&tx.query(&format!("{SUM_CHARGED} AND author = $1"), args![allowance.user_id]).await?)?;
    Ok(used.saturating_add(added).unsigned_abs() <= allowance.in_all)
}

/// The bytes in a tree's properties that count against somebody.
pub(crate) async fn charged_in_tree(db: &Db, object: &str) -> Result<i64> {
    number(&db.query(&format!("{SUM_CHARGED} AND {IN_TREE}"), &objects::tree(object)).await?)
}

pub(crate) async fn can_afford(db: &Db, allowance: Allowance<'_>, bytes: i64) -> Result<bool> {
    has_room(&mut db.transaction("properties").await?, allowance, bytes).await
}

/// Makes a user pay for a tree's properties.
pub(crate) async fn charge_tree(db: &Db, object: &str, user_id: &str) -> Result<()> {
    let sql = format!("UPDATE properties SET author = $4 WHERE {IN_TREE}");
    db.execute(&sql, &[&objects::tree(object)[..], &[user_id.into()]].concat()).await.map(drop)
}

/// Follows an object and everything below it to a new id. Repeating it changes nothing.
pub(crate) async fn moved(tx: &mut Tx, from: &str, to: &str, at: Option<i64>) -> Result<()> {
    if from == to {
        return Ok(());
    }
    copied(tx, from, to, true, at).await?;
    deleted(tx, from).await
}

/// Forgets an object and everything below it.
pub(crate) async fn deleted(tx: &mut Tx, object: &str) -> Result<()> {
    tx.execute(&format!("DELETE FROM properties WHERE {IN_TREE}"), &objects::tree(object)).await?;
    checksums::forget_tree(tx, object).await?;
    litter::forget_tree(tx, object).await
}

/// Gives a copy the rows of its source, and with `deep` those of everything below it.
/// Call it once the data is copied. That happened `at` a time, unless the files kept their ETags.
pub(crate) async fn copied(tx: &mut Tx, from: &str, to: &str, deep: bool, at: Option<i64>) -> Result<()> {
    let rows = format!(
        "SELECT $4 || SUBSTR(object, LENGTH($1) + 1), dead, etag, author, modified, size, COALESCE($6, copied), charged,
                created, CASE WHEN object = $1 THEN $5 ELSE $4 || SUBSTR(folder, LENGTH($1) + 1) END
         FROM properties WHERE {IN_TREE} AND (object = $1 OR $7 = 1) AND OCTET_LENGTH(object) <= $8"
    );
    let sql = upsert(&rows, "excluded.created");
    let folder = objects::folder_of(to).unwrap_or("");
    let rest = args![to, folder, at, deep, objects::longest_movable(from, to)];
    tx.execute(&sql, &[&objects::tree(from)[..], rest].concat()).await.map(drop)
}

#[cfg(test)]
mod tests;
