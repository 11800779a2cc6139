//! One reason to trust an IdP for a domain, and what it is worth.

use std::sync::Arc;

use super::source::Source;
use crate::base::address::Domain;
use crate::config::federation::{Domains, Idp, lineage};
use crate::saml::entity::Entity;
use crate::trust::Chain;

/// Who vouches for an IdP, and so says what its metadata is.
#[derive(Clone)]
pub(crate) enum Voucher {
    Operator(Arc<Idp>),
    Peer(Chain),
    Source(Arc<Source>, Arc<Entity>),
}

impl Voucher {
    /// Its name in the database.
    pub(crate) fn id(&self) -> String {
        match self {
            Self::Operator(_) => "operator".into(),
            Self::Peer(chain) => chain.voucher().key.to_string(),
            Self::Source(source, _) => source.name.clone(),
        }
    }

    pub(crate) fn needs_dnssec(&self) -> bool {
        match self {
            Self::Operator(idp) => idp.domains == Domains::Any,
            Self::Peer(chain) => chain.needs_dnssec,
            Self::Source(..) => false,
        }
    }

    /// All that it entitles the IdP to.
    pub(crate) fn domains(&self) -> Domains {
        match self {
            Self::Operator(idp) => idp.domains.clone(),
            Self::Peer(chain) => chain.domains(),
            Self::Source(source, entity) => entity.domains().narrowed(&source.settings.domains),
        }
    }

    /// The most exact name under which it allows a domain; empty for `*`.
    pub(crate) fn nearest<'a>(&self, domain: &'a Domain) -> &'a str {
        let named = match self {
            Self::Operator(idp) => idp.domains.nearest(domain),
            Self::Peer(chain) => chain.nearest(domain),
            // Narrowing a source makes no member's claim more exact.
            Self::Source(_, entity) => {
                lineage(domain).find(|name| entity.scopes.iter().any(|scope| scope.as_str() == *name))
            }
        };
        named.unwrap_or_default()
    }

    /// The product of the weights, and what reputation leaves of it.
    pub(crate) fn weights(&self) -> (f64, f64) {
        match self {
            Self::Operator(idp) => (idp.trust.0, idp.trust.0),
            Self::Peer(chain) => (chain.product, chain.reputed),
            Self::Source(source, _) => (source.settings.trust.0, source.settings.trust.0),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Route {
    pub(crate) voucher: Voucher,
    /// The factor for the IdP's faults.
    pub(crate) conduct: f64,
    pub(crate) value: f64,
}
