//! Reads and checks a service provider's `AuthnRequest`.

use std::io::Read;
use std::sync::Arc;

use flate2::read::DeflateDecoder;
use openssl::hash::MessageDigest;
use openssl::sign::Verifier;
use openssl::x509::X509;
use roxmltree::Node;

use super::providers::Provider;
use super::{ECP_PATH, Institute, SSO_PATH};
use crate::base::blocking::contained;
pub(super) use crate::saml::identifiers::PERSISTENT;
use crate::saml::service::Endpoint;
use crate::saml::signature;
use crate::saml::xml::{self, ASSERTION, PAOS_BINDING, POST_BINDING, PROTOCOL, is_true};
use crate::web::{Refusal, Result};

pub(super) const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
pub(super) const PASSWORD_OVER_TLS: &str =
    "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport";
const MAX_REQUEST_BYTES: u64 = 32 << 10;
const MAX_RELAY_STATE_BYTES: usize = 4096;
const UNSPECIFIED_FORMAT: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified";
/// What a password over TLS is at least as good as.
const WEAKER_CONTEXTS: [&str; 2] =
    ["urn:oasis:names:tc:SAML:2.0:ac:classes:Password", "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified"];

/// Why a request gets no assertion.
#[derive(Clone, Copy)]
pub(super) enum ErrorStatus {
    NoPassive,
    NoAuthnContext,
    InvalidNameIdPolicy,
    RequestUnsupported,
}

impl ErrorStatus {
    pub(super) fn code(self) -> &'static str {
        match self {
            Self::NoPassive => "NoPassive",
            Self::NoAuthnContext => "NoAuthnContext",
            Self::InvalidNameIdPolicy => "InvalidNameIDPolicy",
            Self::RequestUnsupported => "RequestUnsupported",
        }
    }
}

/// How a browser brought a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Binding {
    Redirect,
    Post,
}

/// A request from a known provider, for an address in that provider's metadata.
pub(super) struct LoginRequest {
    pub(super) id: String,
    pub(super) provider: Arc<Provider>,
    pub(super) consumer: Endpoint,
    pub(super) relay_state: Option<String>,
    pub(super) force: bool,
    pub(super) passive: bool,
    pub(super) persistent_name: bool,
    pub(super) context: &'static str,
    /// Set if it asks for something that the bridge cannot give.
    pub(super) unmeetable: Option<ErrorStatus>,
}

/// How a request arrived.
struct Delivery {
    request: String,
    endpoint: String,
    answer_binding: &'static str,
    /// The redirect binding signs the query, and not the XML.
    query: Option<String>,
}

impl LoginRequest {
    /// `message` is the query or the form, still encoded.
    pub(super) async fn from_browser(institute: &Institute, binding: Binding, message: &str) -> Result<Self> {
        let relay_state = field(message, "RelayState");
        if relay_state.as_ref().is_some_and(|state| state.len() > MAX_RELAY_STATE_BYTES) {
            return Err(Refusal::bad_request(format!("RelayState is over {MAX_RELAY_STATE_BYTES} bytes")));
        }
        let delivery = Delivery {
            request: decode(binding, message).map_err(Refusal::bad_request)?,
            endpoint: format!("{}{SSO_PATH}", institute.browser_origin),
            answer_binding: POST_BINDING,
            query: (binding == Binding::Redirect).then(|| message.to_owned()),
        };
        Ok(Self { relay_state, ..Self::check(institute, delivery).await? })
    }

    pub(super) async fn from_soap(institute: &Institute, envelope: &str) -> Result<Self> {
        let request = xml::parse(envelope).and_then(|message| {
            let request = xml::in_envelope(&message, "Body", PROTOCOL, "AuthnRequest");
            within_limit(xml::standalone(request.ok_or("the SOAP body holds no AuthnRequest")?).as_bytes())
        });
        let delivery = Delivery {
            request: request.map_err(Refusal::bad_request)?,
            endpoint: format!("{}{ECP_PATH}", institute.origin),
            answer_binding: PAOS_BINDING,
            query: None,
        };
        Self::check(institute, delivery).await
    }

