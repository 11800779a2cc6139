//! fedav as a service provider: its name, its keys and its requests.

use std::sync::Arc;

use super::attributes::attribute_uri;
use super::keys::{KeyFiles, KeyRing};
use super::metadata::IdpMetadata;
use super::request::AuthnRequest;
use crate::base::blocking::{blocking, contained};
use crate::config::saml::Saml;
use crate::config::{Config, KeyError};

/// What one login asks of the IdP, beyond what all do.
#[derive(Clone, Copy, Default)]
pub(crate) struct Wishes {
    /// The IdP is to answer at once, and show no page.
    pub(crate) passive: bool,
    /// To ask who it is, even if it has a session.
    pub(crate) force: bool,
    pub(crate) mfa: bool,
}

pub(crate) struct ServiceProvider {
    entity_id: String,
    consumer_url: String,
    pub(crate) settings: Saml,
    pub(crate) keys: KeyRing,
}

impl ServiceProvider {
    /// Loads the SAML keys, making them on first use.
    pub(crate) async fn open(config: &Config) -> Result<Self, KeyError> {
        let settings = config.saml.clone();
        check_attribute_names(&settings)?;
        let files = KeyFiles::new(&config.server.data_dir);
        let keys =
            blocking(move || files.load()).await.map_err(|cause| KeyError::new("server.data_dir", cause))?;
        let consumer_url = format!("{}/.fedav/saml/acs", config.server.public_url());
        Ok(Self { entity_id: config.server.entity_id(), consumer_url, settings, keys })
    }

    pub(crate) fn entity_id(&self) -> &str {
        &self.entity_id
    }

    pub(crate) fn consumer_url(&self) -> &str {
        &self.consumer_url
    }

    /// A new request as `write` renders it (such as `AuthnRequest::for_ecp`), and its id.
    pub(crate) async fn request<T: Send + 'static>(
        &self,
        idp: &Arc<IdpMetadata>,
        wishes: Wishes,
        write: impl FnOnce(&AuthnRequest, &IdpMetadata) -> Result<T, String> + Send + 'static,
    ) -> Result<(T, String), String> {
        let key =
            (self.settings.sign_requests || idp.wants_signed_requests).then(|| self.keys.current.clone());
        let (mut request, metadata) =
            (AuthnRequest::new(&self.entity_id, &self.consumer_url, key), idp.clone());
        (request.force, request.passive) = (wishes.force, wishes.passive);
        request.context = (wishes.mfa || self.settings.require_mfa)
            .then(|| self.settings.mfa_context(&idp.entity_id).into());
        let written = contained(move || Ok((write(&request, &metadata)?, request.id))).await.flatten();
        written.map_err(|cause| format!("{} cannot be asked: {cause}", idp.entity_id))
    }
}

/// A misspelled name would go unnoticed until people had been given ids without it.
fn check_attribute_names(settings: &Saml) -> Result<(), KeyError> {
    let required =
        settings.required_attributes.iter().map(|name| ("required_attributes".to_owned(), &name.0));
    let optional =
        settings.optional_attributes.iter().map(|name| ("optional_attributes".to_owned(), &name.0));
    let mapped = settings.idps.iter().enumerate().flat_map(|(index, idp)| {
        idp.attributes.keys().map(move |name| (format!("idp[{index}].attributes"), name))
    });
    match required
        .chain(optional)
        .chain(mapped)
        .find(|(_, name)| attribute_uri(name).is_none() && !name.contains(':'))
    {
        Some((key, name)) => {
            let cause = format!("fedav knows no attribute {name}; check its spelling, or give its URI");
            Err(KeyError::new(format!("saml.{key}"), cause))
        }
        None => Ok(()),
    }
}
