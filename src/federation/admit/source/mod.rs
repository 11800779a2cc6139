//! A federation's signed metadata: one aggregate, or an MDQ server.

mod aggregate;
mod index;

use std::path::Path;
use std::time::Duration;

use moka::future::Cache;

pub(crate) use self::aggregate::{Aggregate, digest_aggregate};
use crate::base::secret::fingerprint;
use crate::config::federation as config;
use crate::saml::entity::Entity;
use crate::saml::mdq::{self, SourceError};

const DEFAULT_REFRESH: Duration = Duration::from_secs(3600);
/// How long any MDQ answer stands, a miss or a failure too, before the same question is sent again.
const QUERY_PAUSE: Duration = Duration::from_secs(2);

/// An IdP with the fingerprint of the certificate that signed it, or none if the server does not know it.
type Reply = Result<Option<(String, Entity)>, SourceError>;

pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) settings: config::Source,
    /// None for an MDQ server.
    pub(crate) aggregate: Option<Aggregate>,
    /// DER.
    certificates: Vec<Vec<u8>>,
    fingerprints: Vec<String>,
    replies: Cache<String, Reply>,
}

impl Source {
    /// Reads the certificates and the last good copy. Blocks.
    pub(crate) fn load(settings: &config::Source, data_dir: &Path) -> Result<Self, String> {
        let certificates = mdq::pinned_certificates(&settings.certificate)?;
        let fingerprints: Vec<_> = certificates.iter().map(fingerprint).collect();
        Ok(Self {
            name: settings.name(),
            settings: settings.clone(),
            aggregate: settings
                .aggregate
                .as_ref()
                .map(|location| Aggregate::load(settings, location, data_dir, &fingerprints)),
            certificates,
            fingerprints,
            replies: Cache::builder().max_capacity(1024).time_to_live(QUERY_PAUSE).build(),
        })
    }

    pub(crate) fn refresh_period(&self) -> Duration {
        self.settings.refresh.map_or(DEFAULT_REFRESH, |span| span.0)
    }

    /// Whether a member has the categories and the registrar that the operator asks for.
    pub(crate) fn admits(&self, member: &Entity) -> bool {
        index::admits(&self.settings, member)
    }

    /// Whether the operator still trusts the certificate that signed a stored copy.
    pub(crate) fn pins(&self, signer: &str) -> bool {
        self.fingerprints.iter().any(|pinned| pinned == signer)
    }

    /// Asks an MDQ server about one IdP.
    pub(crate) async fn query(&self, client: &reqwest::Client, entity_id: &str) -> Reply {
        let read = |xml: &str, entity_id: &str| Entity::find(xml, Some(entity_id));
        let ask = mdq::query(client, &self.name, &self.certificates, entity_id, read);
        self.replies.get_with_by_ref(entity_id, Box::pin(ask)).await
    }
}
