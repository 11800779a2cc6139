//! The calls that differ between SQLite and PostgreSQL.

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{AssertSqlSafe, PgConnection, Row as _, SqliteConnection, TypeInfo, ValueRef};

use super::{Result, Row, Value};

pub(super) enum Connection<'a> {
    Sqlite(&'a mut SqliteConnection),
    Postgres(&'a mut PgConnection),
}

/// SQLite's connections keep no statement with more. Those are batches of every length, which would take megabytes.
const KEPT_ARGUMENTS: usize = 32;

/// Statements are fedav's own text; users' text only ever arrives in `$args`.
macro_rules! bound {
    ($sql:expr, $args:expr) => {
        $args.iter().fold(sqlx::query(AssertSqlSafe($sql)), |query, value| match value {
            Value::Int(number) => query.bind(*number),
            Value::Real(number) => query.bind(*number),
            Value::Text(text) => query.bind(text.as_deref()),
            Value::Bytes(bytes) => query.bind(bytes.as_deref()),
        })
    };
}

impl<'a> Connection<'a> {
    pub(super) async fn execute(self, sql: &str, args: &[Value]) -> Result<u64> {
        Ok(match self {
            Self::Sqlite(connection) => bound!(sql, args)
                .persistent(args.len() <= KEPT_ARGUMENTS)
                .execute(connection)
                .await?
                .rows_affected(),
            Self::Postgres(connection) => bound!(sql, args).execute(connection).await?.rows_affected(),
        })
    }

    /// Converts each row as it comes, since the drivers' own are several times as large.
    pub(super) async fn query(self, sql: &str, args: &[Value]) -> Result<Vec<Row>> {
        match self {
            Self::Sqlite(connection) => {
                bound!(sql, args)
                    .persistent(args.len() <= KEPT_ARGUMENTS)
                    .fetch(connection)
                    .map(|row| sqlite_row(&row?))
                    .try_collect()
                    .await
            }
            Self::Postgres(connection) => {
                bound!(sql, args).fetch(connection).map(|row| postgres_row(&row?)).try_collect().await
            }
        }
    }

    /// The rows of a statement, without holding them all.
    pub(super) fn stream(self, sql: String) -> BoxStream<'a, Result<Row>> {
        match self {
            Self::Sqlite(connection) => {
                sqlx::query(AssertSqlSafe(sql)).fetch(connection).map(|row| sqlite_row(&row?)).boxed()
            }
            Self::Postgres(connection) => {
                sqlx::query(AssertSqlSafe(sql)).fetch(connection).map(|row| postgres_row(&row?)).boxed()
            }
        }
    }

    /// Runs a migration's statements.
    pub(super) async fn change_schema(self, script: &str) -> Result<()> {
        match self {
            Self::Sqlite(connection) => {
                sqlx::raw_sql(AssertSqlSafe(script)).execute(connection).await?;
            }
            Self::Postgres(connection) => {
                // Range scans over paths need SQLite's order, which is by bytes.
                let script = script.replace(" TEXT", r#" TEXT COLLATE "C""#);
                let script = format!("SET LOCAL statement_timeout = 0; {script}");
                sqlx::raw_sql(AssertSqlSafe(script)).execute(connection).await?;
            }
        }
        Ok(())
    }
}

fn sqlite_row(row: &SqliteRow) -> Result<Row> {
    let column = |index| {
        Ok(match row.try_get_raw(index)?.type_info().name() {
            "REAL" => Value::Real(row.try_get_unchecked(index)?),
            // SQLite stores any bytes as text, and one such row must not fail a whole reading.
            "TEXT" => Value::Text(
                row.try_get_unchecked::<Option<&[u8]>, _>(index)?
                    .map(|text| String::from_utf8_lossy(text).into()),
            ),
            "BLOB" => Value::Bytes(row.try_get_unchecked(index)?),
            _ => Value::Int(row.try_get_unchecked(index)?),
        })
    };
    (0..row.len()).map(column).collect::<Result<_, _>>().map(Row)
}

fn postgres_row(row: &PgRow) -> Result<Row> {
    let column = |index| {
        Ok(match row.try_get_raw(index)?.type_info().name() {
            "INT8" => Value::Int(row.try_get(index)?),
            "INT4" => Value::Int(row.try_get::<Option<i32>, _>(index)?.map(i64::from)),
            "BOOL" => Value::Int(row.try_get::<Option<bool>, _>(index)?.map(i64::from)),
            "FLOAT8" => Value::Real(row.try_get(index)?),
            "BYTEA" => Value::Bytes(row.try_get(index)?),
            _ => Value::Text(row.try_get(index)?),
        })
    };
    (0..row.len()).map(column).collect::<Result<_, _>>().map(Row)
}
