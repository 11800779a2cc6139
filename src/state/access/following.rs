//! How rules follow their files through DELETE, MOVE and replacement.
//!
//! Editors save by renaming a file away, or deleting it, and putting a new one in its place. So a file's
//! rules also wait at the name that it leaves, and return when a successor arrives soon enough.

use std::collections::{HashMap, HashSet};

use super::changes::announce;
use super::rules::{self, StoredRule};
use crate::base::time::now;
use crate::state::objects::{IN_TREE, MAX_ID_BYTES, is_below, tree};
use crate::state::{Db, Result, Tx, Value};

/// Short, since a new file that is no editor's work would be shared unasked.
const GRANT_WAIT_SECONDS: i64 = 60;

/// Where an object goes.
#[derive(Default)]
pub(crate) struct Destination<'a> {
    pub(crate) id: &'a str,
    /// Below its mount or home, as it is spelled.
    pub(crate) path: &'a str,
    /// These three are as in a rule that is made there.
    pub(crate) scope: &'a str,
    pub(crate) owner: &'a str,
    pub(crate) mount: String,
}

/// How a file comes to a name at which rules may wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ArrivalKind {
    /// It is about to be written, which may yet fail.
    Announced,
    Written,
    /// By renaming a new file, or the name's own backup, that has no grants of its own.
    Draft,
    /// In a way that is no editor's.
    Otherwise,
}

pub(crate) struct Successor<'a> {
    pub(crate) object: &'a str,
    pub(crate) coming: ArrivalKind,
    pub(crate) by: &'a str,
    /// When its request began.
    pub(crate) began: i64,
}

impl StoredRule {
    /// This rule after its tree went from `from` to `to`. None if that leaves its scope, where
    /// whoever made it may have no say, or if no object can have so long an id. A denial also
    /// follows within a mount that holds its own.
    pub(crate) fn followed(&self, from: &str, to: &Destination) -> Option<Self> {
        let inside = self.object.strip_prefix(from)?;
        let mut rule = Self { object: format!("{}{inside}", to.id), ..self.clone() };
        if !is_below(&rule.object, &rule.scope) && rule.deny && is_below(from, to.scope) {
            (rule.scope, rule.owner, rule.mount) = (to.scope.into(), to.owner.into(), to.mount.clone());
        }
        if !is_below(&rule.object, &rule.scope) || rule.object.len() > MAX_ID_BYTES {
            return None;
        }
        // Each name is spelled as in the old path, or else the new one, or else the id.
        let old_names = self.spelled_path().rsplit('/').filter(|name| !name.is_empty());
        let depth = inside.matches('/').count();
        let mut names: Vec<_> = rule.object[rule.scope.len() + 1..].rsplit('/').collect();
        names.iter_mut().take(depth).zip(old_names).for_each(|(name, spelled)| *name = spelled);
        names.iter_mut().skip(depth).zip(to.path.rsplit('/')).for_each(|(name, spelled)| *name = spelled);
        names.reverse();
        let path = names.join("/");
        Some(rule.spelled(&path))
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

    fn left_behind(self, by: &str, moved_to: &str) -> Self {
        match self.stands() {
            true => Self { vacated: Some(now()), vacated_by: by.into(), moved_to: moved_to.into(), ..self },
            false => self,
        }
    }

    fn returns_to(&self, successor: &Successor) -> bool {
        let is_a_save = match successor.coming {
            ArrivalKind::Draft => true,
            ArrivalKind::Written => !self.moved_to.is_empty(),
            ArrivalKind::Announced | ArrivalKind::Otherwise => false,
        };
        self.deny || (is_a_save && self.vacated_by == successor.by)
    }
}

/// Stores rules beside those that `condition` selects, of which none is weakened or shortened.
pub(in crate::state) async fn merge(
    tx: &mut Tx,
    arriving: Vec<StoredRule>,
    condition: &str,
    arguments: &[Value],
) -> Result<()> {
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
pub(crate) async fn arrive(tx: &mut Tx, arriving: Vec<StoredRule>, top: &str) -> Result<()> {
    merge(tx, arriving, IN_TREE, &tree(top)).await
}

/// What a DELETE or MOVE takes away.
pub(crate) struct Departure<'a> {
    pub(crate) object: &'a str,
    pub(crate) is_file: bool,
    pub(crate) by: &'a str,
}

/// Follows an object and everything below it to a new id: its denials, and `with_grants` those too.
pub(crate) async fn moved(
    tx: &mut Tx,
    from: &Departure<'_>,
    to: &Destination<'_>,
    with_grants: bool,
) -> Result<()> {
    let top = tree(from.object);
    if !begin_if_any(tx, IN_TREE, &top).await? {
        return Ok(());
    }
    // A rule waits only at the last name that its file has left.
    rules::take(tx, &IN_TREE.replace("object", "moved_to"), &top).await?;
    let (mut arriving, mut left) = (Vec::new(), Vec::new());
    for rule in rules::take(tx, IN_TREE, &top).await? {
        let followed = rule.followed(from.object, to);
        let moved_to = if followed.is_some() { to.id } else { "" };
        // What only waits at a file's name, or keeps a share's name, is not that file's.
        let followed = followed.filter(|rule| (rule.deny || with_grants) && (rule.stands() || !from.is_file));
        if from.is_file {
            left.push(rule.left_behind(from.by, moved_to));
        } else if followed.is_none() {
            left.extend(rule.ended());
        }
        arriving.extend(followed);
    }
    rules::put(tx, left).await?;
    arrive(tx, arriving, to.id).await
}

pub(crate) async fn deleted(tx: &mut Tx, gone: &Departure<'_>) -> Result<()> {
    let top = tree(gone.object);
    if !begin_if_any(tx, IN_TREE, &top).await? {
        return Ok(());
    }
    if !gone.is_file {
        return rules::end(tx, IN_TREE, &top).await.map(drop);
    }
    let taken = rules::take(tx, IN_TREE, &top).await?;
    rules::put(tx, taken.into_iter().map(|rule| rule.left_behind(gone.by, "")).collect()).await
}

/// Ends the grants below an object that was replaced, and with `with_top` those on it. They were made
/// for other files. Denials stay.
pub(crate) async fn replaced(tx: &mut Tx, object: &str, with_top: bool) -> Result<()> {
    let grants = format!("{IN_TREE} AND deny = 0 AND (object <> $1 OR $4 = 1)");
    let arguments = [&tree(object)[..], &[with_top.into()]].concat();
    if begin_if_any(tx, &grants, &arguments).await? {
        rules::end(tx, &grants, &arguments).await?;
    }
    Ok(())
}

const WAITING: &str =
    "object = $1 AND (ends IS NULL OR ends > $2) AND (deny <> 0 AND vacated > $3 OR vacated > $4)";

impl Successor<'_> {
    fn arguments(&self) -> [Value; 4] {
        let grants =
            if self.coming == ArrivalKind::Announced { i64::MAX } else { self.began - GRANT_WAIT_SECONDS };
        [self.object.into(), now().into(), (self.began - rules::DENIAL_WAIT_SECONDS).into(), grants.into()]
    }

