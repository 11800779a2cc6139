//! The service providers that the bridge answers, and their metadata.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use roxmltree::Node;
use tokio::sync::Semaphore;
use url::Url;

use crate::base::address::Domain;
use crate::base::outbound::Outbound;
use crate::config::KeyError;
use crate::config::bridge::{Bridge, ServiceProvider};
use crate::config::federation::{UrlOrFile, require_tls};
use crate::saml::metadata::{fetch_text, read_file};
use crate::saml::xml::{self, DSIG, METADATA, is_true};
use crate::saml::{attribute_name, entity};
use crate::web::{Refusal, Result};

const REFRESH_AFTER: Duration = Duration::from_secs(300);
const MAX_CACHED: u64 = 1000;
/// Anyone can name an unlisted provider, and so cause a fetch.
const MAX_UNLISTED_FETCHES: usize = 8;

pub(super) struct Provider {
    pub(super) entity_id: String,
    /// The default comes first.
    pub(super) consumers: Vec<Consumer>,
    /// DER.
    pub(super) signing_certificates: Vec<Vec<u8>>,
    pub(super) signs_requests: bool,
    valid_until: Option<SystemTime>,
    released: Option<Vec<String>>,
}

/// An assertion consumer service.
#[derive(Clone)]
pub(super) struct Consumer {
    pub(super) binding: String,
    pub(super) index: Option<String>,
    /// As written, since the provider compares it as text.
    pub(super) location: String,
    pub(super) url: Url,
}

impl Provider {
    fn parse(source: &str, entity_id: &str, released: Option<Vec<String>>) -> Result<Self, String> {
        let document = entity::parse(source)?;
        let mut entities =
            document.descendants().filter(|node| node.has_tag_name((METADATA, "EntityDescriptor")));
        let role = entities
            .find(|entity| xml::attribute(*entity, "entityID") == Some(entity_id))
            .and_then(|entity| xml::child(entity, METADATA, "SPSSODescriptor"))
            .ok_or_else(|| format!("the metadata describes no service provider {entity_id}"))?;
        let mut endpoints: Vec<_> = xml::children(role, METADATA, "AssertionConsumerService").collect();
        endpoints.sort_by_key(|endpoint| !is_true(*endpoint, "isDefault"));
        let consumers: Vec<_> = endpoints.into_iter().filter_map(Consumer::read).collect();
        if consumers.is_empty() {
            return Err("the metadata has no https:// AssertionConsumerService".into());
        }
        let signing_certificates = xml::children(role, METADATA, "KeyDescriptor")
            .filter(|key| xml::attribute(*key, "use") != Some("encryption"))
            .flat_map(|key| key.descendants().filter(|node| node.has_tag_name((DSIG, "X509Certificate"))))
            .map(|certificate| xml::decode_base64(&xml::text(certificate)))
            .collect::<Result<_, _>>()?;
        let ends =
            role.ancestors().filter_map(|node| xml::attribute(node, "validUntil")).map(xml::parse_time);
        Ok(Self {
            entity_id: entity_id.to_owned(),
            consumers,
            signing_certificates,
            signs_requests: is_true(role, "AuthnRequestsSigned"),
            valid_until: ends.collect::<Result<Vec<_>, _>>()?.into_iter().min(),
            released,
        })
    }

    pub(super) fn receives(&self, attribute: &str) -> bool {
        self.released.as_ref().is_none_or(|names| names.iter().any(|name| attribute_name(name) == attribute))
    }
}

impl Consumer {
    fn read(endpoint: Node) -> Option<Self> {
        let location = xml::attribute(endpoint, "Location")?;
        Some(Self {
            binding: xml::attribute(endpoint, "Binding")?.to_owned(),
            index: xml::attribute(endpoint, "index").map(str::to_owned),
            location: location.to_owned(),
            url: Url::parse(location).ok().filter(|url| require_tls(url).is_ok())?,
        })
    }
}

enum Listed {
    Read(Arc<Provider>),
    At(Url, Option<Vec<String>>),
}

pub(super) struct Providers {
    listed: HashMap<String, Listed>,
    domains: Vec<Domain>,
    http: reqwest::Client,
    fresh: moka::future::Cache<String, Arc<Provider>>,
    last_good: moka::sync::Cache<String, Arc<Provider>>,
    unlisted_fetches: Semaphore,
}

