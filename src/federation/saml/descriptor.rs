//! The service provider's own metadata.

use super::attributes::{PRINCIPAL_NAME, attribute_uri};
use super::keys::KeyRing;
use super::xml::{METADATA, PAOS_BINDING, POST_BINDING, PROTOCOL, escape};
use super::{CONSUMER_PATH, METADATA_PATH, decrypt};
use crate::config::saml::Saml;

const REQUESTED: &[&str] = &[
    PRINCIPAL_NAME,
    "eduPersonScopedAffiliation",
    "eduPersonEntitlement",
    "isMemberOf",
    "displayName",
    "mail",
];

pub(crate) fn descriptor(origin: &str, settings: &Saml, keys: &KeyRing) -> String {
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
