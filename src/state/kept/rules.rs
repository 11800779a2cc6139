//! The access rules that bore on files when they were kept. Rules end and move, and must not uncover those.

use std::collections::{BTreeSet, HashMap};

use crate::base::secret::fingerprint;
use crate::base::time::now;
use crate::state::access::rules::{self, StoredRule};
use crate::state::objects::{Arguments, IN_TREE, lineage, tree};
use crate::state::{Db, DbError, Result, Row};

/// Saves the rules on, above and below an object. Returns their id, which is empty if there are none.
pub(crate) async fn snapshot(db: &Db, scope: &str, object: &str) -> Result<String> {
    let mut arguments = Arguments(tree(object).into());
    let condition = format!("{IN_TREE} OR object IN ({})", arguments.add_all(lineage(object)));
    let found = rules::select(&mut db.snapshot().await?, &condition, &arguments.0).await?;
    save(db, scope, found).await
}

/// For files whose rules nobody saved: no grant counts, and every denial that bears on the scope does.
pub(crate) async fn strictest(db: &Db, scope: &str) -> Result<String> {
    let mut arguments = Arguments(tree(scope).into());
    let condition = format!("deny <> 0 AND ({IN_TREE} OR object IN ({}))", arguments.add_all(lineage(scope)));
    let denials = rules::select(&mut db.snapshot().await?, &condition, &arguments.0).await?;
    save(db, scope, denials.into_iter().map(|rule| StoredRule { object: scope.into(), ..rule }).collect())
        .await
}

async fn save(db: &Db, scope: &str, mut rules: Vec<StoredRule>) -> Result<String> {
    rules.retain(StoredRule::binds);
    if rules.is_empty() {
        return Ok(String::new());
    }
    rules.sort_by(|a, b| (&a.object, &a.subject, a.deny).cmp(&(&b.object, &b.subject, b.deny)));
    let json = serde_json::json!(rules).to_string();
    let id = fingerprint([scope, &json].concat());
    let sql = "INSERT INTO kept_rules (id, scope, rules, used) VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO UPDATE SET used = $4";
    db.execute(sql, args![&id, scope, json, now()]).await.map(|_| id)
}

pub(crate) async fn load(db: &Db, ids: BTreeSet<&String>) -> Result<HashMap<String, Vec<StoredRule>>> {
    let ids: Vec<_> = ids.into_iter().filter(|id| !id.is_empty()).cloned().collect();
    let read = |row: &Row| {
        let rules = serde_json::from_str(&row.get::<String>(1)?);
        Ok((row.get(0)?, rules.map_err(|error| DbError::new(format!("kept rules: {error}")))?))
    };
    db.query_each("SELECT id, rules FROM kept_rules WHERE id IN ({})", &ids).await?.iter().map(read).collect()
}
