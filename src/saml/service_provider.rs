//! fedav as a service provider: its name, its requests and its metadata.

use std::sync::Arc;

use super::attributes::{PRINCIPAL_NAME, attribute_uri};
use super::decrypt;
use super::keys::{KeyFiles, KeyRing};
use super::metadata::IdpMetadata;
use super::request::AuthnRequest;
use super::xml::{METADATA, PAOS_BINDING, POST_BINDING, PROTOCOL, escape};
use crate::base::blocking::{blocking, contained};
use crate::config::saml::Saml;
use crate::config::{Config, KeyError};

const METADATA_PATH: &str = "/.fedav/saml/metadata";
const CONSUMER_PATH: &str = "/.fedav/saml/acs";
const REQUESTED: &[&str] = &[
    PRINCIPAL_NAME,
    "eduPersonScopedAffiliation",
    "eduPersonEntitlement",
    "isMemberOf",
    "displayName",
    "mail",
];

pub(crate) struct ServiceProvider {
    origin: String,
    pub(crate) settings: Saml,
    pub(crate) keys: KeyRing,
}

impl ServiceProvider {
    /// Loads the SAML keys, making them on first use.
    pub(crate) async fn open(config: &Config) -> Result<Self, KeyError> {
        let files = KeyFiles::new(&config.server.data_dir);
        let keys =
            blocking(move || files.load()).await.map_err(|cause| KeyError::new("server.data_dir", cause))?;
        Ok(Self { origin: config.server.public_origin(), settings: config.saml.clone(), keys })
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

    /// A new request as `write` renders it (such as `AuthnRequest::for_ecp`), and its id.
    pub(crate) async fn request<T: Send + 'static>(
        &self,
        idp: &Arc<IdpMetadata>,
        write: impl FnOnce(&AuthnRequest, &IdpMetadata) -> Result<T, String> + Send + 'static,
    ) -> Result<(T, String), String> {
        let key =
            (self.settings.sign_requests || idp.wants_signed_requests).then(|| self.keys.current.clone());
        let (request, metadata) =
            (AuthnRequest::new(&self.entity_id(), &self.consumer_url(), key), idp.clone());
        let written = contained(move || Ok((write(&request, &metadata)?, request.id))).await.flatten();
        written.map_err(|cause| format!("{} cannot be asked: {cause}", idp.entity_id))
    }
}

fn descriptor(origin: &str, settings: &Saml, keys: &KeyRing) -> String {
    let (origin, name, signs) = (escape(origin), escape(&settings.display_name), settings.sign_requests);
    let methods: String = decrypt::ALGORITHMS
        .iter()
        .map(|algorithm| format!("\n      <md:EncryptionMethod Algorithm=\"{algorithm}\"/>"))
        .collect();
    let keys: String = keys
        .published()
        .flat_map(|key| [("signing", key.key_info()), ("encryption", key.key_info() + &methods)])
        .map(|(usage, content)| {
            format!("\n    <md:KeyDescriptor use=\"{usage}\">\n      {content}\n    </md:KeyDescriptor>")
        })
        .collect();
    let requested: String = REQUESTED
        .iter()
        .filter_map(|name| Some((name, attribute_uri(name)?)))
        .map(|(name, uri)| {
            format!(
                "\n      <md:RequestedAttribute FriendlyName=\"{name}\" Name=\"{uri}\" \
                 NameFormat=\"urn:oasis:names:tc:SAML:2.0:attrname-format:uri\" isRequired=\"{}\"/>",
                *name == PRINCIPAL_NAME
            )
        })
        .collect();
    let contact = settings.contact.as_deref().map_or(String::new(), |address| {
        format!(
            "\n  <md:ContactPerson contactType=\"technical\">\
             <md:EmailAddress>mailto:{}</md:EmailAddress></md:ContactPerson>",
            escape(address)
        )
    });
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<md:EntityDescriptor xmlns:md="{METADATA}" entityID="{origin}{METADATA_PATH}">
  <md:SPSSODescriptor protocolSupportEnumeration="{PROTOCOL}" AuthnRequestsSigned="{signs}">
    <md:Extensions>
      <mdui:UIInfo xmlns:mdui="urn:oasis:names:tc:SAML:metadata:ui">
        <mdui:DisplayName xml:lang="en">{name}</mdui:DisplayName>
      </mdui:UIInfo>
    </md:Extensions>{keys}
    <md:AssertionConsumerService index="0" isDefault="true" Binding="{POST_BINDING}" Location="{origin}{CONSUMER_PATH}"/>
    <md:AssertionConsumerService index="1" Binding="{PAOS_BINDING}" Location="{origin}{CONSUMER_PATH}"/>
    <md:AttributeConsumingService index="0">
      <md:ServiceName xml:lang="en">{name}</md:ServiceName>{requested}
    </md:AttributeConsumingService>
  </md:SPSSODescriptor>{contact}
</md:EntityDescriptor>
"#
    )
}
