//! What the client remembers of each user's logins. It never holds an institute's password.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::failure::Result;
use super::state;
use crate::base::address::Address;
use crate::base::secret::fingerprint;
use crate::base::time::now_ms;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Memory {
    #[serde(skip)]
    file: Option<PathBuf>,
    /// The entity ids that the user has confirmed as their institute's.
    pub(super) confirmed: Vec<String>,
    /// By an IdP's entity id or a provider's origin.
    pub(super) cookies: BTreeMap<String, serde_json::Value>,
}

/// The app password that `fedav login` made for one server and user. Each has its own file, which no
/// other command writes.
#[derive(Default, Serialize, Deserialize)]
struct Login {
    password: String,
    made: i64,
}

impl Memory {
    pub(super) fn load(user: &Address) -> Self {
        Self::in_file(state::folder().map(|folder| folder.join(format!("{}.json", name_of(user)))))
    }

    fn in_file(file: Option<PathBuf>) -> Self {
        let kept = state::load(file.as_deref());
        Self { file, ..kept }
    }

    pub(super) fn save_or_warn(&self) {
        state::warn(state::save(self.file.as_deref(), self));
    }
}

fn name_of(user: &Address) -> String {
    fingerprint(user.to_string())
}

/// The files of one user, or of all, whose names have this ending.
fn files(user: Option<&Address>, ending: &str) -> Vec<PathBuf> {
    let start = user.map(name_of).unwrap_or_default();
    let is_meant = |name: &str| name.starts_with(&start) && name.ends_with(ending);
    let all = state::folder().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
    all.filter(|file| file.file_name().to_str().is_some_and(is_meant)).map(|file| file.path()).collect()
}

fn login_ending(site: &str) -> String {
    format!(".{}.login", fingerprint(site))
}

pub(super) fn keep_login(user: &Address, site: &str, password: &str) -> Result<()> {
    let file = state::folder().map(|folder| folder.join(name_of(user) + &login_ending(site)));
    state::save(file.as_deref(), &Login { password: password.into(), made: now_ms() })
}

/// Without a user, that of the latest login at this server.
pub(super) fn kept_password(user: Option<&Address>, site: &str) -> Option<String> {
    let logins = files(user, &login_ending(site)).into_iter().map(|file| state::load::<Login>(Some(&file)));
    logins.max_by_key(|login| login.made).map(|login| login.password).filter(|password| !password.is_empty())
}

/// Without a user, those of all.
pub(super) fn forget_logins(user: Option<&Address>) -> Result<()> {
    files(user, ".login").into_iter().try_for_each(std::fs::remove_file)?;
    for file in files(user, ".json") {
        let memory = Memory { cookies: BTreeMap::new(), ..Memory::in_file(Some(file)) };
        state::save(memory.file.as_deref(), &memory)?;
    }
    Ok(())
}
