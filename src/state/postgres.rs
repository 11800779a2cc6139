//! Connections to PostgreSQL, and its advisory locks.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{AssertSqlSafe, Connection, PgConnection, PgPool, Postgres, Row, Transaction};

use super::{DbError, Result};
use crate::base::backoff::Backoff;

/// Fewer than the 20 of PgBouncer's default pool.
const CONNECTIONS: u32 = 16;
const CONNECTION_WAIT: Duration = Duration::from_secs(3);

/// The pool asks the server whether a connection works as it lends it, and again as it takes it back.
/// That triples a short statement's round trips, so a connection that has just worked is used again as it is.
#[derive(Default)]
pub(super) struct Warm(Mutex<Vec<(PoolConnection<Postgres>, Instant)>>);

impl Warm {
    /// Too short for a server to restart in.
    const FOR: Duration = Duration::from_millis(50);

    /// A connection whose work failed goes back to the pool, which tests it.
    pub(super) async fn lend<T>(
        &self,
        pool: &PgPool,
        work: impl AsyncFnOnce(&mut PgConnection) -> Result<T>,
    ) -> Result<T> {
        let mut connection = self.acquire(pool).await?;
        work(&mut connection).await.inspect(|_| self.keep(connection))
    }

    async fn acquire(&self, pool: &PgPool) -> Result<PoolConnection<Postgres>> {
        let warm = {
            let mut all = self.0.lock();
            all.retain(|(_, since)| since.elapsed() < Self::FOR);
            all.pop()
        };
        match warm {
            Some((connection, _)) => Ok(connection),
            None => Ok(pool.acquire().await?),
        }
    }

    /// Half of the connections always go round the pool, for those who wait there.
    fn keep(&self, connection: PoolConnection<Postgres>) {
        let mut all = self.0.lock();
        if all.len() < CONNECTIONS as usize / 2 {
            all.push((connection, Instant::now()));
        }
    }

    pub(super) fn clear(&self) {
        self.0.lock().clear();
    }
}

/// `longest_idle` is how long a paused or vanished node may keep a transaction and its locks.
pub(super) async fn connect(
    url: &str,
    longest_statement: Duration,
    longest_idle: Duration,
) -> Result<PgPool> {
    // PgBouncer refuses the start-up parameter. Its default is exact since PostgreSQL 12.
    let options = url.parse::<PgConnectOptions>()?.extra_float_digits(None);
    require_fit(&options).await?;
    let [statement, idle] =
        [longest_statement, longest_idle].map(|span| span.as_millis().min(i32::MAX as u128));
    let settings = format!(
        "SET default_transaction_isolation = 'read committed'; SET statement_timeout = {statement};
         SET lock_timeout = {statement}; SET idle_in_transaction_session_timeout = {idle}"
    );
    Ok(PgPoolOptions::new()
        .max_connections(CONNECTIONS)
        .acquire_timeout(CONNECTION_WAIT)
        .idle_timeout(Duration::from_secs(60))
        .after_connect(move |connection, _| {
            let settings = AssertSqlSafe(settings.clone());
            Box::pin(
                async move { sqlx::Executor::execute(connection, sqlx::raw_sql(settings)).await.map(drop) },
            )
        })
        .connect_lazy_with(options))
}

/// Uses connections of its own, since a pool reports only that it timed out, and not the cause.
async fn require_fit(options: &PgConnectOptions) -> Result<()> {
    let mut first = PgConnection::connect_with(options).await?;
    let encoding = text(&mut first, "SHOW server_encoding").await?;
    if !["UTF8", "SQL_ASCII"].contains(&encoding.as_str()) {
        return Err(DbError::new(format!(
            "its encoding is {encoding}, which cannot hold every name; make a database with ENCODING 'UTF8', \
             and bring any data over with pg_dump"
        )));
    }
    // A pooler that deals out server connections by transaction gives the second the one that the first just had.
    let process = "SELECT CAST(pg_backend_pid() AS TEXT)";
    let mut second = PgConnection::connect_with(options).await?;
    let before = text(&mut first, process).await?;
    let mut open = second.begin().await?;
    if text(&mut open, process).await? == before || text(&mut first, process).await? != before {
        return Err(DbError::new(
            "it is behind a pooler that shares server connections; give PgBouncer pool_mode = session, \
             or connect directly",
        ));
    }
    open.rollback().await?;
    tokio::try_join!(first.close(), second.close())?;
    Ok(())
}

/// Prepares no statement, which a pooler might lose.
async fn text(connection: &mut PgConnection, sql: &'static str) -> Result<String> {
    Ok(sqlx::Executor::fetch_one(connection, sqlx::raw_sql(sql)).await?.try_get(0)?)
}

/// Begins a transaction with an advisory lock on `name`, and shared ones on `shared`, which end with it.
/// It waits without a connection, so that one holder who is stuck cannot drain the pool.
pub(super) async fn begin_alone(
    pool: &PgPool,
    name: &str,
    shared: &[&str],
) -> Result<Transaction<'static, Postgres>> {
    const TRY: &str = "
        SELECT bool_and(CASE WHEN name = $1 THEN pg_try_advisory_xact_lock(key)
                        ELSE pg_try_advisory_xact_lock_shared(key) END)
        FROM (SELECT name, hashtextextended(concat(current_schema(), ' transaction ', name), 0) AS key
              FROM unnest(array_append($2, $1)) AS name) AS locks";
    let mut backoff = Backoff::default();
    loop {
        let mut tx = pool.begin().await?;
        if sqlx::query_scalar(TRY).bind(name).bind(shared).fetch_one(&mut *tx).await? {
            return Ok(tx);
        }
        tx.rollback().await?;
        backoff.wait().await;
    }
}
