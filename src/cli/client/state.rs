//! The private files in which the client keeps things between commands.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::failure::{Failure, Result};

/// None for a user without a home.
pub(super) fn folder() -> Option<PathBuf> {
    let base = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|base| base.is_absolute());
    Some(base.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("fedav"))
}

pub(super) fn make_folder_for(file: &Path) -> io::Result<&Path> {
    let folder = file.parent().unwrap_or(file);
    DirBuilder::new().recursive(true).mode(0o700).create(folder).map(|()| folder)
}

/// A missing or damaged file only costs a login.
pub(super) fn load<T: DeserializeOwned + Default>(file: Option<&Path>) -> T {
    file.and_then(|file| serde_json::from_slice(&fs::read(file).ok()?).ok()).unwrap_or_default()
}

pub(super) fn save(file: Option<&Path>, value: &impl Serialize) -> Result<()> {
    let Some(file) = file else { return Ok(()) };
    let write = || -> io::Result<()> {
        let draft = tempfile::NamedTempFile::new_in(make_folder_for(file)?)?;
        fs::write(&draft, serde_json::to_vec(value)?)?;
        Ok(draft.persist(file).map(drop)?)
    };
    write().map_err(|error| Failure::local(file, error))
}

/// For what a command can do without.
pub(super) fn warn(saved: Result<()>) {
    if let Err(failure) = saved {
        eprintln!("fedav: nothing is remembered for the next command: {failure}");
    }
}
