//! The values that the configuration file and advertisements have in common.

use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::base::address::Domain;
use crate::config::server::is_loopback;

/// SAML's own limit for an entity id; URLs share it.
const MAX_NAME_BYTES: usize = 1024;
const MAX_DOMAINS: usize = 10_000;

/// A figure from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub(crate) struct Weight(pub(crate) f64);

impl Weight {
    pub(super) fn full() -> Self {
        Self(1.0)
    }
}

impl TryFrom<f64> for Weight {
    type Error = String;

    fn try_from(value: f64) -> Result<Self, String> {
        (0.0..=1.0).contains(&value).then_some(Self(value)).ok_or(format!("{value} is not from 0 to 1"))
    }
}

/// The name of a SAML entity.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct EntityId(String);

impl EntityId {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn url(&self) -> Option<Url> {
        Url::parse(&self.0).ok().filter(Url::has_host)
    }

    /// The domain that links must allow for a service of this name.
    pub(crate) fn host(&self) -> Option<Domain> {
        Domain::parse(self.url()?.host_str()?).ok()
    }
}

impl TryFrom<String> for EntityId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.is_empty() || text.len() > MAX_NAME_BYTES {
            return Err(format!("an entity id has from 1 to {MAX_NAME_BYTES} bytes"));
        }
        if text.chars().any(|letter| letter.is_control() || letter.is_whitespace()) {
            return Err(format!("the entity id {text:?} holds a space or a control character"));
        }
        Ok(Self(text))
    }
}

/// Some domains with their sub-domains, or `["*"]` for all.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, derive_more::Display)]
#[serde(try_from = "Vec<String>", into = "Vec<String>")]
#[display("{}", Vec::from(self.clone()).join(","))]
pub(crate) enum Domains {
    Any,
    /// Sorted.
    Named(Vec<Domain>),
}

impl Domains {
    pub(crate) fn of(domains: impl IntoIterator<Item = Domain>) -> Self {
        let mut domains: Vec<_> = domains.into_iter().collect();
        domains.sort();
        domains.dedup();
        Self::Named(domains)
    }

    /// The domains given by name: none for `*`.
    pub(crate) fn names(&self) -> &[Domain] {
        match self {
            Self::Any => &[],
            Self::Named(names) => names,
        }
    }

    pub(crate) fn allows(&self, domain: &Domain) -> bool {
        *self == Self::Any || self.nearest(domain).is_some()
    }

    /// The most exact of the names that cover a domain.
    pub(crate) fn nearest<'a>(&self, domain: &'a Domain) -> Option<&'a str> {
        lineage(domain).find(|above| self.names().binary_search_by(|name| name.as_str().cmp(above)).is_ok())
    }

    /// What both allow.
    pub(crate) fn narrowed(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Any, narrower) | (narrower, Self::Any) => narrower.clone(),
            (Self::Named(ours), Self::Named(theirs)) => {
                let ours = ours.iter().filter(|name| other.allows(name));
                Self::of(ours.chain(theirs.iter().filter(|name| self.allows(name))).cloned())
            }
        }
    }
}

/// A domain's name, then that of each domain above it.
pub(crate) fn lineage(domain: &Domain) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(domain.as_str()), |name| name.split_once('.').map(|(_, parent)| parent))
}

impl TryFrom<Vec<String>> for Domains {
    type Error = String;

