//! Where the bridge's users and their passwords are.

mod ldap;
mod names;
pub(crate) mod user_file;

use std::collections::BTreeSet;
use std::path::Path;

use secrecy::SecretString;

use crate::base::outbound::Outbound;
use crate::config::KeyError;
use crate::config::bridge::Bridge;
use crate::federation::Finding;
use crate::saml::Attributes;

const MAX_NAME_BYTES: usize = 256;

/// A user as the directory has it now.
#[derive(Debug)]
pub(super) struct DirectoryUser {
    /// The directory's own spelling, whatever was typed.
    pub(super) name: String,
    pub(super) groups: BTreeSet<String>,
    pub(super) attributes: Attributes,
    /// What a password is checked against: a hash, or the name of an LDAP entry.
    credential: String,
}

/// An error says why the directory gave no answer, in words for the operator.
#[async_trait::async_trait]
pub(super) trait Directory: Send + Sync {
    async fn find(&self, name: &str) -> Result<Option<DirectoryUser>, String>;

    /// Does the same work for an unknown user, so that the time taken says little about who exists.
    async fn accepts(&self, person: Option<&DirectoryUser>, password: &SecretString) -> Result<bool, String>;

    /// For `fedav check`: what works, and what does not.
    async fn check(&self) -> Vec<Finding>;
}

/// Blocks, to check a user file.
pub(super) fn open(
    config: &Bridge,
    data_dir: &Path,
    outbound: &Outbound,
) -> Result<Box<dyn Directory>, KeyError> {
    let failure = |cause: String| KeyError::new("bridge.users", cause);
    match (&config.ldap, &config.users) {
        (Some(settings), _) => {
            let names = names::Names::open(data_dir);
            Ok(Box::new(ldap::LdapDirectory::new(settings.clone(), outbound.tls(), names)))
        }
        (None, Some(file)) => Ok(Box::new(user_file::UserFile::open(file).map_err(failure)?)),
        (None, None) => Err(failure("is missing".into())),
    }
}

/// Whether `name@domain` would be read back as this name and that domain.
fn is_user_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.trim() == name
        && !name.contains(|letter: char| letter.is_control() || matches!(letter, '@' | ':'))
}
