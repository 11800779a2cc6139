//! Resumable uploads.

use super::objects::Arguments;
use super::{Db, Result, Row, Tx, Value, number};
use crate::base::time::now;

/// How long a client that missed the last reply can still learn that its upload is finished.
const FINISHED_SECONDS: i64 = 3600;
const EXPIRED_AT_ONCE: i64 = 100;
const COLUMNS: &str = "id, user_id, object, scope, held, length, site, request, received, finished, expires";

#[derive(Clone)]
pub(crate) struct StoredUpload {
    pub(crate) id: String,
    pub(crate) user_id: String,
    pub(crate) object: String,
    pub(crate) scope: String,
    pub(crate) held: i64,
    pub(crate) length: i64,
    pub(crate) site: String,
    pub(crate) request: String,
    pub(crate) received: i64,
    pub(crate) finished: bool,
    pub(crate) expires: i64,
}

fn read(row: &Row) -> Result<StoredUpload> {
    Ok(
        from_row!(row => StoredUpload { id, user_id, object, scope, held, length, site, request, received, finished, expires }),
    )
}

async fn select(db: &Db, rest: &str, args: &[Value]) -> Result<Vec<StoredUpload>> {
    db.query(&format!("SELECT {COLUMNS} FROM uploads WHERE {rest}"), args).await?.iter().map(read).collect()
}

/// None if it has expired.
pub(crate) async fn find(db: &Db, id: &str) -> Result<Option<StoredUpload>> {
    Ok(select(db, "id = $1 AND expires > $2", args![id, now()]).await?.pop())
}

/// Those of one user and those in any of `scopes`, or without a user all.
pub(crate) async fn unfinished(db: &Db, user_id: Option<&str>, scopes: &[&str]) -> Result<Vec<StoredUpload>> {
    let mut arguments = Arguments::default();
    let mut condition = format!("finished = 0 AND expires > {}", arguments.add(now()));
    if let Some(user_id) = user_id {
        let (user, scopes) = (arguments.add(user_id), arguments.add_all(scopes.iter().copied().chain([""])));
        condition += &format!(" AND (user_id = {user} OR scope IN ({scopes}))");
    }
    select(db, &format!("{condition} ORDER BY object, expires"), &arguments.0).await
}

/// The next few whose parts are to be removed, by their ids. Finished ones are simply forgotten.
pub(crate) async fn expired(db: &Db, after: &str) -> Result<Vec<StoredUpload>> {
    if after.is_empty() {
        db.execute("DELETE FROM uploads WHERE finished = 1 AND expires <= $1", args![now()]).await?;
    }
    select(
        db,
        "finished = 0 AND expires <= $1 AND id > $2 ORDER BY id LIMIT $3",
        args![now(), after, EXPIRED_AT_ONCE],
    )
    .await
}

pub(crate) async fn held(db: &Db, scope: &str) -> Result<i64> {
    let sql = "SELECT CAST(COALESCE(SUM(held), 0) AS BIGINT) FROM uploads WHERE scope = $1 AND finished = 0";
    number(&db.query(sql, args![scope]).await?)
}

/// The whole length of the unfinished uploads in a quota.
pub(crate) async fn announced(db: &Db, scope: &str) -> Result<i64> {
    let sql =
        "SELECT CAST(COALESCE(SUM(length), 0) AS BIGINT) FROM uploads WHERE scope = $1 AND finished = 0";
    number(&db.query(sql, args![scope]).await?)
}

/// The bytes in a quota's files whose room no upload counts on yet.
pub(crate) async fn uncounted(db: &Db, scope: &str) -> Result<i64> {
    let sql = "SELECT used - (SELECT CAST(COALESCE(SUM(length - held), 0) AS BIGINT) FROM uploads WHERE scope = $1 AND finished = 0)
               FROM quota_usage WHERE scope = $1";
    number(&db.query(sql, args![scope]).await?)
}

/// Makes a user's uploads expire now.
pub(crate) async fn end_all(tx: &mut Tx, user_id: &str) -> Result<()> {
    let sql = "UPDATE uploads SET writer = '', expires = $2 WHERE user_id = $1";
    tx.execute(sql, args![user_id, now()]).await.map(drop)
}

impl StoredUpload {
    /// False if its user has `most` unfinished ones already.
    pub(crate) async fn insert(&self, db: &Db, progress: &str, most: u32) -> Result<bool> {
        let Self { id, user_id, object, scope, held, length, site, request, expires, .. } = self;
        let mut tx = db.transaction(&format!("uploads {user_id}")).await?;
        let count = "SELECT COUNT(*) FROM uploads WHERE user_id = $1 AND finished = 0";
        if number(&tx.query(count, args![user_id]).await?)? >= most.into() {
            return Ok(false);
        }
        let sql = format!(
            "INSERT INTO uploads ({COLUMNS}, progress, writer) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, 0, 0, $9, $10, '')"
        );
        tx.execute(
            &sql,
            args![id, user_id, object, scope, *held, *length, site, request, *expires, progress],
        )
        .await?;
        tx.commit().await.map(|()| true)
    }

    /// Reads it again, with its progress. None if it is gone.
    pub(crate) async fn reread(&self, db: &Db) -> Result<Option<(Self, String)>> {
        let rows = db
            .query(&format!("SELECT {COLUMNS}, progress FROM uploads WHERE id = $1"), args![&self.id])
            .await?;
        rows.first().map(|row| Ok((read(row)?, row.get(11)?))).transpose()
    }

    /// Stops any earlier writer. False if it has expired.
    pub(crate) async fn hand_to(&self, db: &Db, writer: &str) -> Result<bool> {
        let sql = "UPDATE uploads SET writer = $2, expires = $3 WHERE id = $1 AND expires > $4";
        Ok(db.execute(sql, args![&self.id, writer, self.expires, now()]).await? == 1)
    }

    pub(crate) async fn is_with(&self, db: &Db, writer: &str) -> Result<bool> {
        Ok(!db
            .query("SELECT id FROM uploads WHERE id = $1 AND writer = $2", args![&self.id, writer])
            .await?
            .is_empty())
    }

    pub(crate) async fn renew(&self, db: &Db, writer: &str) -> Result<()> {
        let sql = "UPDATE uploads SET expires = $3 WHERE id = $1 AND writer = $2 AND finished = 0";
        db.execute(sql, args![&self.id, writer, self.expires]).await.map(drop)
    }

    /// False if another writer has it by now.
    pub(crate) async fn save(&self, db: &Db, writer: &str, progress: &str) -> Result<bool> {
        let sql =
            "UPDATE uploads SET received = $3, expires = $4, progress = $5 WHERE id = $1 AND writer = $2";
        Ok(db.execute(sql, args![&self.id, writer, self.received, self.expires, progress]).await? == 1)
    }

    pub(crate) async fn finish(&self, db: &Db) -> Result<()> {
        let sql = "UPDATE uploads SET finished = 1, progress = '', expires = $2 WHERE id = $1";
        db.execute(sql, args![&self.id, now() + FINISHED_SECONDS]).await.map(drop)
    }

    /// Makes it expire now, and stops its writer.
    pub(crate) async fn end(&self, db: &Db) -> Result<()> {
        let sql = "UPDATE uploads SET writer = '', expires = CASE WHEN expires < $2 THEN expires ELSE $2 END WHERE id = $1";
        db.execute(sql, args![&self.id, now()]).await.map(drop)
    }

    pub(crate) async fn remove(&self, db: &Db) -> Result<()> {
        db.execute("DELETE FROM uploads WHERE id = $1", args![&self.id]).await.map(drop)
    }
}
