//! What each person's last login at each IdP said.

use std::collections::{BTreeMap, HashMap};

use crate::state::{Db, Result, Row, Tx};

#[derive(Debug, serde::Serialize)]
pub(crate) struct LastLogin {
    #[serde(skip)]
    pub(crate) person: String,
    pub(crate) idp: String,
    pub(crate) attributes: BTreeMap<String, Vec<String>>,
    pub(crate) signed_in: i64,
}

/// None if it is unreadable. The person's next login writes it anew.
fn read(row: &Row) -> Option<LastLogin> {
    Some(LastLogin {
        person: row.get(0).ok()?,
        idp: row.get(1).ok()?,
        attributes: serde_json::from_str(&row.get::<String>(2).ok()?).ok()?,
        signed_in: row.get(3).ok()?,
    })
}

/// Stores nothing for someone who has just been retired.
pub(crate) async fn put(tx: &mut Tx, login: &LastLogin) -> Result<()> {
    let sql = "INSERT INTO logins (person, idp, attributes, signed_in) SELECT id, $2, $3, $4 FROM people WHERE id = $1
               ON CONFLICT (person, idp) DO UPDATE SET attributes = $3, signed_in = $4";
    let attributes = serde_json::json!(login.attributes).to_string();
    tx.execute(sql, args![&login.person, &login.idp, attributes, login.signed_in]).await.map(drop)
}

pub(crate) async fn of(db: &Db, person: &str) -> Result<Vec<LastLogin>> {
    let sql = "SELECT person, idp, attributes, signed_in FROM logins WHERE person = $1 ORDER BY idp";
    Ok(db.query(sql, args![person]).await?.iter().filter_map(read).collect())
}

pub(crate) async fn at(db: &Db, person: &str, idp: &str) -> Result<Option<LastLogin>> {
    Ok(of(db, person).await?.into_iter().find(|login| login.idp == idp))
}

/// When each person last signed in.
pub(crate) async fn latest(db: &Db) -> Result<HashMap<String, i64>> {
    let rows = db.query("SELECT person, MAX(signed_in) FROM logins GROUP BY person", &[]).await?;
    rows.iter().map(Row::pair).collect()
}

/// Whether format version 1 has left any.
pub(crate) async fn has_profiles(db: &Db) -> Result<bool> {
    Ok(!db.query("SELECT 1 FROM profiles LIMIT 1", &[]).await?.is_empty())
}

/// Takes the browser logins that format version 1 kept, newest first.
pub(crate) async fn take_profiles(tx: &mut Tx) -> Result<Vec<LastLogin>> {
    let rows = tx.query("DELETE FROM profiles RETURNING user_id, idp, attributes, signed_in", &[]).await?;
    let mut logins: Vec<_> = rows.iter().filter_map(read).collect();
    logins.sort_by_key(|login| std::cmp::Reverse(login.signed_in));
    Ok(logins)
}