    async fn check(institute: &Institute, delivery: Delivery) -> Result<Self> {
        let issuer = issuer(&delivery.request).map_err(Refusal::bad_request)?;
        let provider = institute.providers.find(&issuer).await?;
        let read = move || {
            let request = delivery.vouched_for(&provider).map_err(|cause| {
                Refusal::forbidden(format!(
                    "{issuer} signs its requests, and this one fails the check: {cause}"
                ))
            })?;
            Self::read(&request, &delivery, provider).map_err(Refusal::bad_request)
        };
        contained(read).await.map_err(Refusal::unavailable)?
    }

    fn read(source: &str, delivery: &Delivery, provider: Arc<Provider>) -> Result<Self, String> {
        let document = xml::parse(source)?;
        let request = document.root_element();
        if xml::attribute(request, "Version") != Some("2.0") {
            return Err("the request is not SAML 2.0".into());
        }
        if let Some(other) =
            xml::attribute(request, "Destination").filter(|named| *named != delivery.endpoint)
        {
            return Err(format!("the request is addressed to {other:?}, and not to {}", delivery.endpoint));
        }
        let format =
            xml::child(request, PROTOCOL, "NameIDPolicy").and_then(|policy| xml::attribute(policy, "Format"));
        let context = context(request);
        let unmeetable = if !matches!(format, None | Some(TRANSIENT | PERSISTENT | UNSPECIFIED_FORMAT)) {
            Some(ErrorStatus::InvalidNameIdPolicy)
        } else if xml::child(request, ASSERTION, "Subject").is_some() {
            Some(ErrorStatus::RequestUnsupported)
        } else {
            context.is_none().then_some(ErrorStatus::NoAuthnContext)
        };
        Ok(Self {
            id: xml::attribute(request, "ID").ok_or("the request has no ID")?.to_owned(),
            consumer: consumer(request, &provider, delivery.answer_binding)?,
            provider,
            relay_state: None,
            force: is_true(request, "ForceAuthn"),
            passive: is_true(request, "IsPassive"),
            persistent_name: format == Some(PERSISTENT),
            context: context.unwrap_or(PASSWORD_OVER_TLS),
            unmeetable,
        })
    }
}

impl Delivery {
    /// The request, or the signed part of it if the provider says that it signs. Blocks.
    fn vouched_for(&self, provider: &Provider) -> Result<String, String> {
        match &self.query {
            _ if !provider.service.signs_requests => Ok(self.request.clone()),
            Some(query) => {
                check_query(query, &provider.service.signing_certificates()).map(|()| self.request.clone())
            }
            None => signature::signed_root(&self.request, &provider.service.signing_certificates()),
        }
    }
}

/// A field of a query or a form: its first `name=value`, as sent.
fn raw_field<'a>(encoded: &'a str, name: &str) -> Option<&'a str> {
    encoded.split('&').find(|pair| pair.split_once('=').is_some_and(|(key, _)| key == name))
}

/// Decodes the very bytes that `raw_field` gives, so that what is read is what a signature covers.
pub(super) fn field(encoded: &str, name: &str) -> Option<String> {
    url::form_urlencoded::parse(raw_field(encoded, name)?.as_bytes())
        .next()
        .map(|(_, value)| value.into_owned())
}

fn decode(binding: Binding, message: &str) -> Result<String, String> {
    let bytes = xml::decode_base64(&field(message, "SAMLRequest").ok_or("SAMLRequest is missing")?)?;
    match binding {
        Binding::Redirect => within_limit(DeflateDecoder::new(bytes.as_slice())),
        Binding::Post => within_limit(bytes.as_slice()),
    }
}

fn within_limit(source: impl Read) -> Result<String, String> {
    let mut request = String::new();
    let read = source.take(MAX_REQUEST_BYTES + 1).read_to_string(&mut request);
    if read.map_err(|error| format!("SAMLRequest is unreadable: {error}"))? as u64 > MAX_REQUEST_BYTES {
        return Err(format!("the request is over {MAX_REQUEST_BYTES} bytes"));
    }
    Ok(request)
}

