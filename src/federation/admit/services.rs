//! What a service is worth, and its metadata.
//!
//! A service's name is a URL, and links vouch only for services on hosts that they allow. Its own word
//! at that URL beats any node's, and assertions go only to that origin. So no node can take its place.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use http::StatusCode;
use url::Url;

use super::assessor::Assessor;
use super::cache::{Freshness, MetadataCache};
use super::fetcher::Fetcher;
use crate::base::address::Domain;
use crate::base::blocking::blocking;
use crate::base::outbound::{read_reply, send};
use crate::base::{text, time};
use crate::config::federation::{self as config, EntityId, require_tls};
use crate::config::server::is_loopback;
use crate::saml::ServiceProvider;
use crate::saml::metadata::{self, Document, FETCH_TIMEOUT, MAX_METADATA_BYTES};
use crate::saml::service::Service;
use crate::trust::vouching::{self, Vouched};
use crate::trust::{Chain, Role, rounded};

pub(crate) enum ServiceRoute {
    /// Nobody else is asked.
    Operator(Arc<config::Service>),
    /// With the URL in its name. The chains are best first, and never empty.
    Peers(Url, Vec<Chain>),
}

impl ServiceRoute {
    pub(crate) fn value(&self) -> f64 {
        match self {
            Self::Operator(entry) => entry.trust.0,
            Self::Peers(_, chains) => chains.first().map_or(0.0, |chain| rounded(chain.reputed)),
        }
    }
}

pub(crate) struct Services {
    listed: HashMap<String, Arc<config::Service>>,
    own: Arc<ServiceProvider>,
    cache: MetadataCache<Service>,
}

impl Services {
    pub(crate) fn new(settings: &config::Federation, own: Arc<ServiceProvider>) -> Self {
        let entries = settings.services.iter().map(|it| (it.entity_id.as_str().into(), Arc::new(it.clone())));
        let cache = MetadataCache::new(settings.metadata_refresh.0, Service::is_current);
        Self { listed: entries.collect(), own, cache }
    }

    pub(crate) fn entity_ids(&self, assessor: &Assessor) -> BTreeSet<String> {
        let view = assessor.database.view();
        view.graph.entity_ids(Role::Service).map(str::to_owned).chain(self.listed.keys().cloned()).collect()
    }

    /// Whatever its value. An error follows the service's name in a sentence.
    pub(crate) fn route(&self, assessor: &Assessor, entity_id: &str) -> Result<ServiceRoute, String> {
        if assessor.settings().block.services.contains(entity_id) {
            return Err("is not trusted: the operator has blocked it".into());
        } else if let Some(entry) = self.listed.get(entity_id) {
            return Ok(ServiceRoute::Operator(entry.clone()));
        }
        let nobody = || "is not trusted: nobody who is believed for its host vouches for it".to_owned();
        let name = EntityId::try_from(entity_id.to_owned()).map_err(|_| nobody())?;
        let home = name
            .url()
            .filter(|url| require_tls(url).is_ok() && url.username().is_empty())
            .ok_or_else(nobody)?;
        let mut chains = assessor.database.view().graph.service_chains(&name).to_vec();
        chains.retain(|chain| !is_loopback(&home) || chain.is_local());
        chains.sort_by(|a, b| b.reputed.total_cmp(&a.reputed));
        if chains.is_empty() { Err(nobody()) } else { Ok(ServiceRoute::Peers(home, chains)) }
    }

    /// As `route`, if its value reaches the minimum.
    pub(crate) fn trusted(&self, assessor: &Assessor, entity_id: &str) -> Result<ServiceRoute, String> {
        let route = self.route(assessor, entity_id)?;
        let (value, minimum) = (route.value(), assessor.settings().min_trust.0);
        let too_low =
            || format!("is not trusted enough: its value is {value:.3}, and the minimum is {minimum}");
        assessor.suffices(value).then_some(route).ok_or_else(too_low)
    }

    /// Call this only for a route that is good enough.
    pub(crate) async fn metadata(
        &self,
        assessor: &Assessor,
        fetcher: &Fetcher,
        entity_id: &str,
        route: &ServiceRoute,
    ) -> Result<Arc<Document<Service>>, String> {
        let end = time::now() + fetcher.lifetime;
        match route {
            ServiceRoute::Operator(entry) => {
                let fetch = Box::pin(async {
                    let xml = match entity_id == self.own.entity_id() {
                        true => self.own.metadata_xml(),
                        false => metadata::read_text(&fetcher.client, &entry.metadata()?).await?,
                    };
                    let entity_id = entity_id.to_owned();
                    blocking(move || {
                        Ok(Document {
                            entity: Service::find(&xml, &entity_id)?.fit_to_publish(None)?.ending_by(end),
                            xml,
                        })
                    })
                    .await
                });
                self.cache.get(String::new(), entity_id, Freshness::Recent, fetch).await
            }
            ServiceRoute::Peers(home, chains) => {
                let host = home.host_str().and_then(|host| Domain::parse(host).ok());
                let believed = chains.iter().rev().filter(|chain| assessor.suffices(rounded(chain.reputed)));
                let naming = believed.filter_map(|chain| Some((chain.naming(host.as_ref()?)?.len(), chain)));
                let named = naming.max_by_key(|(exactness, _)| *exactness).map(|(_, chain)| chain);
                let fetch = Box::pin(async {
                    let service = match (own_word(&fetcher.client, home, entity_id).await?, named) {
                        (Ok(service), _) => service,
                        (Err(_), Some(chain)) => vouched(&fetcher.client, chain, entity_id).await?,
                        (Err(cause), None) => {
                            return Err(format!("{cause}, and no link of this node names its host"));
                        }
                    };
                    let home = home.clone();
                    let service = blocking(move || service.fit_to_publish(Some(&home))).await?;
                    Ok(Document { entity: service.ending_by(end), xml: String::new() })
                });
                let voucher = named.map_or("*".into(), |chain| chain.voucher().key.to_string());
                self.cache.get(voucher, entity_id, Freshness::Recent, fetch).await
            }
        }
    }
}

/// The inner error says that the host answers, but not with this service's metadata. A host that is
/// away must not hand its name to a node.
async fn own_word(
    client: &reqwest::Client,
    home: &Url,
    entity_id: &str,
) -> Result<Result<Service, String>, String> {
    let reply = send(client.get(home.clone()).timeout(FETCH_TIMEOUT)).await?;
    let status = reply.status();
    if status.is_server_error()
        || [StatusCode::TOO_MANY_REQUESTS, StatusCode::REQUEST_TIMEOUT].contains(&status)
    {
        return Err(format!("{home} answered {status}"));
    } else if !status.is_success() {
        return Ok(Err(format!("{home} answered {status}")));
    }
    let (body, entity_id) = (read_reply(reply, MAX_METADATA_BYTES).await?, entity_id.to_owned());
    Ok(blocking(move || Service::find(&text::decode(&body)?, &entity_id)).await)
}

async fn vouched(client: &reqwest::Client, chain: &Chain, entity_id: &str) -> Result<Service, String> {
    let read = |vouched: &Vouched, entity_id: &str| {
        Ok(Service::find(&vouched.metadata, entity_id)?.ending_by(vouched.expires))
    };
    vouching::fetch(client, chain, Role::Service, entity_id, false, read).await
}
