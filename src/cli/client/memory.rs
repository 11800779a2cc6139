//! What the client keeps between commands, in one private file per user. It holds no password.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::failure::{Failure, Result};
use crate::base::address::Address;
use crate::base::secret::fingerprint;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Memory {
    #[serde(skip)]
    file: Option<PathBuf>,
    /// The entity ids that the user has confirmed as their institute's.
    pub(super) confirmed: Vec<String>,
    /// By an IdP's entity id or a provider's origin.
    pub(super) cookies: BTreeMap<String, serde_json::Value>,
}

impl Memory {
    /// A missing or damaged file only costs a login.
    pub(super) fn load(user: &Address) -> Self {
        let base = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|base| base.is_absolute());
        let base = base.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
        let name = fingerprint(user.to_string());
        let file = base.map(|base| base.join(format!("fedav/{name}.json")));
        let kept = file.as_ref().and_then(|file| serde_json::from_slice(&fs::read(file).ok()?).ok());
        Self { file, ..kept.unwrap_or_default() }
    }

    pub(super) fn save(&self) -> Result<()> {
        let Some((file, folder)) = self.file.as_ref().and_then(|file| Some((file, file.parent()?))) else {
            return Ok(());
        };
        let write = || -> io::Result<()> {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
            let draft = tempfile::NamedTempFile::new_in(folder)?;
            fs::write(&draft, serde_json::to_vec(self)?)?;
            Ok(draft.persist(file).map(drop)?)
        };
        write().map_err(|error| Failure::local(file, error))
    }

    /// For what a command can do without.
    pub(super) fn save_or_warn(&self) {
        if let Err(failure) = self.save() {
            eprintln!("fedav: nothing is remembered for the next command: {failure}");
        }
    }

    pub(super) fn forget_sessions(mut self) -> Result<()> {
        if std::mem::take(&mut self.cookies).is_empty() { Ok(()) } else { self.save() }
    }
}
