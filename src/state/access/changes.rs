//! The log of changes to rules, groups and people, from which nodes keep their memory in step.

use super::number;
use crate::state::{Db, Result, Tx, Value};

/// What some versions changed.
#[derive(Default)]
pub(crate) struct Changes {
    /// Each an object and a subject.
    pub(crate) rules: Vec<(String, String)>,
    pub(crate) people: Vec<String>,
}

const VERSION: &str = "SELECT version FROM access_version";

pub(crate) async fn version(db: &Db) -> Result<i64> {
    number(&db.query(VERSION, &[]).await?)
}

pub(crate) async fn version_in(tx: &mut Tx) -> Result<i64> {
    number(&tx.query(VERSION, &[]).await?)
}

/// Begins a change, which every node notices once it is committed.
pub(crate) async fn begin(db: &Db) -> Result<Tx> {
    let mut tx = db.transaction("access").await?;
    announce(&mut tx).await?;
    Ok(tx)
}

/// Also locks the version's row, which keeps other changes out until the commit.
pub(super) async fn announce(tx: &mut Tx) -> Result<()> {
    let sql = "INSERT INTO access_version (id, version) VALUES (1, 1)
               ON CONFLICT (id) DO UPDATE SET version = access_version.version + 1";
    tx.execute(sql, &[]).await?;
    // Every version has a row, so that a node can tell when it has missed one.
    note(tx, "'', '', '' FROM access_version", &[]).await
}

/// Logs the rows of a SELECT, given without that word: an object, a subject and a person.
pub(in crate::state) async fn note(tx: &mut Tx, rows: &str, arguments: &[Value]) -> Result<()> {
    tx.execute(&format!("INSERT INTO access_changes SELECT ({VERSION}), {rows}"), arguments).await.map(drop)
}

/// Logs the people who have any of these names, as their id or as an identifier.
pub(in crate::state) async fn note_people(tx: &mut Tx, names: &[String]) -> Result<()> {
    let sql = format!(
        "INSERT INTO access_changes SELECT ({VERSION}), '', '', id FROM people WHERE id IN ({{}})
         UNION SELECT ({VERSION}), '', '', person FROM identifiers WHERE value IN ({{}})"
    );
    tx.query_each(&sql, names).await.map(drop)
}

/// What changed after `known`, up to `version`. None if the log does not reach back so far.
pub(crate) async fn between(tx: &mut Tx, known: i64, version: i64) -> Result<Option<Changes>> {
    let sql = "SELECT version, object, subject, person FROM access_changes
               WHERE version > $1 AND version <= $2 ORDER BY version";
    let (mut changes, mut reached) = (Changes::default(), known);
    for row in tx.query(sql, args![known, version]).await? {
        let (version, object, person): (i64, String, String) = (row.get(0)?, row.get(1)?, row.get(3)?);
        if version > reached + 1 {
            return Ok(None);
        }
        reached = version;
        if !object.is_empty() {
            changes.rules.push((object, row.get(2)?));
        } else if !person.is_empty() {
            changes.people.push(person);
        }
    }
    Ok((reached == version).then_some(changes))
}

pub(crate) async fn forget_up_to(db: &Db, version: i64) -> Result<()> {
    db.execute("DELETE FROM access_changes WHERE version <= $1", args![version]).await.map(drop)
}
