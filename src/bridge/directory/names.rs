//! Which of an LDAP entry's names is the user's id. It is noted, so that a new alias changes no home.
//! The notes lie among the keys, to be backed up with them. Every call here blocks.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::base::secret::fingerprint;
use crate::state::keys::private_draft;

/// Marks a bridge that has served without notes, when the id was always the least name.
const BY_LEAST: &str = "by-least";
const BY_DN: &str = "by-dn";

#[derive(Clone)]
pub(super) struct Names {
    folder: PathBuf,
    by_least: bool,
}

impl Names {
    /// Must come before a new bridge makes its keys.
    pub(super) fn open(data_dir: &Path) -> Self {
        let folder = data_dir.join("keys/bridge-ids");
        let by_least = folder.join(BY_LEAST).exists()
            || (!folder.exists() && data_dir.join("keys/bridge-names.key").exists());
        let names = Self { folder, by_least };
        names.note(if by_least { BY_LEAST } else { BY_DN }, "");
        names
    }

    /// The noted name while the entry still has it. Otherwise the one in its DN, or else the least.
    /// `entry` is whatever identifies it for longest.
    pub(super) fn choose(&self, entry: &str, dn: &str, names: Vec<String>) -> io::Result<Option<String>> {
        let file = fingerprint(entry);
        let noted = match fs::read_to_string(self.folder.join(&file)) {
            Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
            other => other?,
        };
        if names.iter().any(|name| name.to_lowercase() == noted.to_lowercase()) {
            return Ok(Some(noted));
        }
        let first_part = dn.split(',').next().unwrap_or_default().split('+');
        let in_dn =
            Vec::from_iter(first_part.filter_map(|pair| Some(pair.split_once('=')?.1.to_lowercase())));
        let is_preferred = |name: &String| !self.by_least && in_dn.contains(&name.to_lowercase());
        let chosen = names.into_iter().min_by_key(|name| (!is_preferred(name), name.clone()));
        Ok(chosen.inspect(|name| self.note(&file, name)))
    }

    /// A bridge whose folder is read-only still lets people in.
    fn note(&self, file: &str, text: &str) {
        let file = self.folder.join(file);
        if let Err(error) = private_draft(&file, text.as_bytes()).and_then(|draft| Ok(draft.persist(&file)?))
        {
            tracing::warn!(%error, folder = %self.folder.display(), "ids cannot be noted, so a new alias may change one");
        }
    }
}
