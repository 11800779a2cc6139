//! WebDAV locks.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;

use super::objects::{self, Arguments};
use super::{Db, Result, Row, Value, number};
use crate::base::time::{milliseconds, seconds};

pub(super) const COLUMNS: &str = "object, token, user_id, owner, shared, deep, timeout, expires";
const TOKENS_PER_STATEMENT: usize = 500;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Lock {
    pub(crate) object: String,
    pub(crate) token: String,
    pub(crate) user_id: String,
    /// The client's `DAV:owner` element, or nothing.
    pub(crate) owner: String,
    pub(crate) shared: bool,
    pub(crate) deep: bool,
    pub(crate) timeout: Duration,
    pub(crate) expires: SystemTime,
}

impl Lock {
    pub(crate) fn covers(&self, object: &str) -> bool {
        self.object == object || (self.deep && objects::is_below(object, &self.object))
    }

    pub(crate) fn lies_in(&self, tree: &str) -> bool {
        self.object == tree || objects::is_below(&self.object, tree)
    }

    pub(crate) fn remaining(&self) -> Duration {
        self.expires.duration_since(SystemTime::now()).unwrap_or_default()
    }

    /// Where a lock that excludes this one may lie.
    pub(crate) fn scope(&self) -> Scope<'_> {
        Scope { objects: vec![&self.object], trees: if self.deep { vec![&self.object] } else { Vec::new() } }
    }

    fn excludes(&self, other: &Self) -> bool {
        !(self.shared && other.shared) && (self.covers(&other.object) || other.covers(&self.object))
    }

    pub(super) fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            object: row.get(0)?,
            token: row.get(1)?,
            user_id: row.get(2)?,
            owner: row.get(3)?,
            shared: row.get(4)?,
            deep: row.get(5)?,
            timeout: Duration::from_secs(row.get::<i64>(6)?.unsigned_abs()),
            expires: UNIX_EPOCH + Duration::from_millis(row.get::<i64>(7)?.unsigned_abs()),
        })
    }
}

/// The locks to look for: those on or above any of `objects`, and those below any of `trees`.
#[derive(Default)]
pub(crate) struct Scope<'a> {
    pub(crate) objects: Vec<&'a str>,
    pub(crate) trees: Vec<&'a str>,
}

