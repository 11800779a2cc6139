//! The configuration file: its sections, and errors that name the file, the key and the cause.

pub(crate) mod access;
pub(crate) mod acme;
pub(crate) mod bridge;
pub(crate) mod cloud;
pub(crate) mod federation;
pub(crate) mod mount;
pub(crate) mod portal;
mod references;
pub(crate) mod registration;
pub(crate) mod saml;
pub(crate) mod server;
pub(crate) mod sessions;
pub(crate) mod sts;
pub(crate) mod subject;
pub(crate) mod transfers;
pub(crate) mod units;
pub(crate) mod webdav;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use serde::Deserialize;

use self::acme::Acme;
use crate::base::text;

/// The configuration in force, which a reload replaces.
pub(crate) type LiveConfig = Arc<ArcSwap<Config>>;

/// The second half of a reload. It cannot fail, and runs only once every part has accepted the file.
pub(crate) type Apply = Box<dyn FnOnce() + Send>;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    #[serde(skip)]
    pub(crate) file: PathBuf,
    pub(crate) server: server::Server,
    pub(crate) sessions: sessions::Sessions,
    pub(crate) federation: federation::Federation,
    pub(crate) saml: saml::Saml,
    #[serde(rename = "mount")]
    pub(crate) mounts: Vec<mount::Mount>,
    pub(crate) transfers: transfers::Transfers,
    pub(crate) webdav: webdav::WebDav,
    pub(crate) access: access::Access,
    pub(crate) portal: portal::Portal,
    pub(crate) bridge: Option<bridge::Bridge>,
}

/// What is wrong with one key, such as `mount[0].url`.
#[derive(Debug, thiserror::Error)]
#[error("{key}: {cause}")]
pub(crate) struct KeyError {
    key: String,
    cause: String,
}

impl KeyError {
    pub(crate) fn new(key: impl Into<String>, cause: impl Display) -> Self {
        Self { key: key.into(), cause: cause.to_string() }
    }

    /// A check for the keys of one section: whether a value is good, its key, and what it must be.
    fn checker(section: &str) -> impl Fn(bool, &str, &str) -> Result<(), Self> {
        move |holds, key, cause| require(holds, &format!("{section}.{key}"), cause)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", file.display())]
pub(crate) struct ConfigError {
    file: PathBuf,
    cause: String,
}

impl Config {
    /// Reads and checks a file. Paths in it are relative to its folder. Blocks.
    pub(crate) fn load(file: &Path) -> Result<Self, ConfigError> {
        let failure = |cause: &dyn Display| ConfigError { file: file.to_owned(), cause: cause.to_string() };
        let source = text::read(file).map_err(|error| failure(&error))?;
        let table = source.parse().map_err(|error| failure(&syntax_error(&source, &error)))?;
        let absolute = std::path::absolute(file).map_err(|error| failure(&error))?;
        let mut config = Self::from_table(table, absolute.parent().unwrap_or(&absolute))
            .map_err(|error| failure(&error))?;
        config.file = file.to_owned();
        Ok(config)
    }

    /// Names this file as the source of a fault that showed only when a key was used.
    pub(crate) fn blame(&self, error: KeyError) -> ConfigError {
        ConfigError { file: self.file.clone(), cause: error.to_string() }
    }

    /// Refuses a change to a key that is read only at start-up.
    pub(crate) fn check_reloadable(&self, running: &Self) -> Result<(), KeyError> {
        let (new, old) = (&self.server, &running.server);
        let fixed = [
            ("server.listen", new.listen == old.listen),
            ("server.public_url", new.public_url() == old.public_url()),
            ("server.acme", new.acme.as_ref().map(Acme::settings) == old.acme.as_ref().map(Acme::settings)),
            ("server.data_dir", new.data_dir == old.data_dir),
            ("server.database", new.database_url() == old.database_url()),
            ("server.metrics_listen", new.metrics_listen == old.metrics_listen),
            ("server.log_format", new.log_format == old.log_format),
            ("server.audit_log", new.audit_log.is_some() == old.audit_log.is_some()),
            ("sessions.capacity", self.sessions.capacity == running.sessions.capacity),
        ];
        fixed.into_iter().try_for_each(|(key, is_same)| require(is_same, key, "this change needs a restart"))
    }

    fn from_table(table: toml::Table, folder: &Path) -> Result<Self, KeyError> {
        let mut value = toml::Value::Table(table);
        references::resolve(&mut value, "", folder)?;
        let mut config: Self = serde_path_to_error::deserialize(value)
            .map_err(|error| KeyError::new(error.path().to_string(), error.inner().message()))?;
        config.server.finish(folder)?;
        config.sessions.check()?;
        config.federation.finish(folder)?;
        config.saml.finish()?;
        config.transfers.check()?;
        mount::finish(&mut config.mounts, folder)?;
        config.federation.list_self(config.server.entity_id(), !config.mounts.is_empty());
        config.webdav.finish()?;
        config.access.finish(&config.mounts)?;
        config.portal.finish()?;
        if let Some(bridge) = &mut config.bridge {
            bridge.finish(folder)?;
        }
        Ok(config)
    }
}

/// The parser's own rendering quotes the line, which may hold a secret.
fn syntax_error(source: &str, error: &toml::de::Error) -> String {
    let before = error.span().and_then(|span| source.get(..span.start)).unwrap_or("");
    let line = before.split('\n').count();
    let column = before.rsplit('\n').next().unwrap_or("").chars().count() + 1;
    format!("line {line}, column {column}: {}", error.message())
}

fn require(holds: bool, key: &str, cause: &str) -> Result<(), KeyError> {
    if holds { Ok(()) } else { Err(KeyError::new(key, cause)) }
}
