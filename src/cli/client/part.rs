//! An unfinished download: `NAME.fedav-part`, and beside it a note of which version it is.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::base::checksum::Hasher;

/// Leaves room for the endings within the usual 255 bytes of a name.
const MAX_STEM_BYTES: usize = 230;
const CHUNK_BYTES: usize = 1 << 20;

pub(super) struct Part {
    file: File,
    path: PathBuf,
    note: PathBuf,
    target: PathBuf,
    source: String,
    tag: Option<String>,
    length: u64,
}

impl Part {
    /// Takes up what an earlier download from `source` left. The target is untouched until `finish`.
    pub(super) fn open(target: &Path, source: String) -> io::Result<Self> {
        let name = target.file_name().unwrap_or_default().to_string_lossy();
        let stem = &name[..name.floor_char_boundary(MAX_STEM_BYTES)];
        let path = target.with_file_name(format!("{stem}.fedav-part"));
        let note = target.with_file_name(format!("{stem}.fedav-tag"));
        let file = File::options().create(true).read(true).append(true).open(&path)?;
        file.try_lock().map_err(|_| io::Error::other("another download is writing this file"))?;
        if let Ok(replaced) = fs::metadata(target) {
            // Some file systems keep no permissions.
            let _ = file.set_permissions(replaced.permissions());
        }
        let noted = fs::read_to_string(&note).unwrap_or_default();
        let tag = noted.split_once('\n').filter(|(from, _)| *from == source).map(|(_, tag)| tag.to_owned());
        Ok(Self { length: file.metadata()?.len(), file, path, note, target: target.to_owned(), source, tag })
    }

    pub(super) fn length(&self) -> u64 {
        self.length
    }

    /// The ETag of the version whose beginning this is.
    pub(super) fn tag(&self) -> Option<&str> {
        self.tag.as_deref()
    }

    /// Empties it for another version. Without a tag, it cannot be taken up later.
    pub(super) fn restart(&mut self, tag: Option<&str>) -> io::Result<()> {
        self.file.set_len(0)?;
        (self.length, self.tag) = (0, tag.map(str::to_owned));
        fs::write(&self.note, tag.map(|tag| format!("{}\n{tag}", self.source)).unwrap_or_default())
    }

    /// Gives `hasher` what has come so far.
    pub(super) fn hash(&self, mut hasher: Hasher) -> io::Result<Hasher> {
        for start in (0..self.length).step_by(CHUNK_BYTES) {
            let mut chunk = vec![0; (self.length - start).min(CHUNK_BYTES as u64) as usize];
            self.file.read_exact_at(&mut chunk, start)?;
            hasher = hasher.update(&[chunk.into()]);
        }
        Ok(hasher)
    }

    pub(super) fn finish(mut self, may_replace: bool, modified: Option<SystemTime>) -> io::Result<()> {
        // Some file systems keep no times.
        let _ = modified.map(|modified| self.file.set_modified(modified));
        self.file.sync_all()?;
        if !may_replace && self.target.exists() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        fs::rename(&self.path, &self.target)?;
        self.tag = None;
        Ok(())
    }
}

impl Write for Part {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).inspect(|written| self.length += *written as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Part {
    /// Leaves only what a later download can use.
    fn drop(&mut self) {
        if self.tag.is_none() || self.length == 0 {
            let _ = (fs::remove_file(&self.note), fs::remove_file(&self.path));
        }
    }
}
