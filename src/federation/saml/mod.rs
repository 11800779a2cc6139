//! fedav as a SAML service provider.

mod attributes;
mod decrypt;
mod descriptor;
mod identifiers;
mod keys;
mod request;
pub(crate) mod signature;
mod status;
#[cfg(test)]
mod tests;
mod verify;
pub(crate) mod xml;

use std::sync::Arc;
use std::time::SystemTime;

pub(crate) use attributes::{Attributes, attribute_name, attribute_uri, ignores_case, read_attributes};
pub(crate) use descriptor::descriptor;
pub(crate) use identifiers::{Identifier, IdentifierKind, is_called};
pub(crate) use keys::{KeyFiles, KeyPair};
pub(crate) use request::{AuthnRequest, Navigation};
pub(crate) use status::Denial;
pub(crate) use verify::{VerifiedUser, VerifyError};

use super::metadata::IdpMetadata;
use super::{LoginError, TrustedIdp};
use crate::base::blocking::{blocking, contained};
use crate::base::time::unix_seconds;
use crate::config::saml::{LoginSettings, Saml};
use crate::config::{Config, KeyError};
use crate::state::{Db, replay};

pub(crate) const METADATA_PATH: &str = "/.fedav/saml/metadata";
pub(crate) const CONSUMER_PATH: &str = "/.fedav/saml/acs";

/// The most that a SAML message, or a page of an IdP, may hold.
pub(crate) const MAX_MESSAGE_BYTES: usize = 1 << 20;

pub(crate) struct ServiceProvider {
    origin: String,
    settings: Saml,
    keys: Arc<keys::KeyRing>,
    db: Db,
}

impl ServiceProvider {
    /// Loads the SAML keys, making them on first use.
    pub(crate) async fn open(config: &Config, db: &Db) -> Result<Self, KeyError> {
        let files = KeyFiles::new(&config.server.data_dir);
        let keys = blocking(move || files.load()).await;
        Ok(Self {
            origin: config.server.public_origin(),
            settings: config.saml.clone(),
            keys: Arc::new(keys.map_err(|cause| KeyError::new("server.data_dir", cause))?),
            db: db.clone(),
        })
    }

    pub(crate) fn entity_id(&self) -> String {
        format!("{}{METADATA_PATH}", self.origin)
    }

    pub(crate) fn consumer_url(&self) -> String {
        format!("{}{CONSUMER_PATH}", self.origin)
    }

    pub(crate) fn metadata_xml(&self) -> String {
        descriptor(&self.origin, &self.settings, &self.keys)
    }

    pub(super) fn login_settings(&self, idp: &IdpMetadata) -> LoginSettings {
        self.settings.login_settings(&idp.entity_id)
    }

    /// Where to send a browser, and the request's id. It returns to `/.fedav/saml/acs`.
    /// With `force`, the IdP asks who it is even if it has a session.
    pub(crate) async fn browser_request(
        &self,
        idp: &TrustedIdp,
        relay_state: &str,
        force: bool,
    ) -> Result<(url::Url, String), LoginError> {
        let relay_state = relay_state.to_owned();
        self.request(idp, move |request, idp| request.forced(force).for_redirect(idp, &relay_state)).await
    }

    /// A new request as `write` renders it (such as `AuthnRequest::for_ecp`), and its id.
    pub(crate) async fn request<T: Send + 'static>(
        &self,
        idp: &TrustedIdp,
        write: impl FnOnce(&AuthnRequest, &IdpMetadata) -> Result<T, String> + Send + 'static,
    ) -> Result<(T, String), LoginError> {
        let signs = self.settings.sign_requests || idp.metadata.wants_signed_requests;
        let key = signs.then(|| self.keys.current.clone());
        let request = AuthnRequest::new(&self.entity_id(), &self.consumer_url(), key);
        let metadata = idp.metadata.clone();
        contained(move || Ok((write(&request, &metadata)?, request.id))).await.flatten().map_err(|cause| {
            LoginError::Unreachable(format!("{} cannot be asked: {cause}", idp.metadata.entity_id))
        })
    }

    /// Checks the XML of a `samlp:Response` to the request `request_id`, which no node has had answered.
    pub(crate) async fn verify(
        &self,
        idp: &TrustedIdp,
        request_id: &str,
        response: Vec<u8>,
    ) -> Result<VerifiedUser, LoginError> {
        let (user, expires) = self.check(idp, request_id.to_owned(), response).await?;
        let is_first = replay::first_answer(&self.db, request_id, unix_seconds(expires)).await?;
        is_first.then_some(user).ok_or(LoginError::BadAssertion(VerifyError::Replayed))
    }

    /// Like `verify`, for a request that fedav carried to the IdP itself. Its id is used up by this
    /// call and was never stored, so no answer can be replayed and the database is not needed.
    pub(super) async fn verify_own(
        &self,
        idp: &TrustedIdp,
        request_id: String,
        response: Vec<u8>,
    ) -> Result<VerifiedUser, LoginError> {
        Ok(self.check(idp, request_id, response).await?.0)
    }

    /// A signature that does not hold may be by a new key, so the IdP's newest metadata gets a try.
    async fn check(
        &self,
        idp: &TrustedIdp,
        request_id: String,
        response: Vec<u8>,
    ) -> Result<(VerifiedUser, SystemTime), LoginError> {
        let outcome = self.check_against(idp, request_id.clone(), response.clone()).await;
        if let Err(LoginError::BadAssertion(VerifyError::BadSignature(_) | VerifyError::Undecryptable(_))) =
            &outcome
            && let Some(newer) = idp.refreshed().await
        {
            return self.check_against(&newer, request_id, response).await;
        }
        outcome
    }

    async fn check_against(
        &self,
        idp: &TrustedIdp,
        request_id: String,
        response: Vec<u8>,
    ) -> Result<(VerifiedUser, SystemTime), LoginError> {
        let (idp, keys, skew) = (idp.clone(), self.keys.clone(), self.settings.clock_skew.0);
        let (audience, recipient) = (self.entity_id(), self.consumer_url());
        let takes_name_id = self.settings.takes_name_id(&idp.metadata.entity_id);
        let verify = move || {
            let (audience, recipient, request_id, now) =
                (&audience, &recipient, &request_id, SystemTime::now());
            verify::Expected { idp: &idp, audience, recipient, request_id, now, skew, takes_name_id }
                .verify(&response, &keys)
        };
        contained(verify).await.map_err(LoginError::Failed)?.map_err(LoginError::BadAssertion)
    }
}

#[cfg(any(test, fuzzing))]
pub(crate) fn exercise_gate(data: &[u8]) {
    let Ok(text) = str::from_utf8(data) else { return };
    let _ = signature::gate(text);
    let Ok(document) = xml::parse(text) else { return };
    for element in document.descendants().filter(roxmltree::Node::is_element).take(32) {
        let _ = (Denial::of(element), read_attributes(element), xml::standalone(element));
    }
}
