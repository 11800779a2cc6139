//! One handle over SQLite and PostgreSQL.
//!
//! Statements are written once for both: `$1` arguments; `TEXT` (ordered by bytes), `BIGINT`
//! (booleans too), `DOUBLE PRECISION` and `BYTEA` columns; `CAST(SUM(x) AS BIGINT)`.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures::TryFutureExt;
use futures::future::BoxFuture;
use sqlx::{PgPool, Postgres, Sqlite, SqlitePool, Transaction};
use tokio::sync::OwnedMutexGuard;

use super::driver::Connection;
use super::schema::MIGRATIONS;
use super::{DbError, Result, Row, Value, number, postgres, sqlite};
use crate::base::mutex::NamedMutexes;
use crate::config::Config;

pub(crate) const SQLITE_FILE: &str = "fedav.db";
const STATEMENT_WAIT: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub(crate) struct Db(Arc<Inner>);

struct Inner {
    pools: Pools,
    statements: AtomicU64,
}

enum Pools {
    /// Writers queue on `writer`, which is fair, instead of polling SQLite's busy handler.
    Sqlite { pool: SqlitePool, writer: Arc<tokio::sync::Mutex<()>> },
    /// Transactions of one name queue on `names`, so that only one of a node's asks the server.
    Postgres { pool: PgPool, warm: postgres::Warm, names: NamedMutexes },
}

impl Db {
    /// Connects and brings the schema up to date.
    pub(crate) async fn open(config: &Config) -> Result<Self> {
        match config.server.database_url() {
            Some(url) => Self::open_postgres(url, config.transfers.takeover.0).await,
            None => Self::open_sqlite(&config.server.data_dir.join(SQLITE_FILE)).await,
        }
    }

    pub(crate) async fn open_sqlite(file: &Path) -> Result<Self> {
        let pool = sqlite::connect(file, STATEMENT_WAIT).await?;
        let db = Self::migrated(Pools::Sqlite { pool, writer: Arc::default() }).await?;
        sqlite::reserve_log(file).await;
        Ok(db)
    }

    /// A transaction of a node that falls silent is rolled back well within `takeover`.
    pub(crate) async fn open_postgres(url: &str, takeover: Duration) -> Result<Self> {
        let pool = in_time(postgres::connect(url, STATEMENT_WAIT, takeover * 2 / 3)).await?;
        Self::migrated(Pools::Postgres { pool, warm: Default::default(), names: NamedMutexes::default() })
            .await
    }

    async fn migrated(pools: Pools) -> Result<Self> {
        let db = Self(Arc::new(Inner { pools, statements: AtomicU64::new(0) }));
        db.migrate().await.map(|()| db)
    }

    /// Applies what is missing in one transaction, so a refusal or a crash changes nothing.
    pub(super) async fn migrate(&self) -> Result<()> {
        let mut tx = self.transaction("schema").await?;
        tx.execute("CREATE TABLE IF NOT EXISTS schema_versions (version BIGINT PRIMARY KEY)", &[]).await?;
        let rows = tx.query("SELECT COALESCE(MAX(version), 0) FROM schema_versions", &[]).await?;
        let found = number(&rows)?;
        let known = MIGRATIONS.len() as i64;
        if found > known {
            return Err(DbError::new(format!(
                "its schema version is {found}, but this fedav knows versions up to {known}; run a newer fedav"
            )));
        }
        for (version, script) in (1_i64..).zip(MIGRATIONS) {
            if version > found {
                tx.connection().change_schema(script).await?;
                tx.execute("INSERT INTO schema_versions (version) VALUES ($1)", args![version]).await?;
            }
        }
        tx.commit().await
    }

