//! The service providers that the bridge answers, and their metadata.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use url::Url;

use super::sources::Sources;
use crate::base::address::Domain;
use crate::base::blocking::blocking;
use crate::base::outbound::Outbound;
use crate::config::KeyError;
use crate::config::bridge::{Bridge, ServiceProvider};
use crate::config::federation::{UrlOrFile, require_tls};
use crate::federation::Finding;
use crate::saml::attribute_name;
use crate::saml::metadata::{fetch_text, read_file};
use crate::saml::service::Service;
use crate::web::{Refusal, Result};

const REFRESH_AFTER: Duration = Duration::from_secs(300);
const MAX_CACHED: u64 = 1000;
/// Anyone can name an unlisted provider, and so cause a fetch.
const MAX_UNLISTED_FETCHES: usize = 8;

pub(super) struct Provider {
    pub(super) service: Arc<Service>,
    released: Option<Vec<String>>,
}

impl Provider {
    pub(super) fn receives(&self, attribute: &str) -> bool {
        self.released.as_ref().is_none_or(|names| names.iter().any(|name| attribute_name(name) == attribute))
    }
}

enum Listed {
    Read(Arc<Service>),
    At(Url),
}

pub(super) struct Providers {
    /// With the attributes that each receives.
    listed: HashMap<String, (Listed, Option<Vec<String>>)>,
    domains: Vec<Domain>,
    sources: Sources,
    http: reqwest::Client,
    fresh: moka::future::Cache<String, Arc<Service>>,
    last_good: moka::sync::Cache<String, Arc<Service>>,
    unlisted_fetches: Semaphore,
}

impl Providers {
    /// Reads the metadata that is in files. Blocks.
    pub(super) fn open(config: &Bridge, outbound: &Outbound) -> Result<Self, KeyError> {
        let listed = config.service_providers.iter().enumerate().map(|(index, entry)| {
            let failure = |cause| KeyError::new(format!("bridge.service_provider[{index}].metadata"), cause);
            Ok((entry.entity_id.clone(), (Listed::open(entry).map_err(failure)?, entry.attributes.clone())))
        });
        let http = outbound.client().build().map_err(|error| KeyError::new("bridge.ca_file", error))?;
        Ok(Self {
            listed: listed.collect::<Result<_, KeyError>>()?,
            domains: config.service_provider_domains.clone(),
            sources: Sources::open(&config.sources, http.clone())?,
            http,
            fresh: moka::future::Cache::builder()
                .max_capacity(MAX_CACHED)
                .time_to_live(REFRESH_AFTER)
                .build(),
            last_good: moka::sync::Cache::new(MAX_CACHED),
            unlisted_fetches: Semaphore::new(MAX_UNLISTED_FETCHES),
        })
    }

    /// An entry of its own comes first, then its domain, and then the sources.
    pub(super) async fn find(&self, entity_id: &str) -> Result<Arc<Provider>> {
        let (service, released) = match (self.listed.get(entity_id), self.admitted_by_domain(entity_id)) {
            (Some((Listed::Read(service), released)), _) => (service.clone(), released.clone()),
            (Some((Listed::At(url), released)), _) => {
                (self.cached(entity_id, self.fetch(url, entity_id)).await?, released.clone())
            }
            (None, Some(url)) => (self.cached(entity_id, self.fetch_unlisted(&url, entity_id)).await?, None),
            (None, None) => self.sources.find(entity_id).await?.ok_or_else(|| {
                Refusal::forbidden(format!("the service provider {entity_id:?} is not known here"))
            })?,
        };
        if !service.is_current() {
            return Err(Refusal::forbidden(format!("the metadata of {entity_id} has expired")));
        }
        Ok(Arc::new(Provider { service, released }))
    }

    /// For `fedav check`. Services that come by a domain or a source cannot be listed.
    pub(super) async fn check(&self) -> Vec<Finding> {
        let check = async |(entity_id, (listed, _)): (&String, &(Listed, _))| {
            let current = match listed {
                Listed::Read(service) => Ok(service.is_current()),
                Listed::At(url) => self.fetch(url, entity_id).await.map(|service| service.is_current()),
            };
            match current {
                Ok(true) => Ok(format!("the metadata of {entity_id} is usable")),
                Ok(false) => Err(format!("the metadata of {entity_id} has expired")),
                Err(cause) => Err(format!("the metadata of {entity_id}: {cause}")),
            }
        };
        futures::future::join_all(self.listed.iter().map(check)).await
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
        fetch: impl Future<Output = Result<Service, String>>,
    ) -> Result<Arc<Service>> {
        let refresh = async {
            let fetched = fetch.await.map(Arc::new).inspect_err(|cause| {
                tracing::warn!(entity_id, cause, "a service provider's metadata is out of reach");
            });
            let service = fetched.ok().or_else(|| self.last_good.get(entity_id))?;
            self.last_good.insert(entity_id.to_owned(), service.clone());
            Some(service)
        };
        let found = self.fresh.optionally_get_with_by_ref(entity_id, Box::pin(refresh)).await;
        found.ok_or_else(|| {
            Refusal::unavailable(format!("the metadata of {entity_id} is out of reach or unusable"))
        })
    }

    async fn fetch(&self, url: &Url, entity_id: &str) -> Result<Service, String> {
        let (xml, entity_id) = (fetch_text(&self.http, url).await?, entity_id.to_owned());
        blocking(move || Service::find(&xml, &entity_id)).await
    }

    /// Only the host vouches for such metadata, so assertions go to that host alone.
    async fn fetch_unlisted(&self, url: &Url, entity_id: &str) -> Result<Service, String> {
        let _slot = self.unlisted_fetches.try_acquire().map_err(|_| "too many fetches are under way")?;
        let mut service = self.fetch(url, entity_id).await?;
        service.consumers.retain(|consumer| consumer.url.origin() == url.origin());
        Ok(service)
    }
}

impl Listed {
    fn open(entry: &ServiceProvider) -> Result<Self, String> {
        match entry.source()? {
            UrlOrFile::Web(url) => Ok(Self::At(url)),
            UrlOrFile::File(file) => Service::find(&read_file(&file)?, &entry.entity_id)
                .map(|service| Self::Read(Arc::new(service)))
                .map_err(|cause| format!("{}: {cause}", file.display())),
        }
    }
}
