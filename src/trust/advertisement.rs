//! A node's signed list of the IdPs, services and peers that it believes.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::envelope::{self, Identity, Statement};
use crate::base::time;
use crate::config::federation::{self as config, Domains, EntityId, NodeKey, NodeUrl, Weight};
use crate::state::trust::StoredAdvertisement;

pub(super) const MAX_ENVELOPE_BYTES: usize = 4 << 20;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Advertised {
    pub(super) sequence: i64,
    pub(super) issued: i64,
    pub(super) expires: i64,
    pub(super) idps: Vec<Listing>,
    /// Each for the host in its entity id. Release 350ff1c passes these on without reading them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) services: Vec<Listing>,
    pub(super) peers: Vec<AdvertisedPeer>,
}

/// What a node vouches for an entity as. Being one says nothing about being the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    Idp,
    Service,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Listing {
    pub(super) entity_id: EntityId,
    pub(super) domains: Domains,
    pub(super) trust: Weight,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AdvertisedPeer {
    pub(crate) url: NodeUrl,
    pub(crate) key: NodeKey,
    pub(crate) domains: Domains,
    pub(crate) trust: Weight,
}

impl Statement for Advertised {
    const KIND: &str = "advertisement";
}

impl From<&config::Peer> for AdvertisedPeer {
    fn from(peer: &config::Peer) -> Self {
        Self { url: peer.url.clone(), key: peer.key, domains: peer.domains.clone(), trust: peer.trust }
    }
}

impl Advertised {
    /// What a configuration tells other nodes, dated from time zero.
    pub(super) fn of(config: &config::Federation) -> Self {
        let idps = config
            .idps
            .iter()
            .filter(|idp| idp.advertise && !config.block.idps.contains(idp.entity_id.as_str()));
        let services = config.services.iter().filter(|service| {
            let entity_id = &service.entity_id;
            service.advertise
                && entity_id.url().is_some()
                && !config.block.services.contains(entity_id.as_str())
        });
        let service = |service: &config::Service| Listing {
            entity_id: service.entity_id.clone(),
            domains: service.entity_id.host().map_or(Domains::Any, |host| Domains::of([host])),
            trust: service.trust,
        };
        let peers =
            config.peers.iter().filter(|peer| peer.advertise && !config.block.nodes.contains(&peer.key));
        Self {
            sequence: 0,
            issued: 0,
            expires: config.advertisement_lifetime.0.as_secs().cast_signed(),
            idps: idps
                .map(|idp| Listing {
                    entity_id: idp.entity_id.clone(),
                    domains: idp.domains.clone(),
                    trust: idp.trust,
                })
                .collect(),
            services: services.map(service).collect(),
            peers: peers.map(AdvertisedPeer::from).collect(),
        }
    }

    pub(super) fn listings(&self, role: Role) -> &[Listing] {
        if role == Role::Idp { &self.idps } else { &self.services }
    }

    pub(super) fn lifetime(&self) -> i64 {
        self.expires.saturating_sub(self.issued)
    }

    pub(super) fn says_the_same(&self, other: &Self) -> bool {
        (&self.idps, &self.services, &self.peers, self.lifetime())
            == (&other.idps, &other.services, &other.peers, other.lifetime())
    }

    /// Whether a third of the lifetime has passed, so that the node should sign again.
    pub(super) fn is_ageing(&self) -> bool {
        time::now().saturating_sub(self.issued) >= self.lifetime() / 3
    }

    /// The same lists, dated now. The number is at least the clock's, so it survives a lost database.
    pub(super) fn reissued(&self, after: i64) -> Self {
        let now = time::now();
        let expires = now.saturating_add(self.lifetime());
        Self { sequence: after.saturating_add(1).max(now), issued: now, expires, ..self.clone() }
    }
}

/// One whose signature holds. It may have expired since.
#[derive(Clone, Debug)]
pub(super) struct Advertisement {
    pub(super) key: NodeKey,
    pub(super) says: Arc<Advertised>,
    pub(super) envelope: Bytes,
    /// An upper estimate of the memory that it takes, with its share of the indexes.
    pub(super) cost: usize,
}

impl Advertisement {
    pub(super) fn sign(identity: &Identity, says: Advertised) -> Self {
        let envelope = identity.seal(&says);
        Self::new(identity.key, says, envelope.into())
    }

    pub(super) fn open(envelope: &[u8]) -> Result<Self, String> {
        if envelope.len() > MAX_ENVELOPE_BYTES {
            return Err(format!("it is over {MAX_ENVELOPE_BYTES} bytes"));
        }
        let (key, says) = envelope::open(envelope)?;
        Ok(Self::new(key, says, Bytes::copy_from_slice(envelope)))
    }

    fn new(key: NodeKey, says: Advertised, envelope: Bytes) -> Self {
        let listed = says.idps.iter().chain(&says.services).map(|listing| &listing.domains);
        let lists = listed.chain(says.peers.iter().map(|peer| &peer.domains));
        let entries: usize = lists.map(|domains| 384 + 192 * domains.names().len()).sum();
        Self { key, cost: 4096 + 3 * envelope.len() + entries, says: Arc::new(says), envelope }
    }

    pub(super) fn is_live(&self, now: i64) -> bool {
        self.says.expires > now
    }

    pub(super) fn stored(&self) -> StoredAdvertisement {
        let envelope = self.envelope.to_vec();
        StoredAdvertisement { node: self.key.to_string(), sequence: self.says.sequence, envelope }
    }
}
