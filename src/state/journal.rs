//! The journal of unfinished work on stores.

use super::objects::overlap;
use super::{Db, DbError, Result, Row, Tx, Value};
use crate::base::time::now;

/// The ids of the trees that some work keeps others off.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Trees {
    pub(crate) changed: Vec<String>,
    /// These are only read, so others may read them too.
    pub(crate) sources: Vec<String>,
}

impl Trees {
    pub(crate) fn changes(&self, object: &str) -> bool {
        self.changed.iter().any(|tree| overlap(tree, object))
    }

    pub(crate) fn touches(&self, object: &str) -> bool {
        self.all().any(|tree| overlap(tree, object))
    }

    pub(crate) fn excludes(&self, other: &Self) -> bool {
        self.changed.iter().any(|tree| other.touches(tree))
            || self.sources.iter().any(|tree| other.changes(tree))
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &String> {
        self.changed.iter().chain(&self.sources)
    }
}

/// One row, as its holder knows it.
#[derive(Clone, Debug)]
pub(crate) struct JournalEntry {
    pub(crate) id: String,
    pub(crate) holder: String,
    pub(crate) trees: Trees,
}

/// One row, in full.
pub(crate) struct FullEntry {
    pub(crate) entry: JournalEntry,
    pub(crate) task: Option<String>,
    pub(crate) started: Option<i64>,
    pub(crate) resumed: i64,
    pub(crate) is_ending: bool,
    pub(crate) problem: Option<String>,
}

const ENTRY: &str = "id, holder, claims, sources";
const INSERT: &str = "INSERT INTO journal (id, holder, claims, sources, expires, task, started) VALUES ($1, $2, $3, $4, $5, $6, $7)";
const HELD: &str = "id = $1 AND holder = $2";

impl JournalEntry {
    fn read(row: &Row) -> Result<Self> {
        let lines = |column| {
            Ok::<_, DbError>(row.get::<String>(column)?.split_terminator('\n').map(Into::into).collect())
        };
        Ok(Self {
            id: row.get(0)?,
            holder: row.get(1)?,
            trees: Trees { changed: lines(2)?, sources: lines(3)? },
        })
    }

    /// The arguments of `HELD`, and more.
    fn and<const N: usize>(&self, more: [Value; N]) -> Vec<Value> {
        [(&self.id).into(), (&self.holder).into()].into_iter().chain(more).collect()
    }

    fn row(&self, expires: i64, task: Option<&str>) -> Vec<Value> {
        let [changed, sources] = [&self.trees.changed, &self.trees.sources].map(|ids| ids.join("\n").into());
        self.and([changed, sources, expires.into(), task.into(), now().into()])
    }

    pub(crate) async fn insert(&self, tx: &mut Tx, expires: i64, task: &str) -> Result<()> {
        tx.execute(INSERT, &self.row(expires, Some(task))).await.map(drop)
    }

    /// Inserts the row without a task, unless another's trees exclude its own. It writes and then looks,
    /// so of two racers at least one gives way, and no lock is needed that a paused node could keep.
    pub(crate) async fn latch(&self, db: &Db, expires: i64) -> Result<bool> {
        let is_excluded = |others: Vec<Self>| {
            others.iter().any(|other| other.id != self.id && other.trees.excludes(&self.trees))
        };
        if is_excluded(latches(db).await?) {
            return Ok(false);
        }
        db.execute(INSERT, &self.row(expires, None)).await?;
        if is_excluded(latches(db).await?) {
            return db
                .execute(&format!("DELETE FROM journal WHERE {HELD}"), &self.and([]))
                .await
                .map(|_| false);
        }
        Ok(true)
    }

    /// False, here and below, if the row has another holder by now.
    pub(crate) async fn set_task(&self, tx: &mut Tx, task: &str) -> Result<bool> {
        let sql = format!("UPDATE journal SET task = $3 WHERE {HELD}");
        Ok(tx.execute(&sql, &self.and([task.into()])).await? == 1)
    }

    pub(crate) async fn renew(&self, db: &Db, expires: i64) -> Result<bool> {
        let sql = format!("UPDATE journal SET expires = $3 WHERE {HELD}");
        Ok(db.execute(&sql, &self.and([expires.into()])).await? == 1)
    }

    pub(crate) async fn remove(&self, tx: &mut Tx) -> Result<bool> {
        let was_held = tx.execute(&format!("DELETE FROM journal WHERE {HELD}"), &self.and([])).await? == 1;
        if was_held {
            self.remove_versions(tx).await?;
        }
        Ok(was_held)
    }

    pub(crate) async fn release_sources(&self, db: &Db) -> Result<()> {
        db.execute(&format!("UPDATE journal SET sources = '' WHERE {HELD}"), &self.and([])).await.map(drop)
    }

    pub(crate) async fn set_problem(&self, db: &Db, problem: &str) -> Result<()> {
        let sql = format!("UPDATE journal SET problem = $3 WHERE {HELD}");
        db.execute(&sql, &self.and([problem.into()])).await.map(drop)
    }

    pub(crate) async fn is_ending(&self, db: &Db) -> Result<bool> {
        let rows = db.query("SELECT 1 FROM journal WHERE id = $1 AND ending = 1", args![&self.id]).await?;
        Ok(!rows.is_empty())
    }

    pub(crate) async fn set_versions(
        &self,
        tx: &mut Tx,
        parts: &mut (dyn Iterator<Item = Vec<u8>> + Send),
    ) -> Result<()> {
        self.remove_versions(tx).await?;
        for (part, versions) in (0_i64..).zip(parts) {
            let sql = "INSERT INTO journal_versions (id, part, versions) VALUES ($1, $2, $3)";
            tx.execute(sql, args![&self.id, part, versions]).await?;
        }
        Ok(())
    }

