//! `[federation]`

mod values;

use std::collections::HashSet;
use std::hash::Hash;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use url::Url;
pub(crate) use values::{Domains, EntityId, NodeKey, NodeUrl, UrlOrFile, Weight, lineage, require_tls};

use super::KeyError;
use super::registration::Category;
use super::units::{Size, Span};
use crate::base::address::{Address, Domain};

const HOUR: u64 = 3600;
/// No advertisement or voucher is valid for longer, in seconds.
pub(crate) const LONGEST_LIFETIME: u64 = 30 * 24 * HOUR;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Federation {
    pub(crate) min_trust: Weight,
    #[serde(deserialize_with = "dns_servers")]
    pub(crate) dns_servers: Vec<SocketAddr>,
    pub(crate) dnssec_anchor: Option<PathBuf>,
    pub(crate) ca_file: Option<PathBuf>,
    /// The most links between this node and one that lists an IdP.
    pub(crate) max_hops: usize,
    pub(crate) advertisement_lifetime: Span,
    pub(crate) table_memory: Size,
    pub(crate) metadata_refresh: Span,
    pub(crate) fault_half_life: Span,
    /// How long an answer of this node's MDQ server holds.
    pub(crate) mdq_validity: Span,
    /// Whether this node vouches for itself as a service; by default, if it has a mount.
    pub(crate) advertise_self: Option<bool>,
    pub(crate) block: Block,
    #[serde(rename = "idp")]
    pub(crate) idps: Vec<Idp>,
    #[serde(rename = "service")]
    pub(crate) services: Vec<Service>,
    #[serde(rename = "peer")]
    pub(crate) peers: Vec<Peer>,
    #[serde(rename = "source")]
    pub(crate) sources: Vec<Source>,
    #[serde(rename = "pin")]
    pub(crate) pins: Vec<Pin>,
    #[serde(rename = "user")]
    pub(crate) users: Vec<User>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Block {
    pub(crate) idps: HashSet<String>,
    pub(crate) services: HashSet<String>,
    pub(crate) nodes: HashSet<NodeKey>,
    pub(crate) users: HashSet<UserId>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Idp {
    pub(crate) entity_id: EntityId,
    metadata: Option<UrlOrFile>,
    pub(crate) domains: Domains,
    #[serde(default = "Weight::full")]
    pub(crate) trust: Weight,
    #[serde(default = "yes")]
    pub(crate) advertise: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Service {
    pub(crate) entity_id: EntityId,
    metadata: Option<UrlOrFile>,
    #[serde(default = "Weight::full")]
    pub(crate) trust: Weight,
    #[serde(default = "yes")]
    pub(crate) advertise: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Peer {
    pub(crate) url: NodeUrl,
    pub(crate) key: NodeKey,
    pub(crate) domains: Domains,
    #[serde(default = "Weight::full")]
    pub(crate) trust: Weight,
    /// Asks for DNSSEC behind this peer even where a link names the domain.
    #[serde(default)]
    pub(crate) require_dnssec: bool,
    #[serde(default = "yes")]
    pub(crate) advertise: bool,
}

/// Signed federation metadata. Exactly one of `aggregate` and `mdq` is set.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Source {
    pub(crate) aggregate: Option<UrlOrFile>,
    pub(crate) mdq: Option<Url>,
    pub(crate) certificate: PathBuf,
    #[serde(default = "any_domain")]
    pub(crate) domains: Domains,
    #[serde(default = "Weight::full")]
    pub(crate) trust: Weight,
    pub(crate) refresh: Option<Span>,
    /// A member needs all of these.
    #[serde(default)]
    pub(crate) categories: Vec<Category>,
    /// A member needs one of these, if there are any.
    #[serde(default)]
    pub(crate) registrars: Vec<String>,
}

/// Stands in for a domain's NAPTR record.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pin {
    pub(crate) domain: Domain,
    pub(crate) entity_id: EntityId,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct User {
    pub(crate) id: UserId,
    pub(crate) trust: Weight,
}

/// An address, spelled as by `Address::id`.
#[derive(Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct UserId(pub(crate) String);

impl TryFrom<String> for UserId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Address::parse(&text).map(|address| Self(address.id()))
    }
}

impl Default for Federation {
    fn default() -> Self {
        Self {
            min_trust: Weight(0.5),
            dns_servers: Vec::new(),
            dnssec_anchor: None,
            ca_file: None,
            max_hops: 4,
            advertisement_lifetime: Span::seconds(72 * HOUR),
            table_memory: Size(64 << 20),
            metadata_refresh: Span::seconds(HOUR),
            fault_half_life: Span::seconds(HOUR),
            mdq_validity: Span::seconds(HOUR),
            advertise_self: None,
            block: Block::default(),
            idps: Vec::new(),
            services: Vec::new(),
            peers: Vec::new(),
            sources: Vec::new(),
            pins: Vec::new(),
            users: Vec::new(),
        }
    }
}

impl Federation {
    pub(super) fn finish(&mut self, folder: &Path) -> Result<(), KeyError> {
        for file in [&mut self.ca_file, &mut self.dnssec_anchor].into_iter().flatten() {
            *file = folder.join(&file);
        }
        for (index, idp) in self.idps.iter_mut().enumerate() {
            idp.metadata.iter_mut().for_each(|location| location.resolve(folder));
            let key = if idp.metadata.is_some() { "metadata" } else { "entity_id" };
            idp.metadata().map_err(|cause| fault(&format!("idp[{index}].{key}"), &cause))?;
        }
        for (index, service) in self.services.iter_mut().enumerate() {
            service.metadata.iter_mut().for_each(|location| location.resolve(folder));
            let key = if service.metadata.is_some() { "metadata" } else { "entity_id" };
            service.metadata().map_err(|cause| fault(&format!("service[{index}].{key}"), &cause))?;
        }
        for (index, source) in self.sources.iter_mut().enumerate() {
            source.finish(folder).map_err(|cause| fault(&format!("source[{index}]"), cause))?;
        }
        self.check_ranges()?;
        require_distinct("idp", "entity_id", self.idps.iter().map(|idp| idp.entity_id.as_str()))?;
        require_distinct("service", "entity_id", self.services.iter().map(|it| it.entity_id.as_str()))?;
        require_distinct("peer", "key", self.peers.iter().map(|peer| peer.key))?;
        require_distinct("source", "location", self.sources.iter().map(Source::name))?;
        require_distinct("user", "id", self.users.iter().map(|user| &user.id))
    }

    /// A gateway is a service like any other, unless the operator has an entry for it.
    pub(super) fn list_self(&mut self, entity_id: String, has_mounts: bool) {
        let is_listed = self.services.iter().any(|service| service.entity_id.as_str() == entity_id);
        if self.advertise_self.unwrap_or(has_mounts) && !is_listed {
            self.services.extend(entity_id.try_into().map(Service::own));
        }
    }

    pub(crate) fn admits_anyone(&self) -> bool {
        !(self.idps.is_empty() && self.peers.is_empty() && self.sources.is_empty())
    }

    fn check_ranges(&self) -> Result<(), KeyError> {
        let lifetime = self.advertisement_lifetime.0.as_secs();
        let require = KeyError::checker("federation");
        require((1..=8).contains(&self.max_hops), "max_hops", "must be from 1 to 8")?;
        require(
            (3..=LONGEST_LIFETIME).contains(&lifetime),
            "advertisement_lifetime",
            "must be from 3s to 30d",
        )?;
        require(
            (1 << 20..=256 << 20).contains(&self.table_memory.0),
            "table_memory",
            "must be 1 MiB to 256 MiB",
        )?;
        let validity = self.mdq_validity.0.as_secs();
        require((3..=24 * HOUR).contains(&validity), "mdq_validity", "must be from 3s to 1d")?;
        require(self.metadata_refresh.0.as_secs() > 0, "metadata_refresh", "must be at least 1s")?;
        require(self.fault_half_life.0.as_secs() > 0, "fault_half_life", "must be at least 1s")
    }
}

impl Idp {
    pub(crate) fn metadata(&self) -> Result<UrlOrFile, String> {
        metadata_location(&self.entity_id, self.metadata.as_ref())
    }
}

impl Service {
    /// The entry of a gateway for itself.
    pub(super) fn own(entity_id: EntityId) -> Self {
        Self { entity_id, metadata: None, trust: Weight::full(), advertise: true }
    }

    pub(crate) fn metadata(&self) -> Result<UrlOrFile, String> {
        metadata_location(&self.entity_id, self.metadata.as_ref())
    }
}

/// Nothing signs an entry's metadata, so it must come over TLS or from a file.
fn metadata_location(entity_id: &EntityId, given: Option<&UrlOrFile>) -> Result<UrlOrFile, String> {
    let location = given.cloned().or_else(|| entity_id.url().map(UrlOrFile::Web));
    let location = location.ok_or("is not a URL, so `metadata` must say where the metadata is")?;
    if let UrlOrFile::Web(url) = &location {
        require_tls(url)?;
    }
    Ok(location)
}

impl Source {
    /// The aggregate's or the server's location.
    pub(crate) fn name(&self) -> String {
        let aggregate = self.aggregate.as_ref().map(UrlOrFile::to_string);
        aggregate.or_else(|| self.mdq.as_ref().map(Url::to_string)).unwrap_or_default()
    }

    fn finish(&mut self, folder: &Path) -> Result<(), &'static str> {
        self.certificate = folder.join(&self.certificate);
        if self.refresh.is_some_and(|span| span.0.as_secs() == 0) {
            return Err("refresh must be at least 1s");
        }
        match (&mut self.aggregate, &self.mdq) {
            (Some(location), None) => location.resolve(folder),
            (None, Some(url)) if UrlOrFile::is_web(url) => {}
            (None, Some(_)) => return Err("mdq must be an https:// URL without a user name"),
            _ => return Err("needs either aggregate or mdq"),
        }
        Ok(())
    }
}

fn fault(key: &str, cause: &str) -> KeyError {
    KeyError::new(format!("federation.{key}"), cause)
}

fn require_distinct<T: Eq + Hash>(
    list: &str,
    field: &str,
    mut values: impl Iterator<Item = T>,
) -> Result<(), KeyError> {
    let mut seen = HashSet::new();
    values.position(|value| !seen.insert(value)).map_or(Ok(()), |index| {
        Err(fault(&format!("{list}[{index}]"), &format!("an earlier entry has the same {field}")))
    })
}

fn yes() -> bool {
    true
}

fn any_domain() -> Domains {
    Domains::Any
}

/// A DNS server as `192.0.2.1` or `192.0.2.1:53`.
pub(crate) fn parse_dns_server(text: &str) -> Result<SocketAddr, String> {
    text.parse()
        .or_else(|_| text.parse().map(|address: IpAddr| (address, 53).into()))
        .map_err(|_| format!("{text:?} is not an IP address with an optional port"))
}

fn dns_servers<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<SocketAddr>, D::Error> {
    Vec::<String>::deserialize(source)?
        .iter()
        .map(|text| parse_dns_server(text).map_err(Error::custom))
        .collect()
}
