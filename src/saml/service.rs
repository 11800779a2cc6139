//! Reads services out of SAML metadata. Signatures are checked elsewhere, before this.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use regex::Regex;
use roxmltree::Node;
use url::Url;

use super::entity;
use super::keys::is_strong;
use super::label::{Label, MAX_CHARS, by_language};
use super::xml::{self, DISCOVERY, DSIG, METADATA, UI, attribute, children, extensions, is_true};
use crate::base::time;

/// Of keys, formats, algorithms and requested attributes.
const MAX_ITEMS: usize = 100;

/// Parsers disagree on the host of a URL with a backslash or a user name, and schemas refuse a stray `%`.
static PLAIN_URL: LazyLock<Regex> = LazyLock::new(|| {
    let rest = r"(?:[\w.~!$&'()*+,;=:@/?#-]|%[0-9A-Fa-f]{2})*";
    Regex::new(&format!(r"(?i)^https?://(?:[a-z0-9._-]+|\[[0-9a-f:]+\])(?::[0-9]+)?(?:[/?#]{rest})?$"))
        .expect("a fixed pattern")
});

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
    /// It follows the key's own certificate.
    is_issuers: bool,
    pub(crate) algorithms: Vec<String>,
}

#[derive(Clone)]
pub(crate) struct Requested {
    pub(crate) name: String,
    pub(crate) format: Option<String>,
    pub(crate) is_required: bool,
}

impl Service {
    /// The service of this name in a document. It may have expired. Blocks.
    pub(crate) fn find(xml: &str, entity_id: &str) -> Result<Self, String> {
        let document = entity::parse(xml)?;
        let (entity, role) = entity::roles(&document, "SPSSODescriptor")
            .find(|(entity, _)| attribute(*entity, "entityID") == Some(entity_id))
            .ok_or_else(|| format!("the metadata describes no service provider {entity_id}"))?;
        let info = extensions(role, UI, "UIInfo");
        let privacy_urls = by_language(info.flat_map(|info| children(info, UI, "PrivacyStatementURL")));
        let wishes = default_first(children(role, METADATA, "AttributeConsumingService")).next();
        let requested =
            wishes.into_iter().flat_map(|wishes| children(wishes, METADATA, "RequestedAttribute"));
        let service = Self {
            entity_id: entity_id.into(),
            valid_until: entity::earliest_end(role)?,
            label: Label::read(entity, role),
            privacy_urls,
            consumers: endpoints(children(role, METADATA, "AssertionConsumerService")),
            discovery_returns: endpoints(extensions(role, DISCOVERY, "DiscoveryResponse")),
            keys: children(role, METADATA, "KeyDescriptor").flat_map(keys).take(MAX_ITEMS).collect(),
            signs_requests: is_true(role, "AuthnRequestsSigned"),
            wants_signed_assertions: is_true(role, "WantAssertionsSigned"),
            name_formats: children(role, METADATA, "NameIDFormat").take(MAX_ITEMS).map(xml::text).collect(),
            requested: requested.filter_map(Requested::read).take(MAX_ITEMS).collect(),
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

    /// With only what other software reads as fedav does: plain URLs, within `home`'s origin if there is
    /// one, and each strong key's own certificate. Blocks.
    pub(crate) fn fit_to_publish(mut self, home: Option<&Url>) -> Result<Self, String> {
        let is_at_home = |endpoint: &Endpoint| home.is_none_or(|home| endpoint.url.origin() == home.origin());
        for list in [&mut self.consumers, &mut self.discovery_returns] {
            list.retain(|endpoint| PLAIN_URL.is_match(&endpoint.location) && is_at_home(endpoint));
        }
        self.privacy_urls.retain(|_, url| url.chars().count() < MAX_CHARS && PLAIN_URL.is_match(url));
        self.keys.retain(|key| {
            !key.is_issuers && xml::decode_base64(&key.certificate).is_ok_and(|der| is_strong(&der))
        });
        if !self.is_current() {
            return Err("its metadata has expired".into());
        } else if self.consumers.is_empty() {
            let place = home.map_or("a plain URL".into(), |home| home.origin().ascii_serialization());
            return Err(format!("it has no AssertionConsumerService at {place}"));
        }
        Ok(self)
    }

    /// DER.
    pub(crate) fn signing_certificates(&self) -> Vec<Vec<u8>> {
        let signing = self.keys.iter().filter(|key| key.usage != Some("encryption"));
        signing.filter_map(|key| xml::decode_base64(&key.certificate).ok()).collect()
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
    default_first(elements).filter_map(read).collect()
}

fn keys(descriptor: Node) -> impl Iterator<Item = ServiceKey> {
    let usage =
        ["signing", "encryption"].into_iter().find(|usage| attribute(descriptor, "use") == Some(usage));
    let all = children(descriptor, DSIG, "KeyInfo").flat_map(|info| entity::certificates(info).enumerate());
    all.map(move |(place, certificate)| {
        let methods = children(descriptor, METADATA, "EncryptionMethod").take(MAX_ITEMS);
        let algorithms = methods.filter_map(|method| attribute(method, "Algorithm")).map(str::to_owned);
        ServiceKey { usage, certificate, is_issuers: place > 0, algorithms: algorithms.collect() }
    })
}
