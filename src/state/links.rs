//! Links for people without an account. Only a hash of each one's secret is kept.

use super::{Db, Result, Row, Tx};
use crate::base::time::now;

const COLUMNS: &str = "id, user_id, idp, mfa, is_folder, password, created, ends, max_bytes, dropped_bytes, dropped_files, last_used";
/// Last use is recorded no more finely than this.
const USE_SECONDS: i64 = 60;

#[derive(Clone, Default)]
pub(crate) struct StoredLink {
    pub(crate) id: String,
    /// Its maker, and the login in which they made it.
    pub(crate) user_id: String,
    pub(crate) idp: String,
    pub(crate) mfa: bool,
    pub(crate) is_folder: bool,
    /// A hash, or empty.
    pub(crate) password: String,
    pub(crate) created: i64,
    pub(crate) ends: i64,
    /// None for a link to read.
    pub(crate) max_bytes: Option<i64>,
    pub(crate) dropped_bytes: i64,
    pub(crate) dropped_files: i64,
    pub(crate) last_used: Option<i64>,
}

fn read(row: &Row) -> Result<StoredLink> {
    Ok(
        from_row!(row => StoredLink { id, user_id, idp, mfa, is_folder, password, created, ends, max_bytes, dropped_bytes, dropped_files, last_used }),
    )
}

/// None if it has ended.
pub(crate) async fn find(db: &Db, hash: &str) -> Result<Option<StoredLink>> {
    let sql = format!("SELECT {COLUMNS} FROM links WHERE hash = $1 AND ends > $2");
    db.query(&sql, args![hash, now()]).await?.first().map(read).transpose()
}

pub(crate) async fn with_ids(db: &Db, ids: &[String]) -> Result<Vec<StoredLink>> {
    db.query_each(&format!("SELECT {COLUMNS} FROM links WHERE id IN ({{}})"), ids)
        .await?
        .iter()
        .map(read)
        .collect()
}

/// False if there was none.
pub(crate) async fn remove(tx: &mut Tx, id: &str) -> Result<bool> {
    Ok(tx.execute("DELETE FROM links WHERE id = $1", args![id]).await? == 1)
}

impl StoredLink {
    /// Also drops those that have ended.
    pub(crate) async fn add(&self, tx: &mut Tx, hash: &str) -> Result<()> {
        let Self { id, user_id, idp, mfa, is_folder, password, created, ends, max_bytes, .. } = self;
        tx.execute("DELETE FROM links WHERE ends <= $1", args![now()]).await?;
        let sql = format!(
            "INSERT INTO links (hash, {COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, 0, 0, NULL)"
        );
        tx.execute(
            &sql,
            args![hash, id, user_id, idp, *mfa, *is_folder, password, *created, *ends, *max_bytes],
        )
        .await
        .map(drop)
    }

    pub(crate) async fn note_use(&self, db: &Db) -> Result<()> {
        if self.last_used.is_none_or(|used| used + USE_SECONDS <= now()) {
            db.execute("UPDATE links SET last_used = $2 WHERE id = $1", args![&self.id, now()]).await?;
        }
        Ok(())
    }

    /// Counts one dropped file, unless that would pass a cap.
    pub(crate) async fn take_room(&self, db: &Db, bytes: i64, most_files: i64) -> Result<bool> {
        let sql = "UPDATE links SET dropped_bytes = dropped_bytes + $2, dropped_files = dropped_files + 1
            WHERE id = $1 AND $2 <= max_bytes - dropped_bytes AND dropped_files < $3";
        Ok(db.execute(sql, args![&self.id, bytes, most_files]).await? == 1)
    }

    pub(crate) async fn give_room_back(&self, db: &Db, bytes: i64) -> Result<()> {
        let sql = "UPDATE links SET dropped_bytes = dropped_bytes - $2, dropped_files = dropped_files - 1 WHERE id = $1";
        db.execute(sql, args![&self.id, bytes]).await.map(drop)
    }

    /// Whether it has been neither revoked nor outlived since it was read.
    pub(crate) async fn stands(&self, db: &Db) -> Result<bool> {
        Ok(!db
            .query("SELECT 1 FROM links WHERE id = $1 AND ends > $2", args![&self.id, now()])
            .await?
            .is_empty())
    }
}
