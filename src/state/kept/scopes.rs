//! The mounts and homes in which files are kept.

use crate::base::time::{MICROS, now, now_micros};
use crate::state::{Db, Result, Row};

const COLUMNS: &str = "scope, owner, term, bytes, files, since, checked";
/// How often a store is compared with the index.
const CHECK_SECONDS: i64 = 86_400;

pub(crate) struct KeptScope {
    pub(crate) scope: String,
    pub(crate) owner: String,
    term: i64,
    pub(crate) bytes: i64,
    pub(crate) files: i64,
    /// When this row was made, in microseconds.
    pub(crate) since: i64,
    pub(crate) checked: i64,
}

fn read(row: &Row) -> Result<KeptScope> {
    Ok(from_row!(row => KeptScope { scope, owner, term, bytes, files, since, checked }))
}

/// Makes its row if need be.
pub(crate) async fn open(db: &Db, scope: &str, owner: &str, term: i64) -> Result<KeptScope> {
    let rows = db.query(&format!("SELECT {COLUMNS} FROM kept_scopes WHERE scope = $1"), args![scope]).await?;
    if let Some(found) = rows.first().map(read).transpose()?.filter(|found| found.term == term) {
        return Ok(found);
    }
    let sql = format!(
        "INSERT INTO kept_scopes ({COLUMNS}, claimed) VALUES ($1, $2, $3, 0, 0, $4, 0, 0)
         ON CONFLICT (scope) DO UPDATE SET term = $3 RETURNING {COLUMNS}"
    );
    let rows = db.execute_returning(&sql, args![scope, owner, term, now_micros()]).await?;
    read(rows.first().unwrap_or(&Row(Vec::new())))
}

/// Those that have work for a node, and that none has claimed.
pub(crate) async fn due(db: &Db) -> Result<Vec<KeptScope>> {
    let sql = format!(
        "SELECT {COLUMNS} FROM kept_scopes AS own WHERE claimed < $1 AND (checked < $2
         OR EXISTS (SELECT 1 FROM kept WHERE scope = own.scope AND gone = 1)
         OR EXISTS (SELECT 1 FROM kept WHERE scope = own.scope AND gone = 0 AND ended < ($1 - own.term) * $3))"
    );
    db.query(&sql, args![now(), now() - CHECK_SECONDS, MICROS]).await?.iter().map(read).collect()
}

impl KeptScope {
    pub(crate) fn wants_check(&self) -> bool {
        self.checked < now() - CHECK_SECONDS
    }

    /// False if another node has it.
    pub(crate) async fn claim(&self, db: &Db, seconds: i64) -> Result<bool> {
        let sql = "UPDATE kept_scopes SET claimed = $3 WHERE scope = $1 AND claimed < $2";
        Ok(db.execute(sql, args![&self.scope, now(), now() + seconds]).await? == 1)
    }

    /// Lets any node claim it after so many seconds.
    pub(crate) async fn hold(&self, db: &Db, seconds: i64) -> Result<()> {
        let sql = "UPDATE kept_scopes SET claimed = $2 WHERE scope = $1";
        db.execute(sql, args![&self.scope, now() + seconds - 1]).await.map(drop)
    }

    /// Also drops the renames and rules that ended before `time`, of which no kept file has need.
    pub(crate) async fn note_checked(&self, db: &Db, time: i64) -> Result<()> {
        db.execute("DELETE FROM kept_moves WHERE scope = $1 AND began < $2", args![&self.scope, time])
            .await?;
        db.execute("DELETE FROM kept_denials WHERE scope = $1 AND until < $2", args![&self.scope, time])
            .await?;
        let sql = "DELETE FROM kept_rules WHERE scope = $1 AND used < $2 AND id NOT IN (SELECT rules FROM kept WHERE scope = $1)";
        db.execute(sql, args![&self.scope, now() - CHECK_SECONDS]).await?;
        db.execute("UPDATE kept_scopes SET checked = $2 WHERE scope = $1", args![&self.scope, now()])
            .await
            .map(drop)
    }
}
