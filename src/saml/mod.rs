//! SAML 2.0 itself: its documents, signatures and keys. Nothing here decides whom to trust.

pub(crate) mod attributes;
pub(crate) mod decrypt;
pub(crate) mod entity;
pub(crate) mod identifiers;
mod keys;
pub(crate) mod metadata;
mod request;
mod service_provider;
pub(crate) mod signature;
mod status;
#[cfg(test)]
mod tests;
pub(crate) mod xml;

pub(crate) use attributes::{Attributes, attribute_name, attribute_uri, ignores_case, read_attributes};
pub(crate) use identifiers::{Identifier, IdentifierKind, is_called};
pub(crate) use keys::{KeyFiles, KeyPair, KeyRing, draft_certificate};
pub(crate) use request::{AuthnRequest, Navigation};
pub(crate) use service_provider::ServiceProvider;
pub(crate) use status::Denial;

/// The most that a SAML message, or a page of an IdP, may hold.
pub(crate) const MAX_MESSAGE_BYTES: usize = 1 << 20;

#[cfg(any(test, fuzzing))]
pub(crate) fn exercise_gate(data: &[u8]) {
    let Ok(text) = str::from_utf8(data) else { return };
    let _ = signature::gate(text);
    let Ok(document) = xml::parse(text) else { return };
    for element in document.descendants().filter(roxmltree::Node::is_element).take(32) {
        let _ = (Denial::of(element), read_attributes(element), xml::standalone(element));
    }
}
