//! `[bridge]`

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use url::Url;

use super::KeyError;
use super::federation::{UrlOrFile, require_tls};
use super::server::Server;
use super::units::Span;
use crate::base::address::Domain;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Bridge {
    /// The part after the `@` in its users' addresses.
    pub(crate) domain: Domain,
    /// The institute's name on the login page.
    pub(crate) name: Option<String>,
    /// Where browsers reach the login page, if not at `server.public_url`.
    browser_url: Option<Url>,
    pub(crate) users: Option<PathBuf>,
    pub(crate) ldap: Option<Ldap>,
    pub(crate) ca_file: Option<PathBuf>,
    #[serde(default = "working_day")]
    pub(crate) session_lifetime: Span,
    #[serde(default)]
    pub(crate) attempts: Attempts,
    /// For each group, the attribute values that its members get.
    #[serde(default)]
    pub(crate) groups: BTreeMap<String, BTreeMap<String, Vec<String>>>,
    #[serde(default, rename = "service_provider")]
    pub(crate) service_providers: Vec<ServiceProvider>,
    /// Service providers under these domains need no entry of their own.
    #[serde(default)]
    pub(crate) service_provider_domains: Vec<Domain>,
    #[serde(default, rename = "source")]
    pub(crate) sources: Vec<Source>,
}

/// An MDQ server, such as a trust node, all of whose services the bridge answers.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Source {
    pub(crate) mdq: Url,
    pub(crate) certificate: PathBuf,
    /// The attributes that its services receive; all if absent.
    pub(crate) attributes: Option<Vec<String>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Ldap {
    pub(crate) urls: Vec<Url>,
    pub(crate) bind_dn: Option<String>,
    pub(crate) bind_password: Option<SecretString>,
    pub(crate) base: String,
    pub(crate) filter: String,
    pub(crate) name_attribute: String,
    /// The LDAP attribute behind each SAML attribute.
    pub(crate) attributes: BTreeMap<String, String>,
    pub(crate) group_base: Option<String>,
    pub(crate) group_filter: String,
    pub(crate) group_name_attribute: String,
    pub(crate) timeout: Span,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Attempts {
    pub(crate) per_name: u32,
    pub(crate) per_address: u32,
    pub(crate) window: Span,
    /// Machines that log in for many users, and so have no limit per address.
    pub(crate) gateways: Vec<IpNet>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ServiceProvider {
    pub(crate) entity_id: String,
    /// A URL or a file; the entity id if absent.
    metadata: Option<String>,
    #[serde(skip)]
    folder: PathBuf,
    /// The attributes that it receives; all if absent.
    pub(crate) attributes: Option<Vec<String>>,
}

fn working_day() -> Span {
    Span::seconds(8 * 3600)
}

impl Default for Ldap {
    fn default() -> Self {
        Self {
            urls: Vec::new(),
            bind_dn: None,
            bind_password: None,
            base: String::new(),
            filter: "(uid={name})".into(),
            name_attribute: "uid".into(),
            attributes: [("displayName".into(), "cn".into()), ("mail".into(), "mail".into())].into(),
            group_base: None,
            group_filter: "(|(member={dn})(uniqueMember={dn})(memberUid={name}))".into(),
            group_name_attribute: "cn".into(),
            timeout: Span::seconds(5),
        }
    }
}

impl Default for Attempts {
    fn default() -> Self {
        Self { per_name: 10, per_address: 200, window: Span::seconds(900), gateways: Vec::new() }
    }
}

impl Bridge {
    pub(crate) fn browser_origin(&self, server: &Server) -> String {
        self.browser_url
            .as_ref()
            .map_or_else(|| server.public_origin(), |url| url.origin().ascii_serialization())
    }

    pub(super) fn finish(&mut self, folder: &Path) -> Result<(), KeyError> {
        let require = KeyError::checker("bridge");
        self.users = self.users.take().map(|file| folder.join(file));
        self.ca_file = self.ca_file.take().map(|file| folder.join(file));
        require(self.users.is_some() != self.ldap.is_some(), "users", "set either this or [bridge.ldap]")?;
        require(self.session_lifetime >= Span::seconds(1), "session_lifetime", "must be at least 1s")?;
        require(self.attempts.per_name > 0, "attempts.per_name", "must be at least 1")?;
        require(self.attempts.per_address > 0, "attempts.per_address", "must be at least 1")?;
        require(self.attempts.window >= Span::seconds(1), "attempts.window", "must be at least 1s")?;
        let is_origin = |url: &Url| require_tls(url).is_ok() && url.path() == "/";
        require(
            self.browser_url.iter().all(is_origin),
            "browser_url",
            "must be https://, a host and a port alone",
        )?;
        for (index, source) in self.sources.iter_mut().enumerate() {
            source.certificate = folder.join(&source.certificate);
            let is_web = UrlOrFile::is_web(&source.mdq);
            require(is_web, &format!("source[{index}].mdq"), "must be an https:// URL without a user name")?;
        }
        let mut seen = Vec::new();
        for (index, provider) in self.service_providers.iter_mut().enumerate() {
            provider.folder = folder.to_owned();
            let key = format!("service_provider[{index}]");
            require(!seen.contains(&provider.entity_id), &format!("{key}.entity_id"), "is listed twice")?;
            seen.push(provider.entity_id.clone());
        }
        self.ldap.as_ref().map_or(Ok(()), Ldap::check)
    }
}

impl ServiceProvider {
    pub(crate) fn source(&self) -> Result<UrlOrFile, String> {
        match UrlOrFile::try_from(self.metadata.as_ref().unwrap_or(&self.entity_id).clone())? {
            UrlOrFile::Web(url) => Ok(require_tls(&url).map(|()| UrlOrFile::Web(url))?),
            UrlOrFile::File(_) if self.metadata.is_none() => {
                Err("is needed where the entity id is no URL".into())
            }
            UrlOrFile::File(file) => Ok(UrlOrFile::File(self.folder.join(file))),
        }
    }
}

impl Ldap {
    fn check(&self) -> Result<(), KeyError> {
        let require = KeyError::checker("bridge");
        let usable = |url: &Url| matches!(url.scheme(), "ldap" | "ldaps") && url.has_host();
        require(
            !self.urls.is_empty() && self.urls.iter().all(usable),
            "ldap.urls",
            "must list servers as ldaps://host, or ldap://host for StartTLS",
        )?;
        require(!self.base.is_empty(), "ldap.base", "must name the entry below which users are")?;
        let has_password = self.bind_password.as_ref().is_some_and(|word| !word.expose_secret().is_empty());
        require(self.bind_dn.is_some() == has_password, "ldap.bind_password", "goes together with bind_dn")?;
        require(self.filter.contains("{name}"), "ldap.filter", "must hold {name}")?;
        require(
            self.group_filter.contains("{name}") || self.group_filter.contains("{dn}"),
            "ldap.group_filter",
            "must hold {name} or {dn}",
        )?;
        for (key, filter) in [("ldap.filter", &self.filter), ("ldap.group_filter", &self.group_filter)] {
            require(ldap3::parse_filter(filter).is_ok(), key, "is not an LDAP filter")?;
        }
        require(!self.timeout.0.is_zero(), "ldap.timeout", "must be longer than 0")
    }
}