    /// Whether other nodes may use this database, so that nothing may be kept in memory alone.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(self.0.pools, Pools::Postgres { .. })
    }

    /// How many statements this handle has run.
    pub(crate) fn statement_count(&self) -> u64 {
        self.0.statements.load(Ordering::Relaxed)
    }

    /// Whether the database answers. It does not count as a statement.
    pub(crate) async fn ping(&self) -> Result<()> {
        match &self.0.pools {
            Pools::Sqlite { pool, .. } => {
                Connection::Sqlite(&mut *pool.acquire().await?).execute("SELECT 1", &[]).await
            }
            Pools::Postgres { pool, .. } => {
                Connection::Postgres(&mut *pool.acquire().await?).execute("SELECT 1", &[]).await
            }
        }
        .map(drop)
    }

    /// Runs one statement and returns how many rows it changed.
    pub(crate) fn execute<'a>(&'a self, sql: &'a str, args: &'a [Value]) -> BoxFuture<'a, Result<u64>> {
        Box::pin(in_time(async move {
            self.count_statement();
            match &self.0.pools {
                Pools::Sqlite { pool, writer } => {
                    let _alone = writer.lock().await;
                    Connection::Sqlite(&mut *pool.acquire().await?).execute(sql, args).await
                }
                Pools::Postgres { pool, warm, .. } => {
                    warm.lend(pool, async |connection| {
                        Connection::Postgres(connection).execute(sql, args).await
                    })
                    .await
                }
            }
        }))
    }

    /// Runs one statement and returns its rows.
    pub(crate) fn query<'a>(&'a self, sql: &'a str, args: &'a [Value]) -> BoxFuture<'a, Result<Vec<Row>>> {
        Box::pin(in_time(async move {
            self.count_statement();
            match &self.0.pools {
                Pools::Sqlite { pool, .. } => {
                    Connection::Sqlite(&mut *pool.acquire().await?).query(sql, args).await
                }
                Pools::Postgres { pool, warm, .. } => {
                    warm.lend(pool, async |connection| {
                        Connection::Postgres(connection).query(sql, args).await
                    })
                    .await
                }
            }
        }))
    }

    /// As `query`, for a statement that changes rows.
    pub(super) async fn execute_returning(&self, sql: &str, args: &[Value]) -> Result<Vec<Row>> {
        let _alone = match &self.0.pools {
            Pools::Sqlite { writer, .. } => Some(in_time(async { Ok(writer.lock().await) }).await?),
            Pools::Postgres { .. } => None,
        };
        self.query(sql, args).await
    }

    /// Begins a transaction that runs alone among those of the same `name`, on all nodes.
    /// On SQLite it excludes every other writer. Keep it short: use only the `Tx` meanwhile, and no store.
    pub(crate) fn transaction<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Tx>> {
        self.transaction_below(name, &[])
    }

    /// As `transaction`, and it does not run beside one that has the name of any of `ancestors`.
    pub(super) fn transaction_below<'a>(
        &'a self,
        name: &'a str,
        ancestors: &'a [&'a str],
    ) -> BoxFuture<'a, Result<Tx>> {
        Box::pin(in_time(async move {
            let (turn, open) = match &self.0.pools {
                Pools::Sqlite { pool, writer } => (
                    writer.clone().lock_owned().await,
                    Open::Sqlite(pool.begin_with("BEGIN IMMEDIATE").await?),
                ),
                Pools::Postgres { pool, names, .. } => (
                    names.lock(name).await,
                    Open::Postgres(postgres::begin_alone(pool, name, ancestors).await?),
                ),
            };
            Ok(Tx { open, db: self.clone(), _alone: Some(turn) })
        }))
    }

    /// Begins a transaction that reads one moment's state and holds up no writer.
    pub(crate) async fn snapshot(&self) -> Result<Tx> {
        let open = match &self.0.pools {
            Pools::Sqlite { pool, .. } => Open::Sqlite(in_time(pool.begin().err_into()).await?),
            Pools::Postgres { pool, .. } => {
                // A backup reads as slowly as it is written.
                let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
                             SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0";
                Open::Postgres(in_time(pool.begin_with(begin).err_into()).await?)
            }
        };
        Ok(Tx { open, db: self.clone(), _alone: None })
    }

    /// Closes every connection, which leaves a SQLite database in one file.
    pub(crate) async fn close(self) {
        match &self.0.pools {
            Pools::Sqlite { pool, .. } => pool.close().await,
            Pools::Postgres { pool, warm, .. } => {
                warm.clear();
                pool.close().await
            }
        }
    }

    fn count_statement(&self) {
        self.0.statements.fetch_add(1, Ordering::Relaxed);
    }
}

/// Rolled back unless committed.
pub(crate) struct Tx {
    open: Open,
    db: Db,
    _alone: Option<OwnedMutexGuard<()>>,
}

enum Open {
    Sqlite(Transaction<'static, Sqlite>),
    Postgres(Transaction<'static, Postgres>),
}

impl Tx {
    pub(crate) fn execute<'a>(&'a mut self, sql: &'a str, args: &'a [Value]) -> BoxFuture<'a, Result<u64>> {
        Box::pin(in_time(self.connection().execute(sql, args)))
    }

    pub(crate) fn query<'a>(
        &'a mut self,
        sql: &'a str,
        args: &'a [Value],
    ) -> BoxFuture<'a, Result<Vec<Row>>> {
        Box::pin(in_time(self.connection().query(sql, args)))
    }

    pub(crate) fn commit(self) -> BoxFuture<'static, Result<()>> {
        Box::pin(in_time(async move {
            let Self { open, _alone, .. } = self;
            match open {
                Open::Sqlite(tx) => Ok(tx.commit().await?),
                Open::Postgres(tx) => Ok(tx.commit().await?),
            }
        }))
    }

    pub(super) fn connection(&mut self) -> Connection<'_> {
        self.db.count_statement();
        match &mut self.open {
            Open::Sqlite(tx) => Connection::Sqlite(tx),
            Open::Postgres(tx) => Connection::Postgres(tx),
        }
    }
}

pub(super) async fn in_time<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(STATEMENT_WAIT, work)
        .await
        .unwrap_or_else(|_| Err(DbError::new(format!("no answer within {} s", STATEMENT_WAIT.as_secs()))))
}
