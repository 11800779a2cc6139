//! `[server]`

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer};
use url::{Host, Url};

use super::acme::Acme;
use super::units::{Size, Span};
use super::{KeyError, require};

const MAX_BASE_PATH_BYTES: usize = 100;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Server {
    pub(crate) listen: SocketAddr,
    public_url: Option<Url>,
    pub(crate) data_dir: PathBuf,
    pub(crate) tls: Option<Tls>,
    pub(crate) acme: Option<Acme>,
    pub(crate) database: Option<SecretString>,
    /// Proxies that end TLS, and whose `X-Forwarded-For` is believed.
    #[serde(deserialize_with = "networks")]
    pub(crate) trusted_proxies: Vec<IpNet>,
    pub(crate) metrics_listen: Option<SocketAddr>,
    pub(crate) log_format: LogFormat,
    pub(crate) audit_log: Option<PathBuf>,
    pub(crate) shutdown_grace: Span,
    pub(crate) limits: Limits,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tls {
    pub(crate) cert: PathBuf,
    pub(crate) key: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    pub(crate) connections: usize,
    pub(crate) connections_per_address: usize,
    pub(crate) header_size: Size,
    /// How long a connection may take to send a request's head, or stay idle.
    pub(crate) header_timeout: Span,
    /// How long a client may take to send the next kibibyte of a body, or to take part of a reply.
    pub(crate) stall_timeout: Span,
}

impl Default for Server {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            public_url: None,
            data_dir: "data".into(),
            tls: None,
            acme: None,
            database: None,
            trusted_proxies: Vec::new(),
            metrics_listen: None,
            log_format: LogFormat::Text,
            audit_log: None,
            shutdown_grace: Span::seconds(600),
            limits: Limits::default(),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 10_000,
            connections_per_address: 1_000,
            header_size: Size(64 << 10),
            header_timeout: Span::seconds(60),
            stall_timeout: Span::seconds(60),
        }
    }
}

impl Server {
    /// The scheme, host and port that users type, without a final slash.
    pub(crate) fn public_origin(&self) -> String {
        match (&self.public_url, &self.tls) {
            (Some(url), _) => url.origin().ascii_serialization(),
            (None, Some(_)) => format!("https://{}", self.listen),
            (None, None) => format!("http://{}", self.listen),
        }
    }

    /// The host that users type, without brackets.
    pub(crate) fn public_host(&self) -> String {
        let named = self.public_url.as_ref().and_then(Url::host_str);
        named.map_or_else(|| self.listen.ip().to_string(), |host| host.trim_matches(['[', ']']).into())
    }

    pub(crate) fn serves_tls(&self) -> bool {
        self.tls.is_some() || self.acme.is_some()
    }

    /// The path below which everything is served, without a final slash. It needs no escaping anywhere.
    pub(crate) fn base_path(&self) -> &str {
        self.public_url.as_ref().map_or("", |url| url.path().trim_end_matches('/'))
    }

    /// What users type, without a final slash.
    pub(crate) fn public_url(&self) -> String {
        self.public_origin() + self.base_path()
    }

    /// What is left of a request's path below `base_path`.
    pub(crate) fn below_base<'a>(&self, path: &'a str) -> Option<&'a str> {
        match path.strip_prefix(self.base_path())? {
            "" => Some("/"),
            rest => rest.starts_with('/').then_some(rest),
        }
    }

    /// The gateway's name in SAML, which is also where its metadata is.
    pub(crate) fn entity_id(&self) -> String {
        format!("{}/.fedav/saml/metadata", self.public_url())
    }

    pub(crate) fn database_url(&self) -> Option<&str> {
        self.database.as_ref().map(ExposeSecret::expose_secret)
    }

    /// Names the key that leads to a database which cannot be opened.
    pub(crate) fn blame_database(&self, cause: impl std::fmt::Display) -> KeyError {
        KeyError::new(if self.database.is_some() { "server.database" } else { "server.data_dir" }, cause)
    }

    pub(crate) fn is_trusted_proxy(&self, address: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|network| network.contains(&address))
    }

    pub(super) fn finish(&mut self, folder: &Path) -> Result<(), KeyError> {
        self.data_dir = folder.join(&self.data_dir);
        self.audit_log = self.audit_log.take().map(|file| folder.join(file));
        if let Some(tls) = &mut self.tls {
            tls.cert = folder.join(&tls.cert);
            tls.key = folder.join(&tls.key);
        }
        if let Some(acme) = &mut self.acme {
            acme.finish(folder)?;
            require(self.tls.is_none(), "server.acme", "set either this or server.tls")?;
            let has_name = self.public_url.as_ref().is_some_and(|url| url.domain().is_some());
            require(
                has_name,
                "server.public_url",
                "must have the host name for which server.acme gets a certificate",
            )?;
        }
        let is_postgres = |url: &str| url.starts_with("postgres://") || url.starts_with("postgresql://");
        let advice = "must begin with postgres://; leave it out for SQLite";
        require(self.database_url().is_none_or(is_postgres), "server.database", advice)?;
        require(
            self.serves_tls() || self.listen.ip().is_loopback() || !self.trusted_proxies.is_empty(),
            "server.listen",
            "passwords would cross the network in plain HTTP; set server.tls or server.acme, or name the TLS proxy in server.trusted_proxies",
        )?;
        self.check_public_url().map_err(|cause| KeyError::new("server.public_url", cause))?;
        self.limits.check()
    }

    fn check_public_url(&self) -> Result<(), &'static str> {
        let Some(url) = &self.public_url else {
            let guessable = !self.listen.ip().is_unspecified();
            return guessable.then_some(()).ok_or("is needed when server.listen names no single address");
        };
        if url.as_str().trim_end_matches('/') != self.public_url() {
            return Err("must be a scheme, host, port and path alone, such as https://www.example/files");
        }
        let is_plain = |name: &str| {
            name.starts_with(|first: char| first.is_ascii_alphanumeric())
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
        };
        if !self.base_path().split('/').skip(1).all(is_plain) || self.base_path().len() > MAX_BASE_PATH_BYTES
        {
            return Err(
                "its path may have up to 100 ASCII letters, digits and - _ . with a letter or digit after each /",
            );
        }
        match url.scheme() {
            "https" => Ok(()),
            "http" if self.serves_tls() => {
                Err("must begin with https:// when server.tls or server.acme is set")
            }
            "http" if is_loopback(url) => Ok(()),
            _ => Err("must begin with https://, unless it is a loopback address"),
        }
    }
}

impl Limits {
    fn check(&self) -> Result<(), KeyError> {
        let require = KeyError::checker("server.limits");
        require(self.connections > 0, "connections", "must be at least 1")?;
        require(self.connections_per_address > 0, "connections_per_address", "must be at least 1")?;
        require(
            (8 << 10..=256 << 10).contains(&self.header_size.0),
            "header_size",
            "must be from 8 KiB to 256 KiB",
        )?;
        require(!self.header_timeout.0.is_zero(), "header_timeout", "must be longer than 0")?;
        require(!self.stall_timeout.0.is_zero(), "stall_timeout", "must be longer than 0")
    }
}

/// Whether a URL names this machine, where plain HTTP crosses no network.
pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

fn networks<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<IpNet>, D::Error> {
    Vec::<String>::deserialize(source)?
        .iter()
        .map(|text| {
            text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
                serde::de::Error::custom(format!(
                    "{text:?} is not an IP address or a network such as 192.0.2.0/24"
                ))
            })
        })
        .collect()
}
