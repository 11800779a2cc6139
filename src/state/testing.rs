//! Empty databases for the state tests, which run on both engines.

use super::Db;
use crate::base::secret::random_token;

/// A new SQLite and a new PostgreSQL database. Keep the folder for as long as they are used.
pub(crate) async fn both_databases() -> (tempfile::TempDir, [Db; 2]) {
    let folder = tempfile::tempdir().unwrap();
    let sqlite = Db::open_sqlite(&folder.path().join("test.db")).await.unwrap();
    let postgres = Db::open_postgres(&empty_postgres().await, std::time::Duration::from_secs(60)).await;
    (folder, [sqlite, postgres.unwrap()])
}

/// The URL of a new schema in the rig's PostgreSQL.
pub(crate) async fn empty_postgres() -> String {
    let server = std::env::var("RIG_POSTGRES_URL").expect("the rig is not up; use `make test`");
    let schema = format!("test_{}", random_token());
    let mut admin = <sqlx::PgConnection as sqlx::Connection>::connect(&server).await.unwrap();
    sqlx::raw_sql(sqlx::AssertSqlSafe(format!("CREATE SCHEMA {schema}"))).execute(&mut admin).await.unwrap();
    format!("{server}?options=-csearch_path%3D{schema}")
}
