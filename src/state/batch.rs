//! Many rows in few statements.

use super::objects::Arguments;
use super::{Db, Result, Row, Tx, Value};

/// SQLite takes quadratic time to prepare more.
pub(super) const ARGUMENTS_PER_STATEMENT: usize = 200;

fn rows_per_statement(rows: &[Vec<Value>]) -> usize {
    ARGUMENTS_PER_STATEMENT.div_ceil(rows.first().map_or(1, Vec::len))
}

fn inserts(table: &str, rows: &[Vec<Value>], on_conflict: &str) -> Vec<(String, Arguments)> {
    let insert = |some: &[Vec<Value>]| {
        let mut arguments = Arguments::default();
        // SQLite does not say which type a null has, and PostgreSQL checks it.
        let mut placeholder =
            |value: &Value| if value.is_null() { "NULL".to_owned() } else { arguments.add(value.clone()) };
        let tuples: Vec<_> =
            some.iter().map(|row| row.iter().map(&mut placeholder).collect::<Vec<_>>().join(", ")).collect();
        (format!("INSERT INTO {table} VALUES ({}) {on_conflict}", tuples.join("), (")), arguments)
    };
    rows.chunks(rows_per_statement(rows)).map(insert).collect()
}

impl Tx {
    /// `table` may name its columns, and `on_conflict` ends each statement. Returns how many rows changed.
    pub(super) async fn insert_rows(
        &mut self,
        table: &str,
        rows: Vec<Vec<Value>>,
        on_conflict: &str,
    ) -> Result<u64> {
        let mut changed = 0;
        for (sql, arguments) in inserts(table, &rows, on_conflict) {
            changed += self.execute(&sql, &arguments.0).await?;
        }
        Ok(changed)
    }

    /// Runs a statement for all of `keys`, some at a time. Its `{}` stands for their list.
    pub(super) async fn query_each(&mut self, sql: &str, keys: &[String]) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for some in keys.chunks(ARGUMENTS_PER_STATEMENT) {
            let mut arguments = Arguments::default();
            let sql = sql.replace("{}", &arguments.add_all(some.iter().map(String::as_str)));
            rows.extend(self.query(&sql, &arguments.0).await?);
        }
        Ok(rows)
    }
}

impl Db {
    /// As `Tx::query_each`, for a statement that only reads.
    pub(super) async fn query_each(&self, sql: &str, keys: &[String]) -> Result<Vec<Row>> {
        match keys {
            [] => Ok(Vec::new()),
            [key] => self.query(&sql.replace("{}", "$1"), args![key]).await,
            _ => self.snapshot().await?.query_each(sql, keys).await,
        }
    }

    /// As `Tx::insert_rows`. Several statements share a transaction, so that the disk is synced once.
    pub(super) async fn insert_rows(
        &self,
        table: &str,
        rows: Vec<Vec<Value>>,
        on_conflict: &str,
    ) -> Result<()> {
        if rows.len() <= rows_per_statement(&rows) {
            let Some((sql, arguments)) = inserts(table, &rows, on_conflict).pop() else { return Ok(()) };
            return self.execute(&sql, &arguments.0).await.map(drop);
        }
        let mut tx = self.transaction(table).await?;
        tx.insert_rows(table, rows, on_conflict).await?;
        tx.commit().await
    }
}

/// The first column of each row.
pub(super) fn texts(rows: &[Row]) -> Result<Vec<String>> {
    rows.iter().map(|row| row.get(0)).collect()
}
