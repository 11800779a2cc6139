//! The local folders that have ever been mounted.

use super::{Db, Result};

pub(crate) async fn was_mounted(db: &Db, folder: &str) -> Result<bool> {
    Ok(!db.query("SELECT folder FROM mounted_folders WHERE folder = $1", args![folder]).await?.is_empty())
}

pub(crate) async fn note_mounted(db: &Db, folder: &str) -> Result<()> {
    db.execute("INSERT INTO mounted_folders (folder) VALUES ($1) ON CONFLICT DO NOTHING", args![folder])
        .await
        .map(drop)
}
