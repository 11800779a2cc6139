//! A federation's signed metadata: one aggregate, or an MDQ server.

mod aggregate;
mod index;

use std::path::Path;
use std::time::Duration;

use http::StatusCode;
use http::header::ACCEPT;
use moka::future::Cache;
use percent_encoding::utf8_percent_encode;

pub(crate) use self::aggregate::{Aggregate, digest_aggregate};
use crate::base::blocking::blocking;
use crate::base::outbound::{self, read_success, send};
use crate::base::path::IN_COMPONENT;
use crate::base::secret::fingerprint;
use crate::base::text;
use crate::config::federation as config;
use crate::saml::entity::Entity;
use crate::saml::metadata::{FETCH_TIMEOUT, MAX_METADATA_BYTES};
use crate::saml::signature;

const DEFAULT_REFRESH: Duration = Duration::from_secs(3600);
/// How long any MDQ answer stands, a miss or a failure too, before the same question is sent again.
const QUERY_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) enum SourceError {
    Unreachable(String),
    /// What came is unsigned, altered, expired or malformed.
    Refused(String),
}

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
        let certificates: Vec<_> =
            outbound::read_certificates(&settings.certificate)?.iter().map(|der| der.to_vec()).collect();
        let fingerprints: Vec<_> = certificates.iter().map(fingerprint).collect();
        Ok(Self {
            name: settings.name(),
            settings: settings.clone(),
            aggregate: settings
                .aggregate
                .as_ref()
                .map(|location| Aggregate::load(location, data_dir, &fingerprints)),
            certificates,
            fingerprints,
            replies: Cache::builder().max_capacity(1024).time_to_live(QUERY_PAUSE).build(),
        })
    }

    pub(crate) fn refresh_period(&self) -> Duration {
        self.settings.refresh.map_or(DEFAULT_REFRESH, |span| span.0)
    }

    /// Whether the operator still trusts the certificate that signed a stored copy.
    pub(crate) fn pins(&self, signer: &str) -> bool {
        self.fingerprints.iter().any(|pinned| pinned == signer)
    }

    /// Asks an MDQ server about one IdP.
    pub(crate) async fn query(&self, client: &reqwest::Client, entity_id: &str) -> Reply {
        let ask = async {
            let url = format!(
                "{}/entities/{}",
                self.name.trim_end_matches('/'),
                utf8_percent_encode(entity_id, IN_COMPONENT)
            );
            let request =
                client.get(url).header(ACCEPT, "application/samlmetadata+xml").timeout(FETCH_TIMEOUT);
            let reply = send(request).await.map_err(SourceError::Unreachable)?;
            if reply.status() == StatusCode::NOT_FOUND {
                return Ok(None);
            }
            let body = read_success(reply, MAX_METADATA_BYTES).await.map_err(SourceError::Unreachable)?;
            let (certificates, entity_id) = (self.certificates.clone(), entity_id.to_owned());
            let read = move || {
                let (signer, xml) = signature::signed_metadata(&text::decode(&body)?, &certificates)?;
                Ok(Some((signer, Entity::find(&xml, Some(&entity_id))?)))
            };
            blocking(read).await.map_err(SourceError::Refused)
        };
        self.replies.get_with_by_ref(entity_id, Box::pin(ask)).await
    }
}