fn issuer(source: &str) -> Result<String, String> {
    let document = xml::parse(source)?;
    let request = xml::child(document.root(), PROTOCOL, "AuthnRequest").ok_or("this is no AuthnRequest")?;
    Ok(xml::text(xml::child(request, ASSERTION, "Issuer").ok_or("the request names no Issuer")?))
}

fn check_query(query: &str, certificates: &[Vec<u8>]) -> Result<(), String> {
    let signature = xml::decode_base64(&field(query, "Signature").ok_or("it is not signed")?)?;
    let algorithm = field(query, "SigAlg").unwrap_or_default();
    let digest = match algorithm.strip_prefix("http://www.w3.org/2001/04/xmldsig-more#") {
        Some("rsa-sha256") => MessageDigest::sha256(),
        Some("rsa-sha384") => MessageDigest::sha384(),
        Some("rsa-sha512") => MessageDigest::sha512(),
        _ => return Err(format!("the algorithm {algorithm:?} is not allowed")),
    };
    let signed: Vec<_> = ["SAMLRequest", "RelayState", "SigAlg"]
        .into_iter()
        .filter_map(|name| raw_field(query, name))
        .collect();
    let holds = |der: &Vec<u8>| {
        let key = X509::from_der(der)?.public_key()?;
        Verifier::new(digest, &key)?.verify_oneshot(&signature, signed.join("&").as_bytes())
    };
    let any = certificates.iter().any(|der| holds(der).unwrap_or(false));
    any.then_some(()).ok_or_else(|| "it was altered, or signed with another key".into())
}

fn consumer(request: Node, provider: &Provider, binding: &str) -> Result<Endpoint, String> {
    let location = xml::attribute(request, "AssertionConsumerServiceURL");
    let index = xml::attribute(request, "AssertionConsumerServiceIndex");
    let fits = |consumer: &&Endpoint| {
        consumer.binding == binding
            && location.is_none_or(|location| location == consumer.location)
            && index.is_none_or(|index| index.trim().parse() == Ok(consumer.index))
    };
    provider.service.consumers.iter().find(fits).cloned().ok_or_else(|| {
        let asked = location.or(index).unwrap_or("any address");
        format!("the metadata of {} has no {binding} endpoint for {asked:?}", provider.service.entity_id)
    })
}

/// The authentication context to assert; none if a password does not meet the request.
fn context(request: Node) -> Option<&'static str> {
    let Some(wanted) = xml::child(request, PROTOCOL, "RequestedAuthnContext") else {
        return Some(PASSWORD_OVER_TLS);
    };
    let named: Vec<_> = xml::children(wanted, ASSERTION, "AuthnContextClassRef").map(xml::text).collect();
    let is_named = |class: &&str| named.iter().any(|name| name == class);
    match xml::attribute(wanted, "Comparison") {
        Some("better") => WEAKER_CONTEXTS.iter().any(is_named).then_some(PASSWORD_OVER_TLS),
        _ => [PASSWORD_OVER_TLS].into_iter().chain(WEAKER_CONTEXTS).find(is_named),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_deflated_request_stops_at_its_limit() {
        let mut deflater = flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::fast());
        deflater.write_all(&[b' '; 1 << 20]).unwrap();
        let query =
            format!("SAMLRequest={}", xml::encode_base64(deflater.finish().unwrap()).replace('+', "%2B"));
        assert_eq!(decode(Binding::Redirect, &query).unwrap_err(), "the request is over 32768 bytes");
    }

    #[test]
    fn a_respelled_field_does_not_stand_in_for_the_signed_one() {
        assert_eq!(field("%53AMLRequest=forged&SAMLRequest=a%2Bb", "SAMLRequest").as_deref(), Some("a+b"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn garbage_is_refused(query in "(SAMLRequest=|Signature=|SigAlg=|&|%|[A-Za-z+/=]{4}|ä){0,12}") {
            prop_assert!(decode(Binding::Redirect, &query).and_then(|request| issuer(&request)).is_err());
            prop_assert!(check_query(&query, &[vec![0x30]]).is_err());
        }
    }
}
