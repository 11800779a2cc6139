//! Denials that were made or lifted after files were kept.

use super::moves::Tenure;
use crate::state::access::rules::StoredRule;
use crate::state::{Db, DbError, Result, Row, Tx};

pub(crate) struct KeptDenial {
    /// On the name that its object had. It has ended if it was lifted.
    pub(crate) rule: StoredRule,
    pub(crate) since: i64,
    pub(crate) until: i64,
}

/// `names` are those that the rule's object has had in `scope`.
pub(crate) async fn note(tx: &mut Tx, scope: &str, rule: &StoredRule, names: &[Tenure]) -> Result<()> {
    let sql = "INSERT INTO kept_denials (object, subject, created, since, until, scope, rule) VALUES ($1, $2, $3, $4, $5, $6, $7)
        ON CONFLICT (object, subject, created, since) DO UPDATE SET until = $5, rule = $7";
    for Tenure { object, since, until } in names {
        let json = serde_json::json!(StoredRule { object: object.clone(), ..rule.clone() }).to_string();
        tx.execute(sql, args![object, &rule.subject, rule.created, *since, *until, scope, json]).await?;
    }
    Ok(())
}

pub(crate) async fn in_scopes(db: &Db, mut scopes: Vec<String>) -> Result<Vec<KeptDenial>> {
    scopes.dedup();
    let read = |row: &Row| {
        let rule = serde_json::from_str(&row.get::<String>(0)?)
            .map_err(|error| DbError::new(format!("kept denials: {error}")))?;
        Ok(KeptDenial { rule, since: row.get(1)?, until: row.get(2)? })
    };
    db.query_each("SELECT rule, since, until FROM kept_denials WHERE scope IN ({})", &scopes)
        .await?
        .iter()
        .map(read)
        .collect()
}
