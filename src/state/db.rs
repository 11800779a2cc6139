//! One handle over SQLite and PostgreSQL.
//!
//! Statements are written once for both: `$1` arguments; `TEXT` (ordered by bytes), `BIGINT`
//! (booleans too), `DOUBLE PRECISION` and `BYTEA` columns; `CAST(SUM(x) AS BIGINT)`.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures::future::BoxFuture;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{PgPool, Postgres, Sqlite, SqlitePool, Transaction};
use tokio::sync::OwnedMutexGuard;

use super::driver::{self, Connection};
use super::mutex::{Exclusive, NamedMutexes};
use super::{Row, Value, keys, migrate};
use crate::base::blocking::blocking;
use crate::base::web::Refusal;
use crate::config::server::Server;

pub(crate) const SQLITE_FILE: &str = "fedav.db";
const CONNECTION_WAIT: Duration = Duration::from_secs(3);
const STATEMENT_WAIT: Duration = Duration::from_secs(20);

#[derive(Clone, Debug, thiserror::Error)]
#[error("database: {0}")]
pub(crate) struct DbError(String);

impl DbError {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }
}

impl From<sqlx::Error> for DbError {
    fn from(error: sqlx::Error) -> Self {
        Self(error.to_string())
    }
}

impl From<DbError> for Refusal {
    fn from(error: DbError) -> Self {
        tracing::warn!(%error, "a request needed the database");
        Self::unavailable("the database is out of reach")
    }
}

#[derive(Clone)]
pub(crate) struct Db(Arc<Inner>);

struct Inner {
    pools: Pools,
    mutexes: NamedMutexes,
    statements: AtomicU64,
}

enum Pools {
    /// Writers queue on `writer`, which is fair, instead of polling SQLite's busy handler.
    Sqlite { pool: SqlitePool, writer: Arc<tokio::sync::Mutex<()>> },
    /// Holders of a mutex run statements, so the two must not compete for connections.
    Postgres { pool: PgPool, mutex_pool: PgPool },
}

impl Db {
    /// Connects and brings the schema up to date.
    pub(crate) async fn open(server: &Server) -> Result<Self, DbError> {
        match server.database_url() {
            Some(url) => Self::open_postgres(url).await,
            None => Self::open_sqlite(&server.data_dir.join(SQLITE_FILE)).await,
        }
    }

    pub(crate) async fn open_sqlite(file: &Path) -> Result<Self, DbError> {
        let owned = file.to_owned();
        blocking(move || keys::touch_private(&owned))
            .await
            .map_err(|error| DbError(format!("{}: {error}", file.display())))?;
        let options = SqliteConnectOptions::new()
            .filename(file)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .busy_timeout(STATEMENT_WAIT);
        let pool = SqlitePoolOptions::new()
            .max_connections(6)
            .test_before_acquire(false)
            .connect_with(options)
            .await?;
        Self::migrated(Pools::Sqlite { pool, writer: Arc::default() }).await
    }

    pub(crate) async fn open_postgres(url: &str) -> Result<Self, DbError> {
        let options: PgConnectOptions = url.parse()?;
        // A pool reports only that it timed out; a single connection names the cause.
        let probe = <sqlx::PgConnection as sqlx::Connection>::connect_with(&options);
        in_time(async { Ok(probe.await?) }).await?;
        let pool = |size| {
            PgPoolOptions::new()
                .max_connections(size)
                .acquire_timeout(CONNECTION_WAIT)
                .idle_timeout(Duration::from_secs(60))
                .connect_lazy_with(options.clone())
        };
        Self::migrated(Pools::Postgres { pool: pool(12), mutex_pool: pool(24) }).await
    }

    async fn migrated(pools: Pools) -> Result<Self, DbError> {
        let db =
            Self(Arc::new(Inner { pools, mutexes: NamedMutexes::default(), statements: AtomicU64::new(0) }));
        migrate::run(&db).await?;
        Ok(db)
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
    pub(crate) async fn ping(&self) -> Result<(), DbError> {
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
    pub(crate) fn execute<'a>(
        &'a self,
        sql: &'a str,
        args: &'a [Value],
    ) -> BoxFuture<'a, Result<u64, DbError>> {
        Box::pin(in_time(async move {
            self.count_statement();
            match &self.0.pools {
                Pools::Sqlite { pool, writer } => {
                    let _turn = writer.lock().await;
                    Connection::Sqlite(&mut *pool.acquire().await?).execute(sql, args).await
                }
                Pools::Postgres { pool, .. } => {
                    Connection::Postgres(&mut *pool.acquire().await?).execute(sql, args).await
                }
            }
        }))
    }

