//! `fedav state`

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::{ConfigFile, Outcome, terminal};
use crate::config::Config;
use crate::state::backup::{self, Purpose};
use crate::state::{Db, SQLITE_FILE};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Copy the database and keys into a new folder, while nodes go on running
    Backup {
        #[command(flatten)]
        config: ConfigFile,
        folder: PathBuf,
    },
    /// Fill the configured, unused database from a SQLite file, with all nodes stopped
    Import {
        #[command(flatten)]
        config: ConfigFile,
        /// By default, the database in server.data_dir
        file: Option<PathBuf>,
    },
}

pub(super) async fn run(command: Command) -> Outcome {
    match command {
        Command::Backup { config, folder } => back_up(&config.load()?, &folder).await,
        Command::Import { config, file } => import(&config.load()?, file).await,
    }
}

async fn back_up(config: &Config, folder: &Path) -> Outcome {
    // A bridge has only keys, unless it uses ACME.
    if config.server.database.is_none() && config.bridge.is_none() {
        require_file(&config.server.data_dir.join(SQLITE_FILE))?;
    }
    let source = Db::open(config).await?;
    let at_folder = |error| format!("{}: {error}", folder.display());
    private_folder(folder).map_err(at_folder)?;
    copy_files(&config.server.data_dir.join("keys"), &folder.join("keys")).map_err(at_folder)?;
    // Under its real name only once it is whole.
    let draft = folder.join("unfinished.db");
    let target = Db::open_sqlite(&draft).await?;
    let rows = backup::copy(&source, &target, Purpose::Backup).await?;
    target.execute("PRAGMA wal_checkpoint(TRUNCATE)", &[]).await?;
    target.close().await;
    std::fs::rename(draft, folder.join(SQLITE_FILE)).map_err(at_folder)?;
    std::fs::File::open(folder)?.sync_all()?;
    terminal::print(&format!("Copied {rows} rows and the keys to {}.", folder.display()))?;
    Ok(ExitCode::SUCCESS)
}

async fn import(config: &Config, file: Option<PathBuf>) -> Outcome {
    if file.is_none() && config.server.database.is_none() {
        return Err("set server.database to the PostgreSQL URL first, or name the file to import".into());
    }
    let file = file.unwrap_or_else(|| config.server.data_dir.join(SQLITE_FILE));
    require_file(&file)?;
    let rows = backup::copy(&Db::open_sqlite(&file).await?, &Db::open(config).await?, Purpose::Move).await?;
    terminal::print(&format!("Imported {rows} rows from {}.", file.display()))?;
    Ok(ExitCode::SUCCESS)
}

/// Opening a missing database would make an empty one, and copy that without complaint.
fn require_file(file: &Path) -> Result<(), String> {
    file.is_file().then_some(()).ok_or_else(|| format!("{}: there is no such database file", file.display()))
}

fn private_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().mode(0o700).create(folder)
}

fn copy_files(from: &Path, to: &Path) -> io::Result<()> {
    private_folder(to)?;
    for entry in std::fs::read_dir(from)? {
        let entry = entry?;
        let copy = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_files(&entry.path(), &copy)?;
        } else {
            std::fs::copy(entry.path(), &copy)?;
            std::fs::File::open(copy)?.sync_all()?;
        }
    }
    Ok(())
}
