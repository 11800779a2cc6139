//! Domains and `name@domain` addresses, in one spelling.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

const MAX_NAME_BYTES: usize = 256;

/// A DNS name in lower-case ASCII (international names as A-labels), without a final dot.
#[derive(
    Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, derive_more::Display,
)]
#[serde(try_from = "String")]
pub(crate) struct Domain(String);

impl Domain {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let bare = text.trim();
        idna::domain_to_ascii_strict(bare.strip_suffix('.').unwrap_or(bare))
            .map(Self)
            .map_err(|_| format!("{text:?} is not a domain name"))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether `other` is this domain or one of its sub-domains.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        other.0.strip_suffix(&self.0).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    }

    pub(crate) fn parent(&self) -> Option<Self> {
        self.0.split_once('.').map(|(_, parent)| Self(parent.to_owned()))
    }

    /// Whether anyone can register a name under this one, as under `ac.uk`.
    pub(crate) fn is_public_suffix(&self) -> bool {
        psl::domain_str(&self.0).is_none()
    }
}

impl TryFrom<String> for Domain {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text)
    }
}

/// `name@domain`. The name keeps its letter case, since an IdP may care.
#[derive(Clone, Debug, PartialEq, Eq, Hash, derive_more::Display)]
#[display("{name}@{domain}")]
pub(crate) struct Address {
    name: String,
    domain: Domain,
}

impl Address {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let (name, domain) = text
            .trim()
            .rsplit_once('@')
            .filter(|(name, _)| !name.is_empty())
            .ok_or("an address has the form name@institute.example")?;
        if name.len() > MAX_NAME_BYTES {
            return Err(format!("the name before the @ is longer than {MAX_NAME_BYTES} bytes"));
        }
        if name.chars().any(char::is_control) {
            return Err("the name before the @ holds a control character".into());
        }
        Ok(Self { name: name.to_owned(), domain: Domain::parse(domain)? })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn domain(&self) -> &Domain {
        &self.domain
    }

    /// The spelling in which user ids are compared and stored. Only ASCII letters are folded:
    /// Unicode folding would merge distinct names, such as "K" and the Kelvin sign.
    pub(crate) fn id(&self) -> String {
        format!("{}@{}", self.name.to_ascii_lowercase(), self.domain)
    }
}

/// What limits on a client are counted by. One IPv6 customer holds a whole /64.
pub(crate) fn network(client: IpAddr) -> IpAddr {
    match client {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_address_share_an_id() {
        for text in ["Zoe@München.Example", " zoe@xn--mnchen-3ya.example. "] {
            assert_eq!(Address::parse(text).unwrap().id(), "zoe@xn--mnchen-3ya.example");
        }
    }

    #[test]
    fn malformed_addresses_are_refused() {
        for text in ["", "zoe", "@a.example", "zoe@", "zoe@a..example", "z\ne@a.example", "z@a/b", "z@*"] {
            assert!(Address::parse(text).is_err(), "{text:?}");
        }
    }

    #[test]
    fn a_domain_covers_whole_labels_only() {
        let covers = |other| Domain::parse("alpha.example").unwrap().covers(&Domain::parse(other).unwrap());
        assert!(covers("alpha.example") && covers("lab.alpha.example"));
        assert!(!covers("notalpha.example") && !covers("example"));
    }
}