    fn try_from(names: Vec<String>) -> Result<Self, String> {
        match names.as_slice() {
            [] => Err(r#"name at least one domain, or "*""#.into()),
            [only] if only == "*" => Ok(Self::Any),
            _ if names.len() > MAX_DOMAINS => Err(format!("there are more than {MAX_DOMAINS} domains")),
            _ if names.iter().any(|name| name.contains('*')) => {
                Err(r#""*" must stand alone; a domain covers its sub-domains without it"#.into())
            }
            _ => names.iter().map(|name| Domain::parse(name)).collect::<Result<Vec<_>, _>>().map(Self::of),
        }
    }
}

impl From<Domains> for Vec<String> {
    fn from(domains: Domains) -> Self {
        match domains {
            Domains::Any => vec!["*".into()],
            Domains::Named(names) => names.iter().map(ToString::to_string).collect(),
        }
    }
}

/// A trust node's public key, which is also its name.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, derive_more::Display,
)]
#[serde(try_from = "String", into = "String")]
#[display("ed25519:{}", URL_SAFE_NO_PAD.encode(_0))]
pub(crate) struct NodeKey(pub(crate) [u8; 32]);

impl TryFrom<String> for NodeKey {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.trim()
            .strip_prefix("ed25519:")
            .and_then(|encoded| URL_SAFE_NO_PAD.decode(encoded).ok())
            .and_then(|bytes| bytes.try_into().ok())
            .map(Self)
            .ok_or("is not a key as `fedav trust key` prints it")
    }
}

impl From<NodeKey> for String {
    fn from(key: NodeKey) -> Self {
        key.to_string()
    }
}

/// Where a trust node answers, without a final slash.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct NodeUrl(String);

impl NodeUrl {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn is_loopback(&self) -> bool {
        Url::parse(&self.0).is_ok_and(|url| is_loopback(&url))
    }
}

impl TryFrom<String> for NodeUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let url = Url::parse(&text).map_err(|error| format!("is not a URL: {error}"))?;
        require_tls(&url)?;
        let origin = url.origin().ascii_serialization();
        if url.as_str().trim_end_matches('/') != origin || origin.len() > MAX_NAME_BYTES {
            return Err("must be a scheme, host and port alone, such as https://trust.example".into());
        }
        Ok(Self(origin))
    }
}

/// Accepts HTTPS, and plain HTTP where it crosses no network.
pub(crate) fn require_tls(url: &Url) -> Result<(), &'static str> {
    match url.scheme() {
        "https" => Ok(()),
        "http" if is_loopback(url) => Ok(()),
        _ => Err("must begin with https://, unless it is a loopback address"),
    }
}

/// Where a document is: a URL or a file.
#[derive(Clone, Debug, Deserialize, derive_more::Display)]
#[serde(try_from = "String")]
pub(crate) enum UrlOrFile {
    Web(Url),
    #[display("{}", _0.display())]
    File(PathBuf),
}

impl UrlOrFile {
    pub(crate) fn is_web(url: &Url) -> bool {
        matches!(Self::try_from(url.to_string()), Ok(Self::Web(_)))
    }

    pub(super) fn resolve(&mut self, folder: &Path) {
        if let Self::File(file) = self {
            *file = folder.join(&file);
        }
    }
}

impl TryFrom<String> for UrlOrFile {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if !text.contains("://") {
            return Ok(Self::File(text.into()));
        }
        let url = Url::parse(&text).map_err(|error| format!("is not a URL: {error}"))?;
        match url.scheme() {
            _ if !url.username().is_empty() || url.password().is_some() => {
                Err("must not hold a user name or password".into())
            }
            "http" | "https" => Ok(Self::Web(url)),
            "file" => url.to_file_path().map(Self::File).map_err(|()| "names no file on this machine".into()),
            _ => Err("must be an https:// URL or a file".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn domains(names: &str) -> Domains {
        names.split(',').map(String::from).collect::<Vec<_>>().try_into().unwrap()
    }

    #[test]
    fn narrowing_keeps_the_smaller_of_two_nested_domains() {
        let narrowed =
            domains("a.example,lab.b.example,c.example").narrowed(&domains("x.a.example,b.example"));
        assert_eq!(narrowed, domains("lab.b.example,x.a.example"));
        assert_eq!(domains("*").narrowed(&narrowed), narrowed);
        assert!(domains("a.example").narrowed(&domains("nota.example")).names().is_empty());
    }
}