    /// Runs one statement and returns its rows.
    pub(crate) fn query<'a>(
        &'a self,
        sql: &'a str,
        args: &'a [Value],
    ) -> BoxFuture<'a, Result<Vec<Row>, DbError>> {
        Box::pin(in_time(async move {
            self.count_statement();
            match &self.0.pools {
                Pools::Sqlite { pool, .. } => {
                    Connection::Sqlite(&mut *pool.acquire().await?).query(sql, args).await
                }
                Pools::Postgres { pool, .. } => {
                    Connection::Postgres(&mut *pool.acquire().await?).query(sql, args).await
                }
            }
        }))
    }

    /// Begins a transaction that runs alone among those of the same `name`, on all nodes.
    /// On SQLite it excludes every other writer: keep it short, and use only the `Tx` meanwhile.
    pub(crate) fn transaction<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Tx, DbError>> {
        Box::pin(in_time(async move {
            let open = match &self.0.pools {
                Pools::Sqlite { pool, writer } => {
                    let _turn = Some(writer.clone().lock_owned().await);
                    Open::Sqlite { tx: pool.begin_with("BEGIN IMMEDIATE").await?, _turn }
                }
                Pools::Postgres { pool, .. } => {
                    Open::Postgres(driver::begin_alone(pool, "transaction", name, &[]).await?)
                }
            };
            Ok(Tx { open, db: self.clone() })
        }))
    }

    /// Begins a transaction that reads one moment's state and holds up no writer.
    pub(super) async fn snapshot(&self) -> Result<Tx, DbError> {
        let open = match &self.0.pools {
            Pools::Sqlite { pool, .. } => Open::Sqlite { tx: pool.begin().await?, _turn: None },
            Pools::Postgres { pool, .. } => {
                Open::Postgres(pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?)
            }
        };
        Ok(Tx { open, db: self.clone() })
    }

    /// Closes every connection, which leaves a SQLite database in one file.
    pub(crate) async fn close(self) {
        match &self.0.pools {
            Pools::Sqlite { pool, .. } => pool.close().await,
            Pools::Postgres { pool, mutex_pool } => drop(tokio::join!(pool.close(), mutex_pool.close())),
        }
    }

    /// Waits for a mutex that holds across nodes and may be kept during a call to a store.
    /// It costs no statement on SQLite. A node that dies releases its mutexes.
    pub(crate) fn exclusive<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Exclusive, DbError>> {
        self.exclusive_below(name, &[])
    }

    /// As `exclusive`. On PostgreSQL it also holds off, and waits for, `exclusive` on any of `ancestors`.
    pub(crate) fn exclusive_below<'a>(
        &'a self,
        name: &'a str,
        ancestors: &'a [&'a str],
    ) -> BoxFuture<'a, Result<Exclusive, DbError>> {
        Box::pin(async move {
            let local = self.0.mutexes.lock(name).await;
            let shared = match &self.0.pools {
                Pools::Sqlite { .. } => None,
                Pools::Postgres { mutex_pool, .. } => {
                    Some(in_time(driver::begin_alone(mutex_pool, "mutex", name, ancestors)).await?)
                }
            };
            Ok(Exclusive::new(local, shared))
        })
    }

    fn count_statement(&self) {
        self.0.statements.fetch_add(1, Ordering::Relaxed);
    }
}

/// Rolled back unless committed.
pub(crate) struct Tx {
    open: Open,
    db: Db,
}

enum Open {
    Sqlite { tx: Transaction<'static, Sqlite>, _turn: Option<OwnedMutexGuard<()>> },
    Postgres(Transaction<'static, Postgres>),
}

impl Tx {
    pub(crate) fn execute<'a>(
        &'a mut self,
        sql: &'a str,
        args: &'a [Value],
    ) -> BoxFuture<'a, Result<u64, DbError>> {
        Box::pin(in_time(self.connection().execute(sql, args)))
    }

    pub(crate) fn query<'a>(
        &'a mut self,
        sql: &'a str,
        args: &'a [Value],
    ) -> BoxFuture<'a, Result<Vec<Row>, DbError>> {
        Box::pin(in_time(self.connection().query(sql, args)))
    }

    pub(crate) fn commit(self) -> BoxFuture<'static, Result<(), DbError>> {
        Box::pin(in_time(async move {
            match self.open {
                Open::Sqlite { tx, _turn } => Ok(tx.commit().await?),
                Open::Postgres(tx) => Ok(tx.commit().await?),
            }
        }))
    }

    pub(super) fn connection(&mut self) -> Connection<'_> {
        self.db.count_statement();
        match &mut self.open {
            Open::Sqlite { tx, .. } => Connection::Sqlite(tx),
            Open::Postgres(tx) => Connection::Postgres(tx),
        }
    }
}

async fn in_time<T>(work: impl Future<Output = Result<T, DbError>>) -> Result<T, DbError> {
    tokio::time::timeout(STATEMENT_WAIT, work)
        .await
        .unwrap_or_else(|_| Err(DbError(format!("no answer within {} s", STATEMENT_WAIT.as_secs()))))
}