    pub(crate) async fn is_awaited(&self, db: &Db) -> Result<bool> {
        let sql = format!("SELECT 1 FROM access_rules WHERE {WAITING} LIMIT 1");
        Ok(!db.query(&sql, &self.arguments()).await?.is_empty())
    }

    /// Takes the denials that wait at its name. The grants leave the old file for it if this is a save,
    /// and otherwise wait no longer.
    pub(crate) async fn arrive(&self, tx: &mut Tx) -> Result<()> {
        if !begin_if_any(tx, WAITING, &self.arguments()).await? {
            return Ok(());
        }
        let waiting = rules::select(tx, WAITING, &self.arguments()).await?;
        let (mut returning, passed): (Vec<_>, Vec<_>) =
            waiting.into_iter().partition(|rule| rule.returns_to(self));
        let leaving: HashSet<_> = returning
            .iter()
            .filter(|rule| !rule.deny)
            .map(|rule| (&rule.moved_to, &rule.subject, &rule.share_name))
            .collect();
        for old_file in leaving.iter().map(|key| key.0).collect::<HashSet<_>>() {
            let mut others = rules::take(tx, "object = $1 AND deny = 0", args![old_file]).await?;
            others.retain(|rule| !leaving.contains(&(&rule.object, &rule.subject, &rule.share_name)));
            rules::put(tx, others).await?;
        }
        for rule in &mut returning {
            (rule.vacated, rule.vacated_by, rule.moved_to) = Default::default();
        }
        returning.extend(passed.into_iter().filter_map(StoredRule::ended));
        rules::put(tx, returning).await
    }
}

/// Most operations touch no rule, and then need not wait for other changes.
async fn begin_if_any(tx: &mut Tx, condition: &str, arguments: &[Value]) -> Result<bool> {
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

    fn folder(object: &str) -> Departure<'_> {
        Departure { object, is_file: false, by: "" }
    }

    async fn after_move(db: &Db, rules: &[StoredRule], from: &str, to: &str) -> Vec<StoredRule> {
        let mut tx = changes::begin(db).await.unwrap();
        deleted(&mut tx, &folder("s")).await.unwrap();
        rules::put(&mut tx, rules.to_vec()).await.unwrap();
        tx.commit().await.unwrap();
        let before = changes::version(db).await.unwrap();
        let mut tx = db.transaction("test").await.unwrap();
        let to = Destination {
            id: to,
            path: to.rsplit('/').next().unwrap(),
            scope: to.rsplit_once('/').unwrap().0,
            ..Destination::default()
        };
        moved(&mut tx, &folder(from), &to, true).await.unwrap();
        moved(&mut tx, &folder(from), &to, true).await.unwrap();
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
            assert_eq!(
                rule.followed("s/home/a", &Destination { id, path, ..Destination::default() })
                    .unwrap()
                    .spelled_path(),
                spelled
            );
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
                Successor { object: "s/home/a", coming: ArrivalKind::Draft, by: "", began: now() }
                    .arrive(&mut tx)
                    .await
                    .unwrap();
                let all = rules::select(&mut tx, "1 = 1", &[]).await.unwrap();
                assert_eq!(all.iter().filter(|rule| rule.binds()).count(), returned, "{waited}");
            }
        }
    }
}