impl Scope<'_> {
    fn lineages(&self) -> BTreeSet<&str> {
        self.objects.iter().chain(&self.trees).flat_map(|object| objects::lineage(object)).collect()
    }

    /// The SQL condition. `+ 0` keeps the planner off the index of times, which would match every row.
    pub(super) fn condition(&self, arguments: &mut Arguments, now: SystemTime) -> String {
        let mut places = format!("object IN ({})", arguments.add_all(self.lineages()));
        for tree in &self.trees {
            let (after, before) = objects::bounds_below(tree);
            places +=
                &format!(" OR (object > {} AND object < {})", arguments.add(after), arguments.add(before));
        }
        format!("({places}) AND expires + 0 > {}", arguments.add(millis(now)))
    }

    fn query(&self, now: SystemTime) -> (String, Vec<Value>) {
        let mut arguments = Arguments::default();
        (format!("SELECT {COLUMNS} FROM locks WHERE {}", self.condition(&mut arguments, now)), arguments.0)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum LockOutcome {
    Granted,
    Conflict,
    TooMany,
}

pub(crate) struct LockTable {
    db: Db,
    /// On a database of its own, a node knows every row's object and token, and so can tell without
    /// SQL that nothing is locked. An entry is added before its row and removed after it.
    known: Option<Mutex<BTreeSet<(String, String)>>>,
}

impl LockTable {
    pub(crate) async fn open(db: &Db) -> Result<Self> {
        let known = if db.is_shared() {
            None
        } else {
            let rows = db.query("SELECT object, token FROM locks", &[]).await?;
            Some(Mutex::new(rows.iter().map(Row::pair).collect::<Result<_, _>>()?))
        };
        Ok(Self { db: db.clone(), known })
    }

    /// The live locks in a scope that is not empty.
    pub(crate) async fn find(&self, scope: &Scope<'_>) -> Result<Vec<Lock>> {
        if self.is_surely_free(scope) {
            return Ok(Vec::new());
        }
        let (sql, arguments) = scope.query(SystemTime::now());
        self.db.query(&sql, &arguments).await?.iter().map(Lock::from_row).collect()
    }

    pub(crate) async fn covering(&self, object: &str) -> Result<Vec<Lock>> {
        let mut locks = self.find(&Scope { objects: vec![object], ..Scope::default() }).await?;
        locks.retain(|lock| lock.covers(object));
        Ok(locks)
    }

    /// The live locks of some people, or all.
    pub(crate) async fn held_by(&self, people: Option<&[String]>) -> Result<Vec<Lock>> {
        let sql = format!("SELECT {COLUMNS} FROM locks");
        let rows = match people {
            _ if self.known.as_ref().is_some_and(|known| known.lock().is_empty()) => Vec::new(),
            Some(people) => {
                self.db.query_each(&format!("{sql} WHERE user_id IN ({{}}) ORDER BY object"), people).await?
            }
            None => self.db.query(&format!("{sql} ORDER BY object"), &[]).await?,
        };
        let locks = rows.iter().map(Lock::from_row);
        locks.filter(|lock| !lock.as_ref().is_ok_and(|lock| lock.remaining().is_zero())).collect()
    }

    fn is_surely_free(&self, scope: &Scope<'_>) -> bool {
        self.known.as_ref().is_some_and(|known| {
            let known = known.lock();
            let first_from = |id: String| known.range((id, String::new())..).next().map(|(found, _)| found);
            let is_locked = |object: &str| first_from(object.to_owned()).is_some_and(|found| found == object);
            let holds_locks = |tree: &&str| {
                first_from(format!("{tree}/")).is_some_and(|found| objects::is_below(found, tree))
            };
            known.is_empty()
                || !(scope.lineages().into_iter().any(is_locked) || scope.trees.iter().any(holds_locks))
        })
    }

    /// Grants in one lineage take turns on all nodes, so each sees every earlier one that could conflict.
    pub(crate) async fn grant(&self, lock: &Lock, most_per_user: u32) -> Result<LockOutcome> {
        // What counts as expired below is gone by then, so no late refresh can revive it.
        let now = SystemTime::now();
        self.delete("expires <= $1", args![millis(now)]).await?;
        let lineage: Vec<_> =
            objects::lineage(&lock.object).map(|object| format!("locks {object}")).collect();
        let names: Vec<_> = lineage.iter().map(String::as_str).collect();
        let mut tx = self.db.transaction_below(names[0], &names[1..]).await?;
        let (sql, arguments) = lock.scope().query(now);
        for row in tx.query(&sql, &arguments).await? {
            if Lock::from_row(&row)?.excludes(lock) {
                return Ok(LockOutcome::Conflict);
            }
        }
        let count = tx.query("SELECT COUNT(*) FROM locks WHERE user_id = $1", args![&lock.user_id]).await?;
        if number(&count)? >= i64::from(most_per_user) {
            return Ok(LockOutcome::TooMany);
        }
        if let Some(known) = &self.known {
            known.lock().insert((lock.object.clone(), lock.token.clone()));
        }
        let Lock { object, token, user_id, owner, shared, deep, timeout, expires } = lock;
        let values =
            args![object, token, user_id, owner, *shared, *deep, seconds(*timeout), millis(*expires)];
        let insert = format!("INSERT INTO locks ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)");
        tx.execute(&insert, values).await?;
        tx.commit().await?;
        Ok(LockOutcome::Granted)
    }

    /// Starts a live lock's time anew. None if it has ended.
    pub(crate) async fn refresh(&self, token: &str, timeout: Duration) -> Result<Option<Lock>> {
        let now = SystemTime::now();
        let sql = format!(
            "UPDATE locks SET timeout = $2, expires = $3 WHERE token = $1 AND expires > $4 RETURNING {COLUMNS}"
        );
        let values = args![token, seconds(timeout), millis(now + timeout), millis(now)];
        self.db.execute_returning(&sql, values).await?.first().map(Lock::from_row).transpose()
    }

    pub(crate) async fn release(&self, tokens: &[&str]) -> Result<()> {
        for some in tokens.chunks(TOKENS_PER_STATEMENT) {
            let mut arguments = Arguments::default();
            let condition = format!("token IN ({})", arguments.add_all(some.iter().copied()));
            self.delete(&condition, &arguments.0).await?;
        }
        Ok(())
    }

    async fn delete(&self, condition: &str, arguments: &[Value]) -> Result<()> {
        let sql = format!("DELETE FROM locks WHERE {condition} RETURNING object, token");
        let deleted = self.db.execute_returning(&sql, arguments).await?;
        if let Some(mut known) = self.known.as_ref().map(Mutex::lock) {
            for row in &deleted {
                known.remove(&row.pair()?);
            }
        }
        Ok(())
    }
}

fn millis(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or(0, milliseconds)
}

#[cfg(test)]
mod tests;
