//! Reads IdPs out of SAML metadata. Signatures are checked elsewhere, before this.

use roxmltree::{Document, Node};
use serde::{Deserialize, Serialize};
use url::Url;

use super::label::Label;
use super::xml::{
    self, BINDINGS, DSIG, METADATA, PROTOCOL, REGISTRATION, SHIBBOLETH, attribute, children, extensions,
    is_true,
};
use crate::base::address::Domain;
use crate::base::time;
use crate::config::federation::{Domains, EntityId, require_tls};

const MAX_CERTIFICATES: usize = 8;
const MAX_CERTIFICATE_BYTES: usize = 8 << 10;
const MAX_ENDPOINTS: usize = 64;
const MAX_URL_BYTES: usize = 2048;
const IDP: &str = "IDPSSODescriptor";
const MAX_SCOPES: usize = 1000;

/// All that fedav keeps of one IdP's metadata.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Entity {
    pub(crate) entity_id: String,
    /// The domains that it claims. They count only under a federation's signature.
    pub(crate) scopes: Vec<Domain>,
    /// The earliest `validUntil` on it or around it.
    pub(crate) valid_until: Option<i64>,
    /// DER in Base64.
    pub(crate) certificates: Vec<String>,
    pub(crate) sso_redirect: Option<Url>,
    pub(crate) sso_post: Option<Url>,
    pub(crate) sso_soap: Option<Url>,
    /// The root of each origin that has an endpoint.
    pub(crate) origins: Vec<Url>,
    pub(crate) wants_signed_requests: bool,
    #[serde(default)]
    pub(crate) label: Label,
    /// The federation that registered it.
    pub(crate) registrar: Option<String>,
}

impl Entity {
    /// The IdP of this name in a document, or without a name its first IdP.
    pub(crate) fn find(xml: &str, entity_id: Option<&str>) -> Result<Self, String> {
        let document = parse(xml)?;
        let mut idps = roles(&document, IDP);
        let (entity, role) = match entity_id {
            None => idps.next().ok_or("the metadata describes no SAML 2.0 identity provider")?,
            Some(wanted) => {
                idps.find(|(entity, _)| attribute(*entity, "entityID") == Some(wanted)).ok_or_else(|| {
                    format!("the metadata describes no SAML 2.0 identity provider named {wanted}")
                })?
            }
        };
        Self::read(entity, role)
    }

    /// Every usable IdP in an aggregate. One member's mistake must not shut out the others.
    pub(crate) fn all(xml: &str) -> Result<Vec<Self>, String> {
        let document = parse(xml)?;
        let usable: Vec<_> =
            roles(&document, IDP).filter_map(|(entity, role)| Self::read(entity, role).ok()).collect();
        if usable.is_empty() {
            return Err("the metadata describes no usable SAML 2.0 identity provider".into());
        }
        Ok(usable)
    }

    pub(crate) fn is_current(&self) -> bool {
        self.valid_until.is_none_or(|end| end > time::now())
    }

    pub(crate) fn ending_by(self, end: i64) -> Self {
        Self { valid_until: Some(self.valid_until.map_or(end, |own| own.min(end))), ..self }
    }

    pub(crate) fn domains(&self) -> Domains {
        Domains::of(self.scopes.iter().cloned())
    }

    /// With the last part of each binding's name.
    pub(crate) fn sso_endpoints(&self) -> impl Iterator<Item = (&str, &Url)> {
        let all =
            [("HTTP-Redirect", &self.sso_redirect), ("HTTP-POST", &self.sso_post), ("SOAP", &self.sso_soap)];
        all.into_iter().filter_map(|(binding, url)| Some((binding, url.as_ref()?)))
    }

    fn read(entity: Node, role: Node) -> Result<Self, String> {
        let entity_id = EntityId::try_from(attribute(entity, "entityID").unwrap_or("").to_owned())?;
        let sso = |binding: &str| {
            children(role, METADATA, "SingleSignOnService")
                .filter(|service| {
                    attribute(*service, "Binding").and_then(|name| name.strip_prefix(BINDINGS))
                        == Some(binding)
                })
                .find_map(endpoint)
        };
        let mut origins: Vec<_> = role
            .children()
            .filter_map(endpoint)
            .take(MAX_ENDPOINTS)
            .filter_map(|url| url.join("/").ok())
            .collect();
        origins.sort();
        origins.dedup();
        let read = Self {
            entity_id: entity_id.as_str().to_owned(),
            scopes: [entity, role].into_iter().flat_map(scopes).take(MAX_SCOPES).collect(),
            valid_until: valid_until(role)?,
            certificates: signing_certificates(role),
            sso_redirect: sso("HTTP-Redirect"),
            sso_post: sso("HTTP-POST"),
            sso_soap: sso("SOAP"),
            origins,
            wants_signed_requests: is_true(role, "WantAuthnRequestsSigned"),
            label: Label::read(entity, role),
            registrar: (entity.ancestors())
                .flat_map(|holder| extensions(holder, REGISTRATION, "RegistrationInfo"))
                .find_map(|info| attribute(info, "registrationAuthority"))
                .filter(|name| name.len() <= MAX_URL_BYTES)
                .map(|name| name.trim().to_owned()),
        };
        if read.certificates.is_empty() {
            return Err("the metadata has no signing certificate".into());
        }
        if read.sso_endpoints().next().is_none() {
            return Err("the metadata has no https:// SingleSignOnService for SAML 2.0".into());
        }
        Ok(read)
    }
}

