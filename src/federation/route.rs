//! One reason to trust an IdP for a domain, and what it is worth.

use std::sync::Arc;

use super::metadata::{Entity, Source};
use super::trust::Chain;
use crate::base::address::Domain;
use crate::config::federation::{Domains, Idp, lineage};

/// Who vouches for an IdP, and so says what its metadata is.
#[derive(Clone)]
pub(super) enum Voucher {
    Operator(Arc<Idp>),
    Peer(Chain),
    Source(Arc<Source>, Arc<Entity>),
}

impl Voucher {
    /// Its name in the database.
    pub(super) fn id(&self) -> String {
        match self {
            Self::Operator(_) => "operator".into(),
            Self::Peer(chain) => chain.voucher().key.to_string(),
            Self::Source(source, _) => source.name.clone(),
        }
    }

    pub(super) fn needs_dnssec(&self) -> bool {
        match self {
            Self::Operator(idp) => idp.domains == Domains::Any,
            Self::Peer(chain) => chain.needs_dnssec,
            Self::Source(..) => false,
        }
    }

    /// All that it entitles the IdP to.
    pub(super) fn domains(&self) -> Domains {
        match self {
            Self::Operator(idp) => idp.domains.clone(),
            Self::Peer(chain) => chain.domains(),
            Self::Source(source, entity) => entity.domains().narrowed(&source.settings.domains),
        }
    }

    /// The most exact name under which it allows a domain; empty for `*`.
    pub(super) fn nearest<'a>(&self, domain: &'a Domain) -> &'a str {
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
    pub(super) fn weights(&self) -> (f64, f64) {
        match self {
            Self::Operator(idp) => (idp.trust.0, idp.trust.0),
            Self::Peer(chain) => (chain.product, chain.reputed),
            Self::Source(source, _) => (source.settings.trust.0, source.settings.trust.0),
        }
    }
}

#[derive(Clone)]
pub(super) struct Route {
    pub(super) voucher: Voucher,
    /// The factor for the IdP's faults.
    pub(super) conduct: f64,
    pub(super) value: f64,
}

/// So that 0.7 × 0.7 passes a minimum of 0.49.
pub(super) fn rounded(value: f64) -> f64 {
    (value * 1e9).round() / 1e9
}
