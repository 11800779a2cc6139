//! Private files in the data folder. Every call here blocks.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, lchown};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

static NEW_KEYS_ARE_EXPECTED: AtomicBool = AtomicBool::new(false);

/// Reads a key, or makes it on first use. Of several nodes that race, all get the winner's key.
pub(crate) fn load_or_create(
    file: &Path,
    generate: impl FnOnce() -> io::Result<Vec<u8>>,
) -> io::Result<Vec<u8>> {
    let create = || {
        match private_draft(file, &generate()?)?.persist_noclobber(file) {
            Err(lost) if lost.error.kind() != ErrorKind::AlreadyExists => return Err(lost.error),
            Ok(_) if !NEW_KEYS_ARE_EXPECTED.load(Ordering::Relaxed) => announce(file),
            _ => {}
        }
        File::open(parent(file))?.sync_all()?;
        fs::read(file)
    };
    match fs::read(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => create(),
        other => other,
    }
    .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", file.display())))
}

/// The content, safely on disk beside `file`, and ready to take that name.
pub(crate) fn private_draft(file: &Path, content: &[u8]) -> io::Result<tempfile::NamedTempFile> {
    let mut draft = tempfile::NamedTempFile::new_in(private_parent(file)?)?;
    draft.write_all(content)?;
    give_to_folders_owner(draft.path())?;
    draft.as_file().sync_all()?;
    Ok(draft)
}

pub(crate) fn expect_new_keys() {
    NEW_KEYS_ARE_EXPECTED.store(true, Ordering::Relaxed);
}

/// A key that nobody expected means a wrong `data_dir`, and then no IdP or peer knows this server.
fn announce(file: &Path) {
    let advice = "if there should have been one, check server.data_dir";
    if tracing::dispatcher::has_been_set() {
        tracing::warn!(file = %file.display(), "made a new key; {advice}");
    } else {
        eprintln!("fedav: made a new key, {}; {advice}", file.display());
    }
}

/// What root's command makes in a service's folder must stay open to the service.
pub(crate) fn give_to_folders_owner(path: &Path) -> io::Result<()> {
    let folder = fs::metadata(parent(path))?;
    if rustix::process::geteuid().is_root() && folder.uid() != 0 {
        // Some file systems have no owners to change.
        let _ = lchown(path, Some(folder.uid()), Some(folder.gid()));
    }
    Ok(())
}

/// Occupies a data folder for one process, until the file is dropped.
pub(crate) fn occupy_folder(folder: &Path) -> io::Result<File> {
    let file = folder.join("serve.lock");
    touch_private(&file)?;
    let held = File::open(file)?;
    held.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => {
            io::Error::other("another fedav is serving from it; several nodes need PostgreSQL")
        }
        TryLockError::Error(error) => error,
    })?;
    Ok(held)
}

/// Makes sure that a file exists, readable by its owner alone if it is new.
pub(super) fn touch_private(file: &Path) -> io::Result<()> {
    private_parent(file)?;
    // Opening and closing a database that this process already uses would drop SQLite's locks.
    match OpenOptions::new().write(true).create_new(true).mode(0o600).open(file) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        Err(_) => Ok(()),
        Ok(_) => give_to_folders_owner(file),
    }
}

/// Makes the folder that a file is to be in.
pub(crate) fn private_parent(file: &Path) -> io::Result<&Path> {
    let folder = parent(file);
    if !folder.is_dir() && folder != file {
        DirBuilder::new().recursive(true).mode(0o700).create(private_parent(folder).map(|_| folder)?)?;
        give_to_folders_owner(folder)?;
    }
    Ok(folder)
}

fn parent(file: &Path) -> &Path {
    file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
