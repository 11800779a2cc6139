//! What is made from the configuration file, and made again on a reload, with its background work.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use moka::future::Cache;
use reqwest::redirect::Policy;
use tokio::task::JoinSet;

use super::admit::{Admission, Assessor, Fetcher, History, MetadataCache, Services, Source};
use super::directory::Directory;
use super::discover::Discovery;
use crate::base::blocking::blocking;
use crate::base::outbound::Outbound;
use crate::config::federation::UrlOrFile;
use crate::config::{Config, KeyError};
use crate::saml::entity::Entity;
use crate::saml::mdq::Signer;
use crate::saml::service::Service;
use crate::saml::{ServiceProvider, metadata};
use crate::trust::{Follower, Identity, Publisher, TrustDb};

const READ_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_REDIRECTS: usize = 5;
const SIGNED_BYTES: u64 = 16 << 20;

pub(super) struct Setup {
    pub(super) provider: Arc<ServiceProvider>,
    pub(super) outbound: Outbound,
    pub(super) publisher: Publisher,
    pub(super) admission: Arc<Admission>,
    pub(super) services: Services,
    pub(super) directory: Arc<Directory>,
    pub(super) signer: Signer,
    /// MDQ answers by the hash of what they say, so that each is signed once in a while.
    pub(super) signed: Cache<String, Bytes>,
}

impl Setup {
    pub(super) async fn load(
        config: &Arc<Config>,
        identity: Identity,
        database: &Arc<TrustDb>,
        history: &Arc<History>,
    ) -> Result<Self, KeyError> {
        let provider = ServiceProvider::open(config).await?;
        let (config, database, history) = (config.clone(), database.clone(), history.clone());
        blocking(move || Self::read_files(config, identity, provider, database, history)).await
    }

    fn read_files(
        config: Arc<Config>,
        identity: Identity,
        provider: ServiceProvider,
        database: Arc<TrustDb>,
        history: Arc<History>,
    ) -> Result<Self, KeyError> {
        let (settings, data_dir) = (&config.federation, &config.server.data_dir);
        let blame = |key: &str| {
            let key = format!("federation.{key}");
            move |cause: String| KeyError::new(key, cause)
        };
        let outbound = Outbound::new(settings.ca_file.as_deref()).map_err(blame("ca_file"))?;
        let client = |redirects| {
            let built = outbound.client().redirect(redirects).read_timeout(READ_TIMEOUT).build();
            built.map_err(|error| error.to_string()).map_err(blame("ca_file"))
        };
        for (index, idp) in settings.idps.iter().enumerate() {
            if let Ok(UrlOrFile::File(file)) = idp.metadata() {
                metadata::read_file(&file)
                    .and_then(|xml| Entity::find(&xml, Some(idp.entity_id.as_str())))
                    .map_err(blame(&format!("idp[{index}].metadata")))?;
            }
        }
        for (index, service) in settings.services.iter().enumerate() {
            if let Ok(UrlOrFile::File(file)) = service.metadata() {
                metadata::read_file(&file)
                    .and_then(|xml| Service::find(&xml, service.entity_id.as_str()))
                    .map_err(blame(&format!("service[{index}].metadata")))?;
            }
        }
        let fetcher = Fetcher {
            client: client(Policy::none())?,
            source_client: client(Policy::limited(MAX_REDIRECTS))?,
            cache: MetadataCache::new(settings.metadata_refresh.0, Entity::is_current),
            history: history.clone(),
            lifetime: settings.advertisement_lifetime.0.as_secs().cast_signed(),
        };
        let discovery =
            Discovery::new(&settings.dns_servers, settings.dnssec_anchor.as_deref(), &settings.pins);
        let discovery = discovery.map_err(blame("dnssec_anchor"))?;
        let publisher = Publisher::new(identity, settings)?;
        let sources = settings.sources.iter().enumerate().map(|(index, source)| {
            let loaded = Source::load(source, data_dir).map(Arc::new);
            loaded.map_err(blame(&format!("source[{index}].certificate")))
        });
        let assessor = Assessor::new(config.clone(), sources.collect::<Result<_, _>>()?, database, history);
        let admission = Arc::new(Admission { discovery, assessor, fetcher });
        let provider = Arc::new(provider);
        let signed = Cache::builder().max_capacity(SIGNED_BYTES).time_to_live(settings.mdq_validity.0 / 10);
        Ok(Self {
            services: Services::new(settings, provider.clone()),
            directory: Arc::new(Directory::new(admission.clone())),
            signer: Signer::new(data_dir),
            signed: signed.weigher(|_, xml: &Bytes| u32::try_from(xml.len()).unwrap_or(u32::MAX)).build(),
            provider,
            outbound,
            publisher,
            admission,
        })
    }

    /// The tasks end when the set is dropped.
    pub(super) fn spawn_tasks(self: &Arc<Self>) -> JoinSet<()> {
        let (Assessor { database, history, sources, .. }, mut tasks) =
            (&self.admission.assessor, JoinSet::new());
        tasks.spawn(database.clone().age());
        tasks.spawn(database.clone().persist(history.db.clone()));
        tasks.spawn(history.clone().follow());
        let (setup, db, database) = (self.clone(), history.db.clone(), database.clone());
        tasks.spawn(async move {
            tokio::join!(setup.publisher.run(&db, &database), setup.admission.recheck_proofs());
        });
        for follower in self.followers() {
            tasks.spawn(follower.run());
        }
        for source in sources.iter().cloned() {
            let admission = self.admission.clone();
            tasks.spawn(async move {
                match &source.aggregate {
                    Some(aggregate) => aggregate.keep_fresh(&source, &admission.fetcher.source_client).await,
                    None => admission.fetcher.keep_mdq_fresh(&source).await,
                }
            });
        }
        tasks
    }

    pub(super) fn followers(&self) -> impl Iterator<Item = Follower> {
        let Admission { assessor, fetcher, .. } = &*self.admission;
        let (settings, database) = (assessor.settings(), &assessor.database);
        let peers = settings.peers.iter().filter(|peer| !settings.block.nodes.contains(&peer.key));
        peers.map(|peer| Follower {
            peer: peer.clone(),
            client: fetcher.client.clone(),
            database: database.clone(),
        })
    }
}

pub(super) async fn load_identity(config: &Config) -> Result<Identity, KeyError> {
    let data_dir = config.server.data_dir.clone();
    blocking(move || Identity::load(&data_dir)).await.map_err(|cause| KeyError::new("server.data_dir", cause))
}
