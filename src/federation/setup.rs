//! What is made from the configuration file, and made again on a reload.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::claimants::Claimants;
use super::discovery::Discovery;
use super::metadata::{self, Entity, Library, Source};
use super::saml::ServiceProvider;
use super::trust::Publisher;
use super::trust::envelope::Identity;
use crate::base::blocking::blocking;
use crate::base::outbound::Outbound;
use crate::config::federation::{Idp, Location, UserId};
use crate::config::{Config, KeyError};
use crate::state::Db;

const READ_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_REDIRECTS: usize = 5;

pub(super) struct Setup {
    pub(super) config: Arc<Config>,
    pub(super) provider: Arc<ServiceProvider>,
    pub(super) outbound: Outbound,
    pub(super) client: reqwest::Client,
    /// Follows redirects, since what it fetches is signed.
    pub(super) source_client: reqwest::Client,
    pub(super) discovery: Discovery,
    pub(super) publisher: Publisher,
    pub(super) sources: Vec<Arc<Source>>,
    pub(super) library: Library,
    pub(super) listed: HashMap<String, Arc<Idp>>,
    /// The domains that `listed` names.
    pub(super) claimants: Claimants,
    pub(super) user_limits: HashMap<String, f64>,
}

impl Setup {
    pub(super) async fn load(config: &Arc<Config>, db: &Db) -> Result<Self, KeyError> {
        let (provider, config) = (ServiceProvider::open(config, db).await?, config.clone());
        blocking(move || Self::read_files(config, provider)).await
    }

    fn read_files(config: Arc<Config>, provider: ServiceProvider) -> Result<Self, KeyError> {
        let (settings, data_dir) = (&config.federation, &config.server.data_dir);
        let blame = |key: &str| {
            let key = format!("federation.{key}");
            move |cause: String| KeyError::new(key, cause)
        };
        let outbound = Outbound::new(settings.ca_file.as_deref()).map_err(blame("ca_file"))?;
        let client = |builder: reqwest::ClientBuilder| {
            builder
                .read_timeout(READ_TIMEOUT)
                .build()
                .map_err(|error| error.to_string())
                .map_err(blame("ca_file"))
        };
        for (index, idp) in settings.idps.iter().enumerate() {
            if let Ok(Location::File(file)) = idp.metadata() {
                metadata::read_file(&file)
                    .and_then(|xml| Entity::find(&xml, Some(idp.entity_id.as_str())))
                    .map_err(blame(&format!("idp[{index}].metadata")))?;
            }
        }
        let sources = settings.sources.iter().enumerate().map(|(index, source)| {
            Source::load(source, data_dir)
                .map(Arc::new)
                .map_err(blame(&format!("source[{index}].certificate")))
        });
        let identity = Identity::load(data_dir).map_err(|cause| KeyError::new("server.data_dir", cause))?;
        let blocked = settings.block.users.iter().map(|UserId(id)| (id.clone(), 0.0));
        let mut claimants = Claimants::default();
        settings.idps.iter().for_each(|idp| claimants.add(idp.entity_id.as_str(), idp.domains.names()));
        Ok(Self {
            claimants,
            provider: Arc::new(provider),
            client: client(outbound.client())?,
            source_client: client(
                outbound.client().redirect(reqwest::redirect::Policy::limited(MAX_REDIRECTS)),
            )?,
            discovery: Discovery::new(&settings.dns_servers, settings.dnssec_anchor.as_deref())
                .map_err(blame("dnssec_anchor"))?
                .with_pins(&settings.pins),
            publisher: Publisher::new(identity, settings)?,
            sources: sources.collect::<Result<_, _>>()?,
            library: Library::new(settings.metadata_refresh.0),
            listed: settings
                .idps
                .iter()
                .map(|idp| (idp.entity_id.as_str().into(), Arc::new(idp.clone())))
                .collect(),
            user_limits: settings
                .users
                .iter()
                .map(|user| (user.id.0.clone(), user.trust.0))
                .chain(blocked)
                .collect(),
            outbound,
            config: config.clone(),
        })
    }
}
