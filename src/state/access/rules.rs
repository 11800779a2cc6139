//! Rules on files and folders.

use super::{announce_change, number};
use crate::base::time::now;
use crate::state::objects::{IN_TREE, MAX_ID_BYTES, is_below, tree};
use crate::state::{Db, DbError, Row, Tx, Value};

const COLUMNS: &str = "object, subject, deny, level, scope, owner, granted_by, created, ends";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredRule {
    pub(crate) object: String,
    pub(crate) subject: String,
    pub(crate) deny: bool,
    pub(crate) level: String,
    /// The id of the mount or home in which the rule was made.
    pub(crate) scope: String,
    /// Whose home that is; empty on other mounts.
    pub(crate) owner: String,
    pub(crate) granted_by: String,
    pub(crate) created: i64,
    pub(crate) ends: Option<i64>,
}

impl StoredRule {
    fn read(row: &Row) -> Result<Self, DbError> {
        Ok(Self {
            object: row.get(0)?,
            subject: row.get(1)?,
            deny: row.get(2)?,
            level: row.get(3)?,
            scope: row.get(4)?,
            owner: row.get(5)?,
            granted_by: row.get(6)?,
            created: row.get(7)?,
            ends: row.get(8)?,
        })
    }

    fn values(&self) -> [Value; 9] {
        [
            (&self.object).into(),
            (&self.subject).into(),
            self.deny.into(),
            (&self.level).into(),
            (&self.scope).into(),
            (&self.owner).into(),
            (&self.granted_by).into(),
            self.created.into(),
            self.ends.into(),
        ]
    }

    /// This rule after its tree went from `from` to `to`. None if that leaves its scope, where
    /// whoever made it may have no say, or if no object can have so long an id.
    pub(crate) fn followed(&self, from: &str, to: &str) -> Option<Self> {
        let object = format!("{to}{}", self.object.strip_prefix(from)?);
        (is_below(&object, &self.scope) && object.len() <= MAX_ID_BYTES)
            .then(|| Self { object, ..self.clone() })
    }
}

/// Oldest first.
pub(crate) async fn all(db: &Db) -> Result<Vec<StoredRule>, DbError> {
    let sql = format!(
        "SELECT {COLUMNS} FROM access_rules WHERE ends IS NULL OR ends > $1 ORDER BY created, object, subject"
    );
    db.query(&sql, &[now().into()]).await?.iter().map(StoredRule::read).collect()
}

/// Drops the scope's rules that have ended, and counts the rest.
pub(crate) async fn count_live(tx: &mut Tx, scope: &str) -> Result<i64, DbError> {
    tx.execute("DELETE FROM access_rules WHERE scope = $1 AND ends <= $2", &[scope.into(), now().into()])
        .await?;
    number(&tx.query("SELECT COUNT(*) FROM access_rules WHERE scope = $1", &[scope.into()]).await?)
}

/// Adds a rule, or changes the right and end of the one for the same object, subject and effect.
pub(crate) async fn put(tx: &mut Tx, rule: &StoredRule) -> Result<(), DbError> {
    insert(tx, rule, "level = excluded.level, ends = excluded.ends").await
}

/// As `put`, but a rule that is already there is neither weakened nor shortened.
pub(crate) async fn merge(tx: &mut Tx, rule: &StoredRule) -> Result<(), DbError> {
    let update = "
        level = CASE WHEN excluded.deny = 0 OR access_rules.level = 'read' OR excluded.level = 'manage'
                THEN access_rules.level ELSE excluded.level END,
        ends = CASE WHEN excluded.deny = 1 AND (excluded.ends IS NULL OR excluded.ends > access_rules.ends)
               THEN excluded.ends ELSE access_rules.ends END";
    insert(tx, rule, update).await
}

async fn insert(tx: &mut Tx, rule: &StoredRule, on_conflict: &str) -> Result<(), DbError> {
    let sql = format!(
        "INSERT INTO access_rules ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
         ON CONFLICT (object, subject, deny) DO UPDATE SET {on_conflict}"
    );
    tx.execute(&sql, &rule.values()).await.map(drop)
}

