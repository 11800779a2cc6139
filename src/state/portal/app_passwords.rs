//! App passwords, of which only a hash is kept.

use crate::base::time::now;
use crate::state::{Db, Result, Row, number};

const COLUMNS: &str = "id, user_id, address, name, read_only, folder, created, ends, last_used, idp, mfa";

#[derive(Debug, PartialEq, serde::Serialize, schemars::JsonSchema)]
pub(crate) struct AppPassword {
    pub(crate) id: String,
    #[serde(rename = "user")]
    pub(crate) user_id: String,
    /// The user name that it was shown with.
    pub(crate) address: String,
    pub(crate) name: String,
    pub(crate) read_only: bool,
    pub(crate) folder: String,
    pub(crate) created: i64,
    pub(crate) ends: i64,
    pub(crate) last_used: Option<i64>,
    /// The IdP that proved who asked for it.
    pub(crate) idp: String,
    /// Whether that login had a second factor.
    pub(crate) mfa: bool,
}

fn read(row: &Row) -> Result<AppPassword> {
    Ok(
        from_row!(row => AppPassword { id, user_id, address, name, read_only, folder, created, ends, last_used, idp, mfa }),
    )
}

/// False if the user has `most` already, even with the expired ones dropped.
pub(crate) async fn add(db: &Db, hash: &str, new: &AppPassword, most: i64) -> Result<bool> {
    let AppPassword { id, user_id, address, name, read_only, folder, created, ends, last_used, idp, mfa } =
        new;
    let mut tx = db.transaction(&format!("app passwords {}", new.user_id)).await?;
    tx.execute("DELETE FROM app_passwords WHERE user_id = $1 AND ends <= $2", args![user_id, now()]).await?;
    if number(&tx.query("SELECT COUNT(*) FROM app_passwords WHERE user_id = $1", args![user_id]).await?)?
        >= most
    {
        return Ok(false);
    }
    let sql = format!(
        "INSERT INTO app_passwords (hash, {COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)"
    );
    let values =
        args![hash, id, user_id, address, name, *read_only, folder, *created, *ends, *last_used, idp, *mfa];
    tx.execute(&sql, values).await?;
    tx.commit().await.map(|()| true)
}

pub(crate) async fn find(db: &Db, hash: &str) -> Result<Option<AppPassword>> {
    let sql = format!("SELECT {COLUMNS} FROM app_passwords WHERE hash = $1");
    db.query(&sql, args![hash]).await?.first().map(read).transpose()
}

/// One user's, or everyone's.
pub(crate) async fn list(db: &Db, user_id: Option<&str>) -> Result<Vec<AppPassword>> {
    let sql = format!(
        "SELECT {COLUMNS} FROM app_passwords WHERE user_id = $1 OR $1 IS NULL ORDER BY user_id, created, id"
    );
    db.query(&sql, args![user_id]).await?.iter().map(read).collect()
}

pub(crate) async fn note_use(db: &Db, id: &str) -> Result<()> {
    db.execute("UPDATE app_passwords SET last_used = $2 WHERE id = $1", args![id, now()]).await.map(drop)
}

/// Removes one of a user's, or all, and gives their ids.
pub(crate) async fn remove(db: &Db, user_id: &str, id: Option<&str>) -> Result<Vec<String>> {
    let mut tx = db.transaction(&format!("app passwords {user_id}")).await?;
    let sql = "DELETE FROM app_passwords WHERE user_id = $1 AND (id = $2 OR $2 IS NULL) RETURNING id";
    let ids = tx.query(sql, args![user_id, id]).await?.iter().map(|row| row.get(0)).collect();
    tx.commit().await?;
    ids
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    fn password(id: &str, user: &str, ends: i64) -> AppPassword {
        let (id, user_id, address, name) = (id.into(), user.into(), user.into(), "laptop".into());
        AppPassword {
            id,
            user_id,
            address,
            name,
            read_only: true,
            folder: "/".into(),
            created: 1,
            ends,
            last_used: None,
            mfa: true,
            idp: "idp".into(),
        }
    }

    #[tokio::test]
    async fn each_user_has_a_limit_and_removes_only_their_own() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            for (id, user, ends, added) in [
                ("0", "a", 1, true),
                ("1", "a", i64::MAX, true),
                ("2", "a", i64::MAX, false),
                ("3", "b", i64::MAX, true),
            ] {
                assert_eq!(add(db, id, &password(id, user, ends), 1).await.unwrap(), added);
            }
            assert_eq!(list(db, None).await.unwrap().len(), 2);
            assert!(remove(db, "b", Some("1")).await.unwrap().is_empty());
            assert_eq!(remove(db, "b", None).await.unwrap(), ["3"]);
            assert_eq!(list(db, Some("a")).await.unwrap(), [password("1", "a", i64::MAX)]);
        }
    }
}
