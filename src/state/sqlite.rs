//! Connections to SQLite, and room for it on a disk that fills.

use std::path::{Path, PathBuf};
use std::time::Duration;

use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};

use super::{DbError, keys};
use crate::base::blocking::blocking;

/// Twice the size at which SQLite empties its log and starts it again from the top.
const LOG_BYTES: u64 = 8 << 20;

pub(super) async fn connect(file: &Path, longest_wait: Duration) -> Result<SqlitePool, DbError> {
    let owned = file.to_owned();
    blocking(move || keys::touch_private(&owned))
        .await
        .map_err(|error| DbError::new(format!("{}: {error}", file.display())))?;
    let options = SqliteConnectOptions::new()
        .filename(file)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(longest_wait);
    // The last connection to close would remove the log, and its room with it.
    let pool = SqlitePoolOptions::new().max_connections(6).idle_timeout(None).max_lifetime(None);
    Ok(pool.test_before_acquire(false).connect_with(options).await?)
}

/// Sets blocks aside for the write-ahead log, so that people can sign in and delete when the disk is full.
/// Not every file system can.
pub(super) async fn reserve_log(file: &Path) {
    let mut log = PathBuf::from(file).into_os_string();
    log.push("-wal");
    let reserve = move || {
        let log = std::fs::File::options().write(true).open(log)?;
        let disk = rustix::fs::fstatvfs(&log)?;
        let bytes = LOG_BYTES.min(disk.f_bavail.saturating_mul(disk.f_frsize) / 8);
        Ok::<_, std::io::Error>(rustix::fs::fallocate(&log, rustix::fs::FallocateFlags::KEEP_SIZE, 0, bytes)?)
    };
    if let Err(error) = blocking(reserve).await {
        tracing::debug!(%error, "no room is set aside for the database's log");
    }
}
