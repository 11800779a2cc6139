//! One entity's metadata, from a URL or a file.

use std::time::Duration;

use url::Url;

use super::entity::Entity;
use super::keys::is_strong;
use super::xml;
use crate::base::blocking::blocking;
use crate::base::outbound::{read_success, send};
use crate::base::text;
use crate::config::federation::{UrlOrFile, require_tls};

/// The most that one IdP's metadata may take.
pub(crate) const MAX_METADATA_BYTES: usize = 512 << 10;
pub(crate) const FETCH_TIMEOUT: Duration = Duration::from_secs(8);

pub(crate) struct Document<T = Entity> {
    pub(crate) entity: T,
    /// Kept only for those that this node vouches for.
    pub(crate) xml: String,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct IdpMetadata {
    pub(crate) entity_id: String,
    /// DER. Weak keys are left out.
    pub(crate) signing_certificates: Vec<Vec<u8>>,
    pub(crate) sso_redirect: Option<Url>,
    pub(crate) sso_post: Option<Url>,
    pub(crate) sso_soap: Option<Url>,
    /// The origins of all its endpoints: the only places that a password may go.
    /// Each is HTTPS or on loopback; other endpoints are left out.
    pub(crate) origins: Vec<url::Origin>,
    pub(crate) wants_signed_requests: bool,
}

impl IdpMetadata {
    /// Reads one `EntityDescriptor`.
    pub(crate) fn parse(xml: &[u8]) -> Result<Self, String> {
        Entity::find(&text::decode(xml)?, None).map(|entity| Self::from(&entity))
    }
}

impl From<&Entity> for IdpMetadata {
    fn from(entity: &Entity) -> Self {
        Self {
            entity_id: entity.entity_id.clone(),
            signing_certificates: entity
                .certificates
                .iter()
                .filter_map(|text| xml::decode_base64(text).ok())
                .filter(|der| is_strong(der))
                .collect(),
            sso_redirect: entity.sso_redirect.clone(),
            sso_post: entity.sso_post.clone(),
            sso_soap: entity.sso_soap.clone(),
            origins: entity.origins.iter().map(Url::origin).collect(),
            wants_signed_requests: entity.wants_signed_requests,
        }
    }
}

/// One IdP's metadata. Only TLS or the disk vouches for it, so the caller must already trust `location`.
pub(crate) async fn read(
    client: &reqwest::Client,
    location: &UrlOrFile,
    entity_id: &str,
) -> Result<Document, String> {
    let xml = read_text(client, location).await?;
    let entity_id = entity_id.to_owned();
    blocking(move || Ok(Document { entity: Entity::find(&xml, Some(&entity_id))?, xml })).await
}

/// Any one entity's metadata, as text.
pub(crate) async fn read_text(client: &reqwest::Client, location: &UrlOrFile) -> Result<String, String> {
    match location.clone() {
        UrlOrFile::Web(url) => fetch_text(client, &url).await,
        UrlOrFile::File(file) => blocking(move || read_file(&file)).await,
    }
}

pub(crate) async fn fetch_text(client: &reqwest::Client, url: &Url) -> Result<String, String> {
    require_tls(url).map_err(|cause| format!("{url} {cause}"))?;
    let reply = send(client.get(url.clone()).timeout(FETCH_TIMEOUT)).await?;
    text::decode(&read_success(reply, MAX_METADATA_BYTES).await?)
}

/// Blocks.
pub(crate) fn read_file(file: &std::path::Path) -> Result<String, String> {
    match text::read(file) {
        Ok(xml) if xml.len() > MAX_METADATA_BYTES => Err(format!(
            "{} is over {MAX_METADATA_BYTES} bytes; an aggregate is a federation.source",
            file.display()
        )),
        outcome => outcome.map_err(|error| format!("{}: {error}", file.display())),
    }
}
