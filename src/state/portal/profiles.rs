//! What each user's last browser login said.

use std::collections::BTreeMap;

use crate::state::{Db, DbError};

#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Profile {
    pub(crate) user_id: String,
    pub(crate) idp: String,
    pub(crate) attributes: BTreeMap<String, Vec<String>>,
    pub(crate) signed_in: i64,
}

pub(crate) async fn put(db: &Db, profile: &Profile) -> Result<(), DbError> {
    let sql = "INSERT INTO profiles (user_id, idp, attributes, signed_in) VALUES ($1, $2, $3, $4)
               ON CONFLICT (user_id) DO UPDATE SET idp = $2, attributes = $3, signed_in = $4";
    let attributes = serde_json::json!(profile.attributes).to_string();
    let values =
        [(&profile.user_id).into(), (&profile.idp).into(), attributes.into(), profile.signed_in.into()];
    db.execute(sql, &values).await.map(drop)
}

pub(crate) async fn find(db: &Db, user_id: &str) -> Result<Option<Profile>, DbError> {
    let rows = db
        .query("SELECT idp, attributes, signed_in FROM profiles WHERE user_id = $1", &[user_id.into()])
        .await?;
    let Some(row) = rows.first() else { return Ok(None) };
    let attributes = serde_json::from_str(&row.get::<String>(1)?)
        .map_err(|error| DbError::new(format!("the attributes of {user_id} are unreadable: {error}")))?;
    Ok(Some(Profile { user_id: user_id.to_owned(), idp: row.get(0)?, attributes, signed_in: row.get(2)? }))
}
