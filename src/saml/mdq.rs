//! The Metadata Query Protocol: asking a server, and writing the answers of this one.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use askama::Template;
use http::StatusCode;
use http::header::ACCEPT;
use percent_encoding::utf8_percent_encode;
use tokio::sync::OnceCell;

use super::entity::Entity;
use super::keys::{KeyPair, is_strong};
use super::label::{SUBJECT_REQUIREMENT, Tags};
use super::metadata::{FETCH_TIMEOUT, MAX_METADATA_BYTES};
use super::service::Service;
use super::signature::{sign_root, signed_metadata};
use super::xml::{self, METADATA, METADATA_TYPE, key_info};
use crate::base::blocking::{blocking, contained};
use crate::base::certificates::read_certificates;
use crate::base::outbound::{read_success, send};
use crate::base::path::IN_COMPONENT;
use crate::base::secret::random_token;
use crate::base::text;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) enum SourceError {
    Unreachable(String),
    /// What came is unsigned, altered, expired or malformed.
    Refused(String),
}

/// The certificates (DER) in a file that pins a source's keys. Blocks.
pub(crate) fn pinned_certificates(file: &Path) -> Result<Vec<Vec<u8>>, String> {
    let certificates: Vec<_> = read_certificates(file)?.iter().map(|der| der.to_vec()).collect();
    match certificates.iter().all(|der| is_strong(der)) {
        true => Ok(certificates),
        false => Err(format!("{}: a key is weaker than RSA with 2,048 bits", file.display())),
    }
}

/// The fingerprint of the certificate that signed a server's answer, and what `read` makes of the
/// signed XML. None if the server does not know the entity.
pub(crate) async fn query<T: Send + 'static>(
    client: &reqwest::Client,
    server: &str,
    certificates: &[Vec<u8>],
    entity_id: &str,
    read: fn(&str, &str) -> Result<T, String>,
) -> Result<Option<(String, T)>, SourceError> {
    let url =
        format!("{}/entities/{}", server.trim_end_matches('/'), utf8_percent_encode(entity_id, IN_COMPONENT));
    let request = client.get(url).header(ACCEPT, METADATA_TYPE).timeout(FETCH_TIMEOUT);
    let reply = send(request).await.map_err(SourceError::Unreachable)?;
    if reply.status() == StatusCode::NOT_FOUND {
        return Ok(None);
    }
    let body = read_success(reply, MAX_METADATA_BYTES).await.map_err(SourceError::Unreachable)?;
    let (certificates, entity_id) = (certificates.to_vec(), entity_id.to_owned());
    let open = move || {
        let (signer, xml) = signed_metadata(&text::decode(&body)?, &certificates)?;
        Ok(Some((signer, read(&xml, &entity_id)?)))
    };
    blocking(open).await.map_err(SourceError::Refused)
}

#[derive(Template)]
#[template(path = "saml/entity.xml")]
struct Content<'a> {
    idp: Option<&'a Entity>,
    service: Option<&'a Service>,
    tags: Tags,
    registrar: Option<&'a str>,
}

/// The inside of an `EntityDescriptor`. It is written anew from what fedav has read, so nothing that it
/// has not understood goes out under its signature. A service cannot give itself a category.
pub(crate) fn describe(idp: Option<&Entity>, service: Option<&Service>) -> String {
    let mut tags = idp.map(|idp| idp.label.tags.clone()).unwrap_or_default();
    tags.remove(SUBJECT_REQUIREMENT);
    let wish = service.and_then(|service| service.label.tags.get_key_value(SUBJECT_REQUIREMENT));
    tags.extend(wish.map(|(name, values)| (name.clone(), values.clone())));
    Content { idp, service, tags, registrar: idp.and_then(|idp| idp.registrar.as_deref()) }.to_string()
}

/// Signs this node's answers. Its key is made on first use.
pub(crate) struct Signer {
    file: PathBuf,
    key: OnceCell<KeyPair>,
}

impl Signer {
    pub(crate) fn new(data_dir: &Path) -> Self {
        Self { file: data_dir.join("keys/mdq.pem"), key: OnceCell::new() }
    }

    async fn key(&self) -> Result<KeyPair, String> {
        let file = self.file.clone();
        let load = || blocking(move || KeyPair::load_or_create(&file, "fedav metadata"));
        self.key.get_or_try_init(load).await.cloned()
    }

    /// In PEM.
    pub(crate) async fn certificate(&self) -> Result<String, String> {
        self.key().await?.certificate_pem().map_err(|error| error.to_string())
    }

    /// A whole document around what `describe` gave, which others should fetch again after `cached`.
    pub(crate) async fn sign(
        &self,
        entity_id: &str,
        content: &str,
        valid_until: i64,
        cached: Duration,
    ) -> Result<String, String> {
        let end: SystemTime = UNIX_EPOCH + Duration::from_secs(valid_until.max(0).cast_unsigned());
        let document = format!(
            "<md:EntityDescriptor xmlns:md=\"{METADATA}\" ID=\"_{}\" entityID=\"{}\" validUntil=\"{}\" \
             cacheDuration=\"PT{}S\">{content}\n</md:EntityDescriptor>",
            random_token(),
            xml::escape(entity_id),
            xml::timestamp(end),
            cached.as_secs(),
        );
        let key = self.key().await?;
        contained(move || sign_root(&document, &key)).await?
    }
}
