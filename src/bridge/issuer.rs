//! What the bridge says and signs: its metadata, and its responses.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

use askama::Template;
use aws_lc_rs::hmac;

use super::directory::DirectoryUser;
use super::request::{ErrorStatus, LoginRequest, PERSISTENT, TRANSIENT};
use super::{SignedIn, pages};
use crate::base::address::Domain;
use crate::base::blocking::contained;
use crate::base::secret::{random_bytes, random_token};
use crate::config::KeyError;
use crate::config::bridge::Bridge;
use crate::config::server::Server;
use crate::saml::signature::sign_root;
use crate::saml::{Attributes, KeyPair, attribute_name, attribute_uri, xml};
use crate::state::keys;
use crate::web::{Refusal, Result};

const ASSERTION_LIFETIME: Duration = Duration::from_secs(300);
/// Allows for a service provider whose clock is behind.
const BACKDATING: Duration = Duration::from_secs(60);

pub(super) struct Issuer {
    entity_id: String,
    domain: Domain,
    groups: BTreeMap<String, Attributes>,
    key: KeyPair,
    name_key: hmac::Key,
    pub(super) metadata: String,
}

#[derive(Template)]
#[template(path = "bridge/metadata.xml")]
struct Metadata<'a> {
    entity_id: &'a str,
    domain: &'a Domain,
    name: Option<&'a str>,
    origin: &'a str,
    browser_origin: &'a str,
    key_info: String,
}

#[derive(Template)]
#[template(path = "bridge/assertion.xml")]
struct Assertion<'a> {
    issuer: &'a str,
    request: &'a LoginRequest,
    user: &'a SignedIn,
    name_id: String,
    attributes: BTreeMap<String, BTreeSet<String>>,
    now: SystemTime,
}

#[derive(Template)]
#[template(path = "bridge/response.xml")]
struct Response<'a> {
    issuer: &'a str,
    request: &'a LoginRequest,
    assertion: Result<String, ErrorStatus>,
}

impl Issuer {
    /// Loads the keys, making them on first use. Blocks.
    pub(super) fn open(server: &Server, config: &Bridge) -> Result<Self, KeyError> {
        let failure = |cause: String| KeyError::new("server.data_dir", cause);
        let folder = server.data_dir.join("keys");
        let key =
            KeyPair::load_or_create(&folder.join("bridge.pem"), config.domain.as_str()).map_err(failure)?;
        let name_key =
            keys::load_or_create(&folder.join("bridge-names.key"), || Ok(random_bytes::<32>().into()));
        let origin = server.public_origin();
        let entity_id = super::entity_id(&origin);
        let metadata = Metadata {
            entity_id: &entity_id,
            domain: &config.domain,
            name: config.name.as_deref(),
            origin: &origin,
            browser_origin: &config.browser_origin(server),
            key_info: key.key_info(),
        };
        Ok(Self {
            metadata: metadata.render().map_err(|error| KeyError::new("bridge", error))?,
            entity_id,
            domain: config.domain.clone(),
            groups: config.groups.clone(),
            key,
            name_key: hmac::Key::new(
                hmac::HMAC_SHA256,
                &name_key.map_err(|error| failure(error.to_string()))?,
            ),
        })
    }

    /// A `samlp:Response`. Both it and its assertion are signed, since providers differ in which they want.
    pub(super) async fn respond(
        &self,
        request: &LoginRequest,
        outcome: &Result<SignedIn, ErrorStatus>,
    ) -> Result<String> {
        let assertion = match outcome {
            Ok(user) => Ok(self.assertion(request, user).await?),
            Err(denial) => {
                let provider = request.provider.service.entity_id.as_str();
                tracing::info!(target: "audit", event = "refusal", provider, reason = denial.code());
                Err(*denial)
            }
        };
        self.sign(pages::fill(&Response { issuer: &self.entity_id, request, assertion })?).await
    }

    async fn assertion(&self, request: &LoginRequest, user: &SignedIn) -> Result<String> {
        let (name, provider) = (user.person.name.as_str(), request.provider.service.entity_id.as_str());
        let name_id = if request.persistent_name {
            hex::encode(hmac::sign(&self.name_key, format!("{name}\0{provider}").as_bytes()))
        } else {
            random_token()
        };
        let mut attributes = self.attributes(&user.person);
        attributes.retain(|attribute, _| request.provider.receives(attribute));
        let assertion =
            Assertion { issuer: &self.entity_id, request, user, name_id, attributes, now: SystemTime::now() };
        let signed = self.sign(pages::fill(&assertion)?).await?;
        tracing::info!(target: "audit", event = "assertion", user = name, provider);
        Ok(signed)
    }

    fn attributes(&self, person: &DirectoryUser) -> BTreeMap<String, BTreeSet<String>> {
        let mut all = BTreeMap::<String, BTreeSet<String>>::new();
        let from_groups = person.groups.iter().filter_map(|group| self.groups.get(group)).flatten();
        for (name, values) in person.attributes.iter().chain(from_groups) {
            all.entry(attribute_name(name).to_owned()).or_default().extend(values.iter().cloned());
        }
        all.entry("isMemberOf".into()).or_default().extend(person.groups.iter().cloned());
        let scoped = |value: &String| format!("{value}@{}", self.domain);
        let affiliations: Vec<_> =
            all.get("eduPersonAffiliation").into_iter().flatten().map(scoped).collect();
        all.entry("eduPersonScopedAffiliation".into()).or_default().extend(affiliations);
        all.insert("eduPersonPrincipalName".into(), [scoped(&person.name)].into());
        all.insert("uid".into(), [person.name.clone()].into());
        // A value that XML cannot carry is left out: changed, it might equal another.
        let is_unfit = |letter: char| letter.is_control() || matches!(letter, '\u{FFFE}' | '\u{FFFF}');
        all.retain(|_, values| {
            values.retain(|value| !value.is_empty() && !value.contains(is_unfit));
            !values.is_empty()
        });
        all
    }

    async fn sign(&self, document: String) -> Result<String> {
        let key = self.key.clone();
        contained(move || sign_root(&document, &key)).await.flatten().map_err(Refusal::unavailable)
    }
}

/// The name and the name format under which an attribute is sent.
fn wire_name(name: &str) -> (String, &'static str) {
    match attribute_uri(name) {
        Some(uri) => (uri.to_owned(), "uri"),
        None if name.starts_with(|first: char| first.is_ascii_digit()) => (format!("urn:oid:{name}"), "uri"),
        None => (name.to_owned(), if name.contains(':') { "uri" } else { "basic" }),
    }
}

impl Assertion<'_> {
    fn valid_from(&self) -> String {
        xml::timestamp(self.now - BACKDATING)
    }

    fn valid_until(&self) -> String {
        xml::timestamp(self.now + ASSERTION_LIFETIME)
    }

    fn session_ends(&self) -> String {
        xml::timestamp(self.user.session.started + self.user.session.lifetime)
    }
}
