//! How rules follow their files through DELETE, MOVE and replacement.
//!
//! Editors save by renaming a file away, or deleting it, and putting a new one in its place. So a file's
//! rules also wait at the name that it leaves, and return when a successor arrives soon enough.

use std::collections::HashMap;

use super::changes::announce;
use super::rules::{self, StoredRule};
use crate::base::time::now;
use crate::state::objects::{IN_TREE, MAX_ID_BYTES, is_below, tree};
use crate::state::{Db, DbError, Tx, Value};

/// Short, since a new file that is no editor's work would be shared unasked.
const GRANT_WAIT_SECONDS: i64 = 60;

/// Where an object goes.
pub(crate) struct Destination<'a> {
    pub(crate) id: &'a str,
    /// Below its mount or home, as it is spelled.
    pub(crate) path: &'a str,
}

impl StoredRule {
    /// This rule after its tree went from `from` to `to`. None if that leaves its scope, where
    /// whoever made it may have no say, or if no object can have so long an id.
    pub(crate) fn followed(&self, from: &str, to: &Destination) -> Option<Self> {
        let inside = self.object.strip_prefix(from)?;
        let object = format!("{}{inside}", to.id);
        if !is_below(&object, &self.scope) || object.len() > MAX_ID_BYTES {
            return None;
        }
        // The last names keep their spelling, and any that the new path does not reach are as in the id.
        let new_names = to.path.rsplit('/');
        let names = self.spelled_path().rsplit('/').take(inside.matches('/').count()).chain(new_names);
        let in_id: Vec<_> = object[self.scope.len() + 1..].rsplit('/').collect();
        let mut names: Vec<_> = names.take(in_id.len()).collect();
        names.extend(&in_id[names.len()..]);
        names.reverse();
        let path = names.join("/");
        Some(Self { object, ..self.clone() }.spelled(&path))
    }

    /// Of two rules for one object, subject and effect: this grant, or the stricter terms of two denials.
    fn joined(self, arriving: Self) -> Self {
        match (self.stands(), arriving.stands()) {
            (true, true) if self.deny => Self {
                // A level that is unreadable denies the most.
                level: [self.level, arriving.level]
                    .into_iter()
                    .min_by_key(|level| ["read", "write", "manage"].iter().position(|known| known == level))
                    .unwrap_or_default(),
                ends: self.ends.zip(arriving.ends).map(|(own, other)| own.max(other)),
                ..self
            },
            (false, true) => arriving,
            _ => self,
        }
    }

    fn left_behind(self, deleted: bool) -> Self {
        if self.vacated.is_some() { self } else { Self { vacated: Some(now()), deleted, ..self } }
    }
}

/// Stores rules beside those that `condition` selects, of which none is weakened or shortened.
pub(in crate::state) async fn merge(
    tx: &mut Tx,
    arriving: Vec<StoredRule>,
    condition: &str,
    arguments: &[Value],
) -> Result<(), DbError> {
    let key = |rule: &StoredRule| (rule.object.clone(), rule.subject.clone(), rule.deny);
    let mut present: HashMap<_, _> =
        rules::select(tx, condition, arguments).await?.into_iter().map(|rule| (key(&rule), rule)).collect();
    let joined = arriving.into_iter().map(|rule| match present.remove(&key(&rule)) {
        Some(own) => own.joined(rule),
        None => rule,
    });
    rules::put(tx, joined.collect()).await
}

/// Adds rules to a tree, whose own stay.
pub(crate) async fn arrive(tx: &mut Tx, arriving: Vec<StoredRule>, top: &str) -> Result<(), DbError> {
    merge(tx, arriving, IN_TREE, &tree(top)).await
}

/// Follows an object and everything below it to a new id.
pub(crate) async fn moved(
    tx: &mut Tx,
    from: &str,
    to: &Destination<'_>,
    is_file: bool,
) -> Result<(), DbError> {
    if !begin_if_any(tx, IN_TREE, &tree(from)).await? {
        return Ok(());
    }
    let (mut arriving, mut left) = (Vec::new(), Vec::new());
    for rule in rules::take(tx, IN_TREE, &tree(from)).await? {
        let followed = rule.followed(from, to);
        if is_file {
            left.push(rule.left_behind(followed.is_none()));
        } else if followed.is_none() {
            left.extend(rule.ended());
        }
        // What waits at a file's name is not that file's.
        arriving.extend(followed.filter(|rule| !is_file || rule.stands()));
    }
    rules::put(tx, left).await?;
    arrive(tx, arriving, to.id).await
}

pub(crate) async fn deleted(tx: &mut Tx, object: &str, is_file: bool) -> Result<(), DbError> {
    if !begin_if_any(tx, IN_TREE, &tree(object)).await? {
        return Ok(());
    }
    if !is_file {
        return rules::end(tx, IN_TREE, &tree(object)).await.map(drop);
    }
    let taken = rules::take(tx, IN_TREE, &tree(object)).await?;
    rules::put(tx, taken.into_iter().map(|rule| rule.left_behind(true)).collect()).await
}