    /// None past the last part.
    pub(crate) async fn versions(&self, db: &Db, part: i64) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT versions FROM journal_versions WHERE id = $1 AND part = $2";
        db.query(sql, args![&self.id, part]).await?.first().map(|row| row.get(0)).transpose()
    }

    async fn remove_versions(&self, tx: &mut Tx) -> Result<()> {
        tx.execute("DELETE FROM journal_versions WHERE id = $1", args![&self.id]).await.map(drop)
    }
}

/// The rows that keep others off some tree.
pub(crate) async fn latches(db: &Db) -> Result<Vec<JournalEntry>> {
    let rows = db.query(&format!("SELECT {ENTRY} FROM journal WHERE claims <> ''"), &[]).await?;
    rows.iter().map(JournalEntry::read).collect()
}

/// Oldest first.
pub(crate) async fn all(db: &Db) -> Result<Vec<FullEntry>> {
    select(db, "1 = 1", &[]).await
}

async fn select(db: &Db, condition: &str, arguments: &[Value]) -> Result<Vec<FullEntry>> {
    let sql = format!(
        "SELECT {ENTRY}, task, started, resumed, ending, problem FROM journal WHERE {condition}
         ORDER BY COALESCE(started, 0), id"
    );
    let read = |row: &Row| {
        Ok(FullEntry {
            entry: JournalEntry::read(row)?,
            task: row.get(4)?,
            started: row.get(5)?,
            resumed: row.get(6)?,
            is_ending: row.get(7)?,
            problem: row.get(8)?,
        })
    };
    db.query(&sql, arguments).await?.iter().map(read).collect()
}

/// Gives `holder` the rows that expired before `before`. Of racing nodes, one gets each.
pub(crate) async fn take_over(db: &Db, holder: &str, before: i64, expires: i64) -> Result<Vec<FullEntry>> {
    let sql = "UPDATE journal SET holder = $1, expires = $2, resumed = resumed + 1 WHERE expires < $3";
    match db.execute(sql, args![holder, expires, before]).await? {
        0 => Ok(Vec::new()),
        _ => select(db, "holder = $1", args![holder]).await,
    }
}

/// Asks a row's holder to stop. False if there is no such row.
pub(crate) async fn request_end(db: &Db, id: &str) -> Result<bool> {
    Ok(db.execute("UPDATE journal SET ending = 1 WHERE id = $1", args![id]).await? == 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    fn entry(id: &str, changed: &str, source: &str) -> JournalEntry {
        let trees = Trees { changed: vec![changed.into()], sources: vec![source.into()] };
        JournalEntry { id: id.into(), holder: "first".into(), trees }
    }

    #[tokio::test]
    async fn a_latch_excludes_what_is_above_and_below_it_and_a_source_only_changes() {
        let (_folder, databases) = both_databases().await;
        for db in databases {
            assert!(entry("1", "s/a/b", "s/c").latch(&db, 10).await.unwrap());
            for (changed, source, is_free) in [
                ("s/a", "t", false),
                ("s/a/b", "t", false),
                ("s/a/b/c", "t", false),
                ("s/c/d", "t", false),
                ("t", "s/a", false),
                ("s/a/bc", "s/c", true),
            ] {
                assert_eq!(entry("2", changed, source).latch(&db, 10).await.unwrap(), is_free, "{changed}");
            }
        }
    }

    #[tokio::test]
    async fn of_racing_latches_at_most_one_is_granted() {
        let (_folder, [_, db]) = both_databases().await;
        for round in 0..20 {
            let racers: Vec<_> =
                (0..4).map(|racer| entry(&format!("{round}-{racer}"), &format!("s/{round}"), "t")).collect();
            let granted =
                futures::future::try_join_all(racers.iter().map(|racer| racer.latch(&db, 10))).await;
            assert!(granted.unwrap().into_iter().filter(|granted| *granted).count() <= 1);
        }
    }

    #[tokio::test]
    async fn only_an_expired_row_changes_hands_and_its_old_holder_is_shut_out() {
        let (_folder, databases) = both_databases().await;
        for db in databases {
            let first = entry("1", "s/a", "s/b");
            let mut tx = db.transaction("test").await.unwrap();
            first.insert(&mut tx, 10, "task").await.unwrap();
            first.set_versions(&mut tx, &mut [vec![7]].into_iter()).await.unwrap();
            tx.commit().await.unwrap();
            assert!(first.renew(&db, 20).await.unwrap());
            assert!(take_over(&db, "second", 15, 40).await.unwrap().is_empty());

            let FullEntry { entry, task, resumed, .. } =
                take_over(&db, "second", 25, 40).await.unwrap().remove(0);
            assert_eq!((&entry.trees, task.as_deref(), resumed), (&first.trees, Some("task"), 1));
            assert_eq!(entry.versions(&db, 0).await.unwrap(), Some(vec![7]));
            assert!(!first.renew(&db, 50).await.unwrap());
            let mut tx = db.transaction("test").await.unwrap();
            assert!(!first.set_task(&mut tx, "other").await.unwrap());
            assert!(!first.remove(&mut tx).await.unwrap() && entry.remove(&mut tx).await.unwrap());
            tx.commit().await.unwrap();
            assert_eq!(entry.versions(&db, 0).await.unwrap(), None);
        }
    }
}