impl Providers {
    /// Reads the metadata that is in files. Blocks.
    pub(super) fn open(config: &Bridge, outbound: &Outbound) -> Result<Self, KeyError> {
        let listed = config.service_providers.iter().enumerate().map(|(index, entry)| {
            let failure = |cause| KeyError::new(format!("bridge.service_provider[{index}].metadata"), cause);
            Ok((entry.entity_id.clone(), Listed::open(entry).map_err(failure)?))
        });
        Ok(Self {
            listed: listed.collect::<Result<_, KeyError>>()?,
            domains: config.service_provider_domains.clone(),
            http: outbound.client().build().map_err(|error| KeyError::new("bridge.ca_file", error))?,
            fresh: moka::future::Cache::builder()
                .max_capacity(MAX_CACHED)
                .time_to_live(REFRESH_AFTER)
                .build(),
            last_good: moka::sync::Cache::new(MAX_CACHED),
            unlisted_fetches: Semaphore::new(MAX_UNLISTED_FETCHES),
        })
    }

    pub(super) async fn find(&self, entity_id: &str) -> Result<Arc<Provider>> {
        let provider = match self.listed.get(entity_id) {
            Some(Listed::Read(provider)) => provider.clone(),
            Some(Listed::At(url, released)) => {
                self.cached(entity_id, self.fetch(url, entity_id, released.clone())).await?
            }
            None => {
                let unknown =
                    || Refusal::forbidden(format!("the service provider {entity_id:?} is not known here"));
                let url = self.admitted_by_domain(entity_id).ok_or_else(unknown)?;
                self.cached(entity_id, self.fetch_unlisted(&url, entity_id)).await?
            }
        };
        if provider.valid_until.is_some_and(|end| end <= SystemTime::now()) {
            return Err(Refusal::forbidden(format!("the metadata of {entity_id} has expired")));
        }
        Ok(provider)
    }

    fn admitted_by_domain(&self, entity_id: &str) -> Option<Url> {
        let url =
            Url::parse(entity_id).ok().filter(|url| require_tls(url).is_ok() && url.as_str() == entity_id)?;
        let host = Domain::parse(url.domain()?).ok()?;
        self.domains.iter().any(|domain| domain.covers(&host)).then_some(url)
    }

    /// While a provider's server is away, its last good metadata stays in use.
    async fn cached(
        &self,
        entity_id: &str,
        fetch: impl Future<Output = Result<Provider, String>>,
    ) -> Result<Arc<Provider>> {
        let refresh = async {
            let fetched = fetch.await.map(Arc::new).inspect_err(|cause| {
                tracing::warn!(entity_id, cause, "a service provider's metadata is out of reach");
            });
            let provider = fetched.ok().or_else(|| self.last_good.get(entity_id))?;
            self.last_good.insert(entity_id.to_owned(), provider.clone());
            Some(provider)
        };
        let found = self.fresh.optionally_get_with_by_ref(entity_id, Box::pin(refresh)).await;
        found.ok_or_else(|| {
            Refusal::unavailable(format!("the metadata of {entity_id} is out of reach or unusable"))
        })
    }

    async fn fetch(
        &self,
        url: &Url,
        entity_id: &str,
        released: Option<Vec<String>>,
    ) -> Result<Provider, String> {
        Provider::parse(&fetch_text(&self.http, url).await?, entity_id, released)
    }

    /// Only the host vouches for such metadata, so assertions go to that host alone.
    async fn fetch_unlisted(&self, url: &Url, entity_id: &str) -> Result<Provider, String> {
        let _slot = self.unlisted_fetches.try_acquire().map_err(|_| "too many fetches are under way")?;
        let mut provider = self.fetch(url, entity_id, None).await?;
        provider.consumers.retain(|consumer| consumer.url.origin() == url.origin());
        Ok(provider)
    }
}

impl Listed {
    fn open(entry: &ServiceProvider) -> Result<Self, String> {
        let released = entry.attributes.clone();
        match entry.source()? {
            UrlOrFile::Web(url) => Ok(Self::At(url, released)),
            UrlOrFile::File(file) => Provider::parse(&read_file(&file)?, &entry.entity_id, released)
                .map(|provider| Self::Read(Arc::new(provider)))
                .map_err(|cause| format!("{}: {cause}", file.display())),
        }
    }
}
