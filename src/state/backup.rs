//! Copies all state from one database into another, on either engine.

use futures::{StreamExt, TryStreamExt};

use super::batch::texts;
use super::{Db, DbError, Result, Row, Tx};

const ROWS_AT_ONCE: usize = 200;
const RUNNING_WORK: [&str; 4] = ["arrivals", "journal", "journal_versions", "write_claims"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Leaves out running work, which a restore must not take up again.
    Backup,
    Move,
}

/// Copies one moment's state into an unused database, all or nothing. Returns the number of rows.
pub(crate) async fn copy(from: &Db, to: &Db, purpose: Purpose) -> Result<u64> {
    let mut source = from.snapshot().await?;
    let mut target = to.transaction("schema").await?;
    let mut copied = 0;
    for table in tables(from, &mut source).await? {
        if table == "schema_versions"
            || (purpose == Purpose::Backup && RUNNING_WORK.contains(&table.as_str()))
        {
            continue;
        }
        if !target.query(&format!("SELECT 1 FROM {table} LIMIT 1"), &[]).await?.is_empty() {
            return Err(DbError::new(format!("the target is in use: its table {table} has rows")));
        }
        let mut batches = source.connection().stream(format!("SELECT * FROM {table}")).chunks(ROWS_AT_ONCE);
        while let Some(batch) = batches.next().await {
            let rows: Vec<Row> = futures::stream::iter(batch).try_collect().await?;
            copied += target.insert_rows(&table, rows.into_iter().map(|row| row.0).collect(), "").await?;
        }
    }
    target.commit().await.map(|()| copied)
}

async fn tables(db: &Db, tx: &mut Tx) -> Result<Vec<String>> {
    let sql = if db.is_shared() {
        "SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = current_schema()"
    } else {
        "SELECT name FROM sqlite_schema WHERE type = 'table'"
    };
    let names = texts(&tx.query(sql, &[]).await?)?;
    Ok(names.into_iter().filter(|name| super::schema::creates_table(name)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::sessions;
    use crate::state::testing::both_databases;

    #[tokio::test]
    async fn state_survives_the_way_to_postgres_and_back() {
        let (_folder, [first, postgres]) = both_databases().await;
        let (_folder, [last, _]) = both_databases().await;
        let mut tx = first.transaction("test").await.unwrap();
        for number in 1..=450_i64 {
            let row = [format!("o'ü{number}@a.example").into(), number.into()];
            tx.execute("INSERT INTO ended_sessions VALUES ($1, $2)", &row).await.unwrap();
        }
        tx.commit().await.unwrap();

        copy(&first, &postgres, Purpose::Move).await.unwrap();
        copy(&postgres, &last, Purpose::Backup).await.unwrap();
        let copied = sessions::ended_since(&last, 0).await.unwrap();
        assert_eq!((copied.len(), copied["o'ü450@a.example"]), (450, 450));

        let refusal = copy(&first, &postgres, Purpose::Move).await.unwrap_err();
        assert!(refusal.to_string().contains("the target is in use"), "{refusal}");
        assert_eq!(sessions::ended_since(&postgres, 0).await.unwrap(), copied);
    }
}
