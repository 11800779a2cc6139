//! Schema versions. A released migration is never edited; a change is a new file.

pub(super) const MIGRATIONS: &[&str] = &[
    include_str!("migrations/0001_logins.sql"),
    include_str!("migrations/0002_webdav.sql"),
    include_str!("migrations/0003_journal.sql"),
    include_str!("migrations/0004_replay.sql"),
    include_str!("migrations/0005_trust.sql"),
    include_str!("migrations/0006_access.sql"),
    include_str!("migrations/0007_portal.sql"),
    include_str!("migrations/0008_versions.sql"),
    include_str!("migrations/0009_people.sql"),
    include_str!("migrations/0010_assurance.sql"),
    include_str!("migrations/0011_password_homes.sql"),
    include_str!("migrations/0012_checksums.sql"),
    include_str!("migrations/0013_creation_times.sql"),
    include_str!("migrations/0014_uploads.sql"),
    include_str!("migrations/0015_kept.sql"),
    include_str!("migrations/0016_links.sql"),
    include_str!("migrations/0017_acme.sql"),
];

/// Whether a table is fedav's own.
pub(super) fn creates_table(name: &str) -> bool {
    let statement = format!("CREATE TABLE {name} ");
    name == "schema_versions" || MIGRATIONS.iter().any(|script| script.contains(&statement))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    #[tokio::test]
    async fn a_newer_schema_is_refused() {
        let (_folder, databases) = both_databases().await;
        for db in databases {
            db.migrate().await.unwrap();
            db.execute("INSERT INTO schema_versions VALUES (9000)", &[]).await.unwrap();
            assert!(db.migrate().await.unwrap_err().to_string().contains("run a newer fedav"));
        }
    }

    #[tokio::test]
    async fn a_backup_finds_every_table() {
        let (_folder, [sqlite, _]) = both_databases().await;
        for row in sqlite.query("SELECT name FROM sqlite_schema WHERE type = 'table'", &[]).await.unwrap() {
            assert!(creates_table(&row.get::<String>(0).unwrap()), "{row:?}");
        }
    }
}
