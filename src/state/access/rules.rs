//! Rules on files and folders. Every change to them is logged.
//!
//! A grant that has ended keeps its row for a while, so that its name leads to nothing else.

use futures::TryStreamExt;

use super::changes;
use crate::base::time::now;
use crate::state::db::in_time;
use crate::state::value::FromValue;
use crate::state::{Db, Result, Row, Tx, Value};

const COLUMNS: &str = "object, subject, deny, level, scope, owner, granted_by, created, ends, \
                       mount, path, share_name, vacated, vacated_by, moved_to";
const NAME_KEPT_SECONDS: i64 = 30 * 86_400;
/// For how long a file's denials guard the name that it has left.
pub(super) const DENIAL_WAIT_SECONDS: i64 = 600;

#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default)]
pub(crate) struct StoredRule {
    pub(crate) object: String,
    pub(crate) subject: String,
    pub(crate) deny: bool,
    /// Empty if any column was unreadable.
    pub(crate) level: String,
    /// The id of the mount or home in which the rule was made.
    pub(crate) scope: String,
    /// Whose home that is; empty on other mounts.
    pub(crate) owner: String,
    pub(crate) granted_by: String,
    pub(crate) created: i64,
    pub(crate) ends: Option<i64>,
    /// That mount's path. Format version 1 did not record it.
    pub(crate) mount: String,
    /// The way from `scope` to the object, where it is spelled otherwise than in the id.
    pub(crate) path: String,
    /// Empty for a denial.
    pub(crate) share_name: String,
    /// When its file left this name, at which the rule now only waits for a successor.
    pub(crate) vacated: Option<i64>,
    pub(crate) vacated_by: String,
    /// Where that file went. Empty if it was deleted.
    pub(crate) moved_to: String,
}

impl StoredRule {
    /// Never fails, so that one bad row cannot stop a node. What may be a denial counts as one.
    fn read(row: Row) -> Self {
        fn column<T: FromValue + Default>(row: &Row, index: usize, is_sound: &mut bool) -> T {
            row.get(index).inspect_err(|_| *is_sound = false).unwrap_or_default()
        }
        let (is_sound, row) = (&mut row.get::<bool>(2).is_ok(), &row);
        let rule = Self {
            object: column(row, 0, is_sound),
            subject: column(row, 1, is_sound),
            deny: row.get(2).unwrap_or(true),
            level: column(row, 3, is_sound),
            scope: column(row, 4, is_sound),
            owner: column(row, 5, is_sound),
            granted_by: column(row, 6, is_sound),
            created: column(row, 7, is_sound),
            ends: column(row, 8, is_sound),
            mount: column(row, 9, is_sound),
            path: column(row, 10, is_sound),
            share_name: column(row, 11, is_sound),
            vacated: column(row, 12, is_sound),
            vacated_by: column(row, 13, is_sound),
            moved_to: column(row, 14, is_sound),
        };
        if *is_sound { rule } else { Self { level: String::new(), ..rule } }
    }

    fn into_values(self) -> Vec<Value> {
        vec![
            self.object.into(),
            self.subject.into(),
            self.deny.into(),
            self.level.into(),
            self.scope.into(),
            self.owner.into(),
            self.granted_by.into(),
            self.created.into(),
            self.ends.into(),
            self.mount.into(),
            self.path.into(),
            self.share_name.into(),
            self.vacated.into(),
            self.vacated_by.into(),
            self.moved_to.into(),
        ]
    }

    /// Whether it is on a file or folder, and has not ended.
    pub(crate) fn stands(&self) -> bool {
        self.vacated.is_none() && !self.has_ended()
    }

    /// Whether it counts in a decision.
    pub(crate) fn binds(&self) -> bool {
        !self.has_ended() && self.vacated.is_none_or(|since| self.deny && now() < since + DENIAL_WAIT_SECONDS)
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.ends.is_some_and(|ends| ends <= now())
    }

    /// The way from `scope` to the object.
    pub(crate) fn spelled_path(&self) -> &str {
        match self.object.strip_prefix(&self.scope) {
            Some(below) if self.path.is_empty() => below.trim_start_matches('/'),
            _ => &self.path,
        }
    }

    pub(crate) fn spelled(self, path: &str) -> Self {
        let rule = Self { path: String::new(), ..self };
        if rule.spelled_path() == path { rule } else { Self { path: path.into(), ..rule } }
    }

    /// What is left once it is taken back: a grant's hold on its name.
    pub(crate) fn ended(self) -> Option<Self> {
        let ends = Some(self.ends.unwrap_or(i64::MAX).min(now()));
        (!self.deny && !self.share_name.is_empty()).then_some(Self { ends, ..self })
    }
}

/// Hands over every rule, without holding them all.
pub(crate) async fn read_all(tx: &mut Tx, mut take: impl FnMut(StoredRule)) -> Result<()> {
    let sql = format!("SELECT {COLUMNS} FROM access_rules ORDER BY granted_by, share_name");
    let mut rows = tx.connection().stream(sql);
    while let Some(row) = in_time(rows.try_next()).await? {
        take(StoredRule::read(row));
    }
    Ok(())
}

/// What is now stored for the objects and subjects that changed after `known`.
pub(crate) async fn changed_since(tx: &mut Tx, known: i64) -> Result<Vec<StoredRule>> {
    let changed = "(object, subject) IN (SELECT object, subject FROM access_changes WHERE version > $1)";
    select(tx, changed, args![known]).await
}

