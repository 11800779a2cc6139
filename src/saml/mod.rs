//! SAML 2.0 itself: its documents, signatures and keys. Nothing here decides whom to trust.

pub(crate) mod attributes;
pub(crate) mod catalog;
pub(crate) mod decrypt;
pub(crate) mod entity;
pub(crate) mod identifiers;
mod keys;
pub(crate) mod label;
pub(crate) mod mapping;
pub(crate) mod mdq;
pub(crate) mod metadata;
mod registration;
mod request;
pub(crate) mod service;
mod service_provider;
pub(crate) mod signature;
mod status;
#[cfg(test)]
mod tests;
pub(crate) mod xml;

pub(crate) use attributes::{Attributes, attribute_name, attribute_uri, ignores_case, read_attributes};
pub(crate) use identifiers::{Identifier, IdentifierKind, is_called};
pub(crate) use keys::{KeyFiles, KeyPair, KeyRing, draft_certificate, is_strong};
pub(crate) use request::{AuthnRequest, Navigation};
pub(crate) use service_provider::{ServiceProvider, Wishes};
pub(crate) use status::Denial;

/// The most that a SAML message, or a page of an IdP, may hold.
pub(crate) const MAX_MESSAGE_BYTES: usize = 1 << 20;

#[cfg(any(test, fuzzing))]
pub(crate) fn exercise_gate(data: &[u8]) {
    let Ok(text) = str::from_utf8(data) else { return };
    let _ = signature::gate(text);
    let Ok(document) = xml::parse(text) else { return };
    for name in document.descendants().filter_map(|node| node.attribute("entityID")).take(4) {
        let (idp, service) = (entity::Entity::find(text, Some(name)), service::Service::find(text, name));
        let content = mdq::describe(idp.as_ref().ok(), service.as_ref().ok());
        let answer = format!(
            "<md:EntityDescriptor xmlns:md='{}' entityID='e'>{content}</md:EntityDescriptor>",
            xml::METADATA
        );
        assert!(xml::parse(&answer).is_ok(), "{answer}");
        assert_eq!(entity::Entity::find(&answer, None).is_ok(), idp.is_ok(), "{answer}");
        assert_eq!(service::Service::find(&answer, "e").is_ok(), service.is_ok(), "{answer}");
    }
    for element in document.descendants().filter(roxmltree::Node::is_element).take(32) {
        let _ = (Denial::of(element), read_attributes(element), xml::standalone(element));
    }
}