pub(super) fn parse(text: &str) -> Result<Document<'_>, String> {
    // The text is already decoded, whatever encoding it declares.
    let text = text.trim_start();
    let body =
        text.strip_prefix("<?xml ").and_then(|rest| rest.split_once("?>")).map_or(text, |(_, body)| body);
    let document = xml::parse(body).map_err(|cause| format!("the metadata cannot be read: {cause}"))?;
    valid_until(document.root_element())?;
    Ok(document)
}

/// Each `EntityDescriptor` with its role of this name. Only those reached through `EntitiesDescriptor`s count:
/// what lies inside a signature or an extension is not vouched for.
pub(super) fn roles<'a, 'x>(
    document: &'a Document<'x>,
    name: &'static str,
) -> impl Iterator<Item = (Node<'a, 'x>, Node<'a, 'x>)> {
    let mut pending = vec![document.root_element()];
    std::iter::from_fn(move || {
        let node = pending.pop()?;
        if node.has_tag_name((METADATA, "EntitiesDescriptor")) {
            pending.extend(node.children().rev().filter(Node::is_element));
        }
        Some(node)
    })
    .filter(|node| node.has_tag_name((METADATA, "EntityDescriptor")))
    .filter_map(move |entity| {
        let speaks_saml_2 = |role: &Node| {
            // Metadata that someone wrote by hand for a service may leave it out.
            attribute(*role, "protocolSupportEnumeration")
                .map_or(name != IDP, |all| all.split_whitespace().any(|one| one == PROTOCOL))
        };
        Some((entity, children(entity, METADATA, name).find(speaks_saml_2)?))
    })
}

pub(super) fn endpoint(service: Node) -> Option<Url> {
    Url::parse(attribute(service, "Location")?)
        .ok()
        .filter(|url| url.as_str().len() <= MAX_URL_BYTES && require_tls(url).is_ok())
}

/// A pattern cannot be compared with other domains, and a public suffix is nobody's to claim.
fn scopes(holder: Node) -> Vec<Domain> {
    extensions(holder, SHIBBOLETH, "Scope")
        .filter(|scope| !is_true(*scope, "regexp"))
        .filter_map(|scope| Domain::parse(&xml::text(scope)).ok())
        .filter(|domain| !domain.is_public_suffix())
        .collect()
}

fn signing_certificates(role: Node) -> Vec<String> {
    children(role, METADATA, "KeyDescriptor")
        .filter(|key| attribute(*key, "use").is_none_or(|purpose| purpose == "signing"))
        .flat_map(|key| children(key, DSIG, "KeyInfo"))
        // Any further certificates of one key are its issuers', which must not sign assertions.
        .filter_map(|info| info.descendants().find(|node| node.has_tag_name((DSIG, "X509Certificate"))))
        .flat_map(certificates)
        .take(MAX_CERTIFICATES)
        .collect()
}

/// Those at or below an element, in Base64.
pub(super) fn certificates(holder: Node) -> impl Iterator<Item = String> {
    (holder.descendants().filter(|node| node.has_tag_name((DSIG, "X509Certificate"))))
        .filter_map(|certificate| xml::decode_base64(&xml::text(certificate)).ok())
        .filter(|der| (1..=MAX_CERTIFICATE_BYTES).contains(&der.len()))
        .map(xml::encode_base64)
}

/// The earliest `validUntil` on an element or around it.
pub(super) fn earliest_end(element: Node) -> Result<Option<i64>, String> {
    let ends = element.ancestors().filter_map(|node| attribute(node, "validUntil")).map(xml::parse_time);
    let ends = ends.collect::<Result<Vec<_>, _>>().map_err(|_| "the metadata's validUntil is not a time")?;
    Ok(ends.into_iter().map(time::unix_seconds).min())
}

/// As `earliest_end`, which must lie ahead.
fn valid_until(element: Node) -> Result<Option<i64>, String> {
    match earliest_end(element)? {
        Some(end) if end <= time::now() => Err(format!("the metadata expired at {}", time::readable(end))),
        end => Ok(end),
    }
}