/// Whether there was such a rule.
pub(crate) async fn remove(tx: &mut Tx, object: &str, subject: &str, deny: bool) -> Result<bool, DbError> {
    let sql = "DELETE FROM access_rules WHERE object = $1 AND subject = $2 AND deny = $3";
    Ok(tx.execute(sql, &[object.into(), subject.into(), deny.into()]).await? > 0)
}

pub(crate) async fn remove_subject(tx: &mut Tx, subject: &str) -> Result<(), DbError> {
    tx.execute("DELETE FROM access_rules WHERE subject = $1", &[subject.into()]).await.map(drop)
}

/// Follows an object and everything below it to a new id, where the target's own rules stay.
/// Repeating it changes nothing.
pub(crate) async fn moved(tx: &mut Tx, from: &str, to: &str) -> Result<(), DbError> {
    for rule in take_tree(tx, from).await?.iter().filter_map(|rule| rule.followed(from, to)) {
        merge(tx, &rule).await?;
    }
    Ok(())
}

/// Forgets an object and everything below it.
pub(crate) async fn deleted(tx: &mut Tx, object: &str) -> Result<(), DbError> {
    take_tree(tx, object).await.map(drop)
}

async fn take_tree(tx: &mut Tx, top: &str) -> Result<Vec<StoredRule>, DbError> {
    let any = format!("SELECT 1 FROM access_rules WHERE {IN_TREE} LIMIT 1");
    if tx.query(&any, &tree(top)).await?.is_empty() {
        return Ok(Vec::new());
    }
    announce_change(tx).await?;
    let take = format!("DELETE FROM access_rules WHERE {IN_TREE} RETURNING {COLUMNS}");
    tx.query(&take, &tree(top)).await?.iter().map(StoredRule::read).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::access::{begin_change, version};
    use crate::state::testing::both_databases;

    fn denial(object: &str, level: &str, ends: Option<i64>) -> StoredRule {
        StoredRule {
            object: object.into(),
            subject: "*".into(),
            deny: true,
            level: level.into(),
            scope: "s/home".into(),
            owner: String::new(),
            granted_by: "a@a.example".into(),
            created: 1,
            ends,
        }
    }

    async fn after_move(db: &Db, rules: &[StoredRule], from: &str, to: &str) -> Vec<StoredRule> {
        let mut tx = begin_change(db).await.unwrap();
        deleted(&mut tx, "s").await.unwrap();
        for rule in rules {
            put(&mut tx, rule).await.unwrap();
        }
        tx.commit().await.unwrap();
        let before = version(db).await.unwrap();
        let mut tx = db.transaction("test").await.unwrap();
        moved(&mut tx, from, to).await.unwrap();
        moved(&mut tx, from, to).await.unwrap();
        tx.commit().await.unwrap();
        assert_eq!(version(db).await.unwrap(), before + 1);
        all(db).await.unwrap()
    }

    #[tokio::test]
    async fn rules_follow_a_move_within_their_scope_only() {
        let (_folder, databases) = both_databases().await;
        let on = |objects: &[&str]| objects.iter().map(|at| denial(at, "read", None)).collect::<Vec<_>>();
        for db in &databases {
            let rules = on(&["s/home/a", "s/home/a.txt", "s/home/a/ä", "s/home/a0"]);
            let renamed = on(&["s/home/a.txt", "s/home/a0", "s/home/b", "s/home/b/ä"]);
            assert_eq!(after_move(db, &rules, "s/home/a", "s/home/b").await, renamed);
            assert_eq!(after_move(db, &rules, "s/home/a", "s/home2/a").await, renamed[..2]);
        }
    }

    #[tokio::test]
    async fn of_two_denials_that_meet_the_stricter_stays() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            let rules = [denial("s/home/a", "write", None), denial("s/home/b", "read", Some(i64::MAX))];
            for (from, to) in [("s/home/a", "s/home/b"), ("s/home/b", "s/home/a")] {
                assert_eq!(after_move(db, &rules, from, to).await, [denial(to, "read", None)]);
            }
        }
    }
}