pub(in crate::state) async fn select(
    tx: &mut Tx,
    condition: &str,
    arguments: &[Value],
) -> Result<Vec<StoredRule>> {
    let rows = tx.query(&format!("SELECT {COLUMNS} FROM access_rules WHERE {condition}"), arguments).await?;
    Ok(rows.into_iter().map(StoredRule::read).collect())
}

/// Removes rules, and returns them.
pub(in crate::state) async fn take(
    tx: &mut Tx,
    condition: &str,
    arguments: &[Value],
) -> Result<Vec<StoredRule>> {
    changes::note(tx, &format!("object, subject, '' FROM access_rules WHERE {condition}"), arguments).await?;
    let sql = format!("DELETE FROM access_rules WHERE {condition} RETURNING {COLUMNS}");
    Ok(tx.query(&sql, arguments).await?.into_iter().map(StoredRule::read).collect())
}

/// Takes rules back, and counts those that stood.
pub(in crate::state) async fn end(tx: &mut Tx, condition: &str, arguments: &[Value]) -> Result<u64> {
    let taken = take(tx, condition, arguments).await?;
    let count = taken.iter().filter(|rule| rule.stands()).count() as u64;
    put(tx, taken.into_iter().filter_map(StoredRule::ended).collect()).await.map(|()| count)
}

/// Stores rules, each in place of the one for the same object, subject and effect.
pub(crate) async fn put(tx: &mut Tx, rules: Vec<StoredRule>) -> Result<()> {
    if rules.is_empty() {
        return Ok(());
    }
    let version = changes::version_in(tx).await?;
    let logged =
        |rule: &StoredRule| vec![version.into(), (&rule.object).into(), (&rule.subject).into(), "".into()];
    tx.insert_rows("access_changes", rules.iter().map(logged).collect(), "").await?;
    let update: Vec<_> =
        COLUMNS.split(", ").skip(3).map(|column| format!("{column} = excluded.{column}")).collect();
    let on_conflict = format!("ON CONFLICT (object, subject, deny) DO UPDATE SET {}", update.join(", "));
    let rows = rules.into_iter().map(StoredRule::into_values).collect();
    tx.insert_rows(&format!("access_rules ({COLUMNS})"), rows, &on_conflict).await.map(drop)
}

/// Takes one rule back, and does not let it return to the name that its file has left.
pub(crate) async fn revoke(tx: &mut Tx, rule: &StoredRule) -> Result<()> {
    let key = args![&rule.object, &rule.subject, rule.deny];
    let same = "subject = $2 AND (deny <> 0) = ($3 <> 0)";
    end(tx, &format!("(object = $1 AND {same}) OR (moved_to = $1 AND {same})"), key).await.map(drop)
}

/// Takes back all rules that name a subject.
pub(crate) async fn end_for(tx: &mut Tx, subject: &str) -> Result<u64> {
    end(tx, "subject = $1", args![subject]).await
}

pub(crate) async fn denies(tx: &mut Tx, subject: &str) -> Result<bool> {
    Ok(select(tx, "subject = $1 AND deny <> 0", args![subject]).await?.iter().any(StoredRule::binds))
}

/// Makes room among one person's rules in a scope. Returns how many went.
pub(crate) async fn drop_ended(tx: &mut Tx, scope: &str, granted_by: &str) -> Result<usize> {
    let ended = "scope = $1 AND granted_by = $2 AND (vacated IS NOT NULL OR ends <= $3)";
    Ok(take(tx, ended, args![scope, granted_by, now()]).await?.len())
}

/// Drops the rows that no longer bind, wait or keep a name.
pub(crate) async fn sweep(db: &Db) -> Result<()> {
    let spent = "ends < $1 OR vacated < $1 OR (vacated < $2 AND deny <> 0)";
    let times = args![now() - NAME_KEPT_SECONDS, now() - DENIAL_WAIT_SECONDS];
    if db.query(&format!("SELECT 1 FROM access_rules WHERE {spent} LIMIT 1"), times).await?.is_empty() {
        return Ok(());
    }
    let mut tx = changes::begin(db).await?;
    take(&mut tx, spent, times).await?;
    tx.commit().await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    #[tokio::test]
    async fn a_sweep_drops_only_what_is_spent_and_a_shortened_log_shows_its_gap() {
        let (_folder, databases) = both_databases().await;
        let (long_ago, lately) = (Some(now() - NAME_KEPT_SECONDS - 1), Some(now() - DENIAL_WAIT_SECONDS - 1));
        let rules = [
            ("kept: stands", true, None, None),
            ("kept: guards a name", true, None, Some(now())),
            ("kept: holds an ended share's name", false, lately, None),
            ("kept: holds a deleted file's name", false, None, lately),
            ("spent: denial", true, None, lately),
            ("spent: ended", false, long_ago, None),
            ("spent: vacated", false, None, long_ago),
        ];
        let rule = |(object, deny, ends, vacated): (&str, _, _, _)| StoredRule {
            object: object.into(),
            deny,
            ends,
            vacated,
            ..StoredRule::default()
        };
        for db in &databases {
            let mut tx = changes::begin(db).await.unwrap();
            put(&mut tx, rules.map(rule).into()).await.unwrap();
            tx.commit().await.unwrap();
            sweep(db).await.unwrap();
            changes::forget_up_to(db, 1).await.unwrap();

            let mut tx = db.snapshot().await.unwrap();
            let left = select(&mut tx, "1 = 1", &[]).await.unwrap();
            assert!(left.len() == 4 && left.iter().all(|rule| rule.object.starts_with("kept")), "{left:?}");
            assert_eq!(changes::between(&mut tx, 1, 2).await.unwrap().unwrap().rules.len(), 3);
            assert!(changes::between(&mut tx, 0, 2).await.unwrap().is_none());
        }
    }
}
