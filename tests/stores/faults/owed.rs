//! The versions that must exist somewhere.
//!
//! Each write has content of its own, so content names a version. One is owed from when it is
//! acknowledged or written directly, until a request that saw it, or a write over it, may have removed it.

use std::collections::HashMap;

use bytes::Bytes;

use super::change::{Change, Files, below};

/// With where each was first seen.
pub struct Owed(HashMap<Bytes, String>);

impl Owed {
    pub fn all(files: &Files) -> Self {
        Self(files.iter().map(|(path, version)| (version.clone(), path.clone())).collect())
    }

    pub fn add(&mut self, path: &str, version: &Bytes) {
        self.0.insert(version.clone(), path.into());
    }

    /// `change` is about to be sent, and will see `files`. What its earlier try has `moved` to the
    /// target stays owed, unless the source has a newer file of that name.
    pub fn request(&mut self, change: &Change, files: &Files, moved: &[Bytes]) {
        let (doomed, source) = match change {
            Change::Put(path, _) | Change::Delete(path) => (path, None),
            Change::Transfer { from, to, .. } => (to, Some(from)),
        };
        let originals: HashMap<_, _> = source.iter().flat_map(|source| below(files, source)).collect();
        for (rest, version) in below(files, doomed) {
            let is_original = originals.values().any(|original| *original == version);
            if !is_original && (!moved.contains(version) || originals.contains_key(rest)) {
                self.0.remove(version);
            }
        }
    }

    /// A write replaces what is at `path` while `change` is unfinished.
    pub fn overwrite(&mut self, change: &Change, files: &Files, path: &str) {
        let has_arrived = |version| match change {
            Change::Transfer { from, to, .. } => {
                path.strip_prefix(from).is_some_and(|rest| files.get(&format!("{to}{rest}")) == Some(version))
            }
            _ => false,
        };
        if let Some(version) = files.get(path).filter(|version| !has_arrived(version)) {
            self.0.remove(version);
        }
    }

    /// A file under a hidden name does not count.
    pub fn check(&self, files: &Files) -> Result<(), String> {
        let exists =
            |version| files.iter().any(|(path, file)| file == version && !path.contains(".fedav-draft-"));
        match self.0.iter().find(|(version, _)| !exists(*version)) {
            Some((_, path)) => Err(format!("a version of {path} exists nowhere")),
            None => Ok(()),
        }
    }
}
