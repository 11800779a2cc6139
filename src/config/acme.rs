//! `[server.acme]`

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use url::Url;

use super::KeyError;

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Acme {
    accept_terms: bool,
    directory: Option<Url>,
    pub(crate) contact: Option<String>,
    pub(crate) ca_file: Option<PathBuf>,
    /// Where the authority's requests for port 80 arrive. Without it, they come to the TLS port.
    pub(crate) http_listen: Option<SocketAddr>,
    /// External account binding, with which an authority knows its customers.
    eab_key_id: Option<String>,
    eab_key: Option<SecretString>,
}

impl Acme {
    pub(crate) fn directory(&self) -> &str {
        self.directory.as_ref().map_or(LETS_ENCRYPT, Url::as_str)
    }

    /// The id and the key of the external account.
    pub(crate) fn binding(&self) -> Option<(String, Vec<u8>)> {
        let key = self.eab_key.as_ref()?.expose_secret().trim().trim_end_matches('=');
        let key = BASE64_URL_SAFE_NO_PAD.decode(key.replace('+', "-").replace('/', "_")).ok()?;
        Some((self.eab_key_id.clone()?, key))
    }

    /// All that a running node has acted on.
    pub(super) fn settings(&self) -> impl PartialEq {
        (self.directory(), &self.contact, &self.ca_file, self.http_listen, self.binding())
    }

    pub(super) fn finish(&mut self, folder: &Path) -> Result<(), KeyError> {
        let require = KeyError::checker("server.acme");
        self.ca_file = self.ca_file.take().map(|file| folder.join(file));
        require(
            self.accept_terms,
            "accept_terms",
            "read the authority's terms of service, and set this to true",
        )?;
        require(self.directory().starts_with("https://"), "directory", "must begin with https://")?;
        let is_address = |contact: &String| contact.contains('@') && !contact.contains([':', ',', ' ']);
        require(self.contact.iter().all(is_address), "contact", "must be one mail address")?;
        require(
            self.eab_key_id.is_some() == self.eab_key.is_some(),
            "eab_key",
            "goes together with eab_key_id",
        )?;
        require(self.eab_key.is_some() == self.binding().is_some(), "eab_key", "must be in base64")
    }
}
