//! Reads services out of SAML metadata. Signatures are checked elsewhere, before this.

use std::collections::BTreeMap;

use roxmltree::Node;
use url::Url;

use super::entity::{self, MAX_CERTIFICATES, MAX_ENDPOINTS};
use super::keys::is_strong;
use super::label::{Label, by_language};
use super::xml::{self, DISCOVERY, METADATA, UI, attribute, children, extensions, is_true};
use crate::base::time;

const MAX_REQUESTED: usize = 100;

/// All that fedav keeps of one service provider's metadata.
#[derive(Clone)]
pub(crate) struct Service {
    pub(crate) entity_id: String,
    pub(crate) valid_until: Option<i64>,
    pub(crate) label: Label,
    pub(crate) privacy_urls: BTreeMap<String, String>,
    /// Never empty. In both lists the default comes first.
    pub(crate) consumers: Vec<Endpoint>,
    pub(crate) discovery_returns: Vec<Endpoint>,
    pub(crate) keys: Vec<ServiceKey>,
    pub(crate) signs_requests: bool,
    pub(crate) wants_signed_assertions: bool,
    pub(crate) name_formats: Vec<String>,
    /// The attributes of its default `AttributeConsumingService`, and that one's index.
    pub(crate) requested: Vec<Requested>,
    pub(crate) requested_index: u16,
}

#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) binding: String,
    pub(crate) index: u16,
    /// As written, since the service compares it as text.
    pub(crate) location: String,
    pub(crate) url: Url,
}

#[derive(Clone)]
pub(crate) struct ServiceKey {
    pub(crate) usage: Option<&'static str>,
    /// DER in Base64.
    pub(crate) certificate: String,
    pub(crate) algorithms: Vec<String>,
}

#[derive(Clone)]
pub(crate) struct Requested {
    pub(crate) name: String,
    pub(crate) format: Option<String>,
    pub(crate) is_required: bool,
}

impl Service {
    /// The service of this name in a document. Blocks.
    pub(crate) fn find(xml: &str, entity_id: &str) -> Result<Self, String> {
        let document = entity::parse(xml)?;
        let (entity, role) = entity::roles(&document, "SPSSODescriptor")
            .find(|(entity, _)| attribute(*entity, "entityID") == Some(entity_id))
            .ok_or_else(|| format!("the metadata describes no service provider {entity_id}"))?;
        let info = extensions(role, UI, "UIInfo");
        let mut privacy_urls = by_language(info.flat_map(|info| children(info, UI, "PrivacyStatementURL")));
        privacy_urls.retain(|_, url| url.starts_with("https://") || url.starts_with("http://"));
        let wishes = default_first(children(role, METADATA, "AttributeConsumingService")).next();
        let requested =
            wishes.into_iter().flat_map(|wishes| children(wishes, METADATA, "RequestedAttribute"));
        let service = Self {
            entity_id: entity_id.into(),
            valid_until: entity::valid_until(role)?,
            label: Label::read(entity, role),
            privacy_urls,
            consumers: endpoints(children(role, METADATA, "AssertionConsumerService")),
            discovery_returns: endpoints(extensions(role, DISCOVERY, "DiscoveryResponse")),
            keys: children(role, METADATA, "KeyDescriptor")
                .flat_map(keys)
                .take(2 * MAX_CERTIFICATES)
                .collect(),
            signs_requests: is_true(role, "AuthnRequestsSigned"),
            wants_signed_assertions: is_true(role, "WantAssertionsSigned"),
            name_formats: children(role, METADATA, "NameIDFormat")
                .take(MAX_ENDPOINTS)
                .map(xml::text)
                .collect(),
            requested: requested.filter_map(Requested::read).take(MAX_REQUESTED).collect(),
            requested_index: wishes.and_then(index).unwrap_or_default(),
        };
        match service.consumers.is_empty() {
            true => Err("the metadata has no https:// AssertionConsumerService".into()),
            false => Ok(service),
        }
    }

    pub(crate) fn name(&self) -> &str {
        self.label.name(&[]).unwrap_or(&self.entity_id)
    }

    pub(crate) fn is_current(&self) -> bool {
        self.valid_until.is_none_or(|end| end > time::now())
    }

    pub(crate) fn ending_by(self, end: i64) -> Self {
        Self { valid_until: Some(self.valid_until.map_or(end, |own| own.min(end))), ..self }
    }

    /// Without the endpoints that lie outside one origin.
    pub(crate) fn confined_to(mut self, home: &Url) -> Result<Self, String> {
        for list in [&mut self.consumers, &mut self.discovery_returns] {
            list.retain(|endpoint| endpoint.url.origin() == home.origin());
        }
        match self.consumers.is_empty() {
            true => {
                Err(format!("it has no AssertionConsumerService at {}", home.origin().ascii_serialization()))
            }
            false => Ok(self),
        }
    }

    /// DER, of the keys that are strong enough.
    pub(crate) fn signing_certificates(&self) -> Vec<Vec<u8>> {
        let signing = self.keys.iter().filter(|key| key.usage != Some("encryption"));
        signing
            .filter_map(|key| xml::decode_base64(&key.certificate).ok())
            .filter(|der| is_strong(der))
            .collect()
    }
}

impl Requested {
    fn read(element: Node) -> Option<Self> {
        Some(Self {
            name: attribute(element, "Name")?.into(),
            format: attribute(element, "NameFormat").map(str::to_owned),
            is_required: is_true(element, "isRequired"),
        })
    }
}

fn default_first<'a, 'x: 'a>(
    elements: impl Iterator<Item = Node<'a, 'x>>,
) -> impl Iterator<Item = Node<'a, 'x>> {
    let mut elements: Vec<_> = elements.collect();
    elements.sort_by_key(|element| !is_true(*element, "isDefault"));
    elements.into_iter()
}

fn index(element: Node) -> Option<u16> {
    attribute(element, "index")?.trim().parse().ok()
}

fn endpoints<'a, 'x: 'a>(elements: impl Iterator<Item = Node<'a, 'x>>) -> Vec<Endpoint> {
    let read = |element: Node| {
        Some(Endpoint {
            binding: attribute(element, "Binding")?.into(),
            index: index(element).unwrap_or(u16::MAX),
            location: attribute(element, "Location")?.into(),
            url: entity::endpoint(element)?,
        })
    };
    default_first(elements).filter_map(read).take(MAX_ENDPOINTS).collect()
}

fn keys(descriptor: Node) -> impl Iterator<Item = ServiceKey> {
    let usage =
        ["signing", "encryption"].into_iter().find(|usage| attribute(descriptor, "use") == Some(usage));
    entity::certificates(descriptor).map(move |certificate| {
        let methods = children(descriptor, METADATA, "EncryptionMethod").take(MAX_ENDPOINTS);
        let algorithms = methods.filter_map(|method| attribute(method, "Algorithm")).map(str::to_owned);
        ServiceKey { usage, certificate, algorithms: algorithms.collect() }
    })
}
