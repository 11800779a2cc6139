//! Rules, groups and quotas.

pub(crate) mod groups;
pub(crate) mod quotas;
pub(crate) mod rules;

pub(crate) use rules::{deleted, moved};

use super::{Db, DbError, Tx, number};

/// Changes whenever a rule or a group does.
pub(crate) async fn version(db: &Db) -> Result<i64, DbError> {
    number(&db.query("SELECT version FROM access_version", &[]).await?)
}

/// Begins a change to rules or groups, which every node notices once it is committed.
pub(crate) async fn begin_change(db: &Db) -> Result<Tx, DbError> {
    let mut tx = db.transaction("access").await?;
    announce_change(&mut tx).await?;
    Ok(tx)
}

/// Also locks the version's row, which keeps other changes out until the commit.
async fn announce_change(tx: &mut Tx) -> Result<(), DbError> {
    let sql = "INSERT INTO access_version (id, version) VALUES (1, 1)
               ON CONFLICT (id) DO UPDATE SET version = access_version.version + 1";
    tx.execute(sql, &[]).await.map(drop)
}