/// Ends the grants below an object that was replaced, and with `with_top` those on it. They were made
/// for other files. Denials stay.
pub(crate) async fn replaced(tx: &mut Tx, object: &str, with_top: bool) -> Result<(), DbError> {
    let grants = format!("{IN_TREE} AND deny = 0 AND (object <> $1 OR $4 = 1)");
    let arguments = [&tree(object)[..], &[with_top.into()]].concat();
    if begin_if_any(tx, &grants, &arguments).await? {
        rules::end(tx, &grants, &arguments).await?;
    }
    Ok(())
}

/// Denials wait for any successor. The grants of a deleted file wait only for one that is renamed to it.
const WAITING: &str =
    "object = $1 AND (deny <> 0 AND vacated > $2 OR deny = 0 AND vacated > $3 AND (deleted = 0 OR $4 = 1))";

fn waiting(object: &str, by_rename: bool) -> [Value; 4] {
    let [denials, grants] =
        [rules::DENIAL_WAIT_SECONDS, GRANT_WAIT_SECONDS].map(|wait| (now() - wait).into());
    [object.into(), denials, grants, by_rename.into()]
}

pub(crate) async fn awaits_successor(db: &Db, object: &str) -> Result<bool, DbError> {
    let sql = format!("SELECT 1 FROM access_rules WHERE {WAITING} LIMIT 1");
    Ok(!db.query(&sql, &waiting(object, false)).await?.is_empty())
}

/// Gives a new file the rules that wait at its name. The grants among them leave the old file.
pub(crate) async fn succeeded(tx: &mut Tx, object: &str, by_rename: bool) -> Result<(), DbError> {
    let arguments = waiting(object, by_rename);
    if !begin_if_any(tx, WAITING, &arguments).await? {
        return Ok(());
    }
    let mut returning = rules::select(tx, WAITING, &arguments).await?;
    returning.retain(|rule| !rule.has_ended());
    for rule in &mut returning {
        rules::take_twins(tx, rule).await?;
        (rule.vacated, rule.deleted) = (None, false);
    }
    rules::put(tx, returning).await
}

/// Most operations touch no rule, and then need not wait for other changes.
async fn begin_if_any(tx: &mut Tx, condition: &str, arguments: &[Value]) -> Result<bool, DbError> {
    if tx.query(&format!("SELECT 1 FROM access_rules WHERE {condition} LIMIT 1"), arguments).await?.is_empty()
    {
        return Ok(false);
    }
    announce(tx).await.map(|()| true)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::access::changes;
    use crate::state::testing::both_databases;

    fn denial(object: &str, level: &str, ends: Option<i64>) -> StoredRule {
        let (object, subject, level, scope) = (object.into(), "*".into(), level.into(), "s/home".into());
        StoredRule { object, subject, deny: true, level, scope, ends, ..StoredRule::default() }
    }

    async fn after_move(db: &Db, rules: &[StoredRule], from: &str, to: &str) -> Vec<StoredRule> {
        let mut tx = changes::begin(db).await.unwrap();
        deleted(&mut tx, "s", false).await.unwrap();
        rules::put(&mut tx, rules.to_vec()).await.unwrap();
        tx.commit().await.unwrap();
        let before = changes::version(db).await.unwrap();
        let mut tx = db.transaction("test").await.unwrap();
        let to = Destination { id: to, path: to.rsplit('/').next().unwrap() };
        moved(&mut tx, from, &to, false).await.unwrap();
        moved(&mut tx, from, &to, false).await.unwrap();
        let all = rules::select(&mut tx, "1 = 1 ORDER BY object", &[]).await.unwrap();
        tx.commit().await.unwrap();
        assert_eq!(changes::version(db).await.unwrap(), before + 1);
        all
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

    #[test]
    fn a_path_keeps_its_spelling_through_a_move() {
        let rule = denial("s/home/a/\u{3A9}", "read", None).spelled("a/\u{2126}");
        for (id, path, spelled) in [
            ("s/home/b/K", "b/\u{212A}", "b/\u{212A}/\u{2126}"),
            ("s/home/b/c", "c", "b/c/\u{2126}"),
            ("s/home/c", "home/c", "c/\u{2126}"),
        ] {
            assert_eq!(rule.followed("s/home/a", &Destination { id, path }).unwrap().spelled_path(), spelled);
        }
    }

    #[tokio::test]
    async fn rules_wait_at_a_name_for_a_limited_time() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            for (waited, returned) in [(0, 2), (GRANT_WAIT_SECONDS, 1), (rules::DENIAL_WAIT_SECONDS, 0)] {
                let denial = StoredRule { vacated: Some(now() - waited), ..denial("s/home/a", "read", None) };
                let mut tx = changes::begin(db).await.unwrap();
                rules::put(&mut tx, vec![StoredRule { deny: false, ..denial.clone() }, denial])
                    .await
                    .unwrap();
                succeeded(&mut tx, "s/home/a", false).await.unwrap();
                let all = rules::select(&mut tx, "1 = 1", &[]).await.unwrap();
                assert_eq!(all.iter().filter(|rule| rule.binds()).count(), returned, "{waited}");
            }
        }
    }
}
