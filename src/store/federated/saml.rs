//! `saml+https` mounts.

use std::sync::Arc;

use async_trait::async_trait;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Client;
use url::Url;

use super::remote::{Endpoint, Remote, url_of};
use super::{PerUser, client, outbound};
use crate::base::path::TreePath;
use crate::config::Config;
use crate::config::mount::{IDP, Mount, Scheme, StoreAddress, USER};
use crate::federation::login::{IdpSession, ProviderSession};
use crate::store::error::BadKey;
use crate::store::saml_session::SamlSession;
use crate::store::{Buffers, Caller, Connector, Store, StoreError, cloud};

enum Service {
    WebDav(Arc<Endpoint>),
    S3(Arc<cloud::Settings>),
}

pub(in crate::store) struct SamlConnector {
    service: Service,
    http: Client,
    /// The mount's top, or the folder that holds the homes.
    top: Url,
    login_url: Option<String>,
    sessions: PerUser<ProviderSession>,
}

impl SamlConnector {
    pub(in crate::store) async fn open(
        config: &Config,
        mount: &Mount,
        buffers: &Arc<Buffers>,
    ) -> Result<(String, Self), BadKey> {
        let StoreAddress { root, prefix, .. } = &mount.address;
        let origin = Url::parse(&format!("https://{root}"))
            .map_err(|error| BadKey("url".into(), error.to_string()))?;
        let bucket = mount.bucket.as_deref();
        let fixed = bucket.into_iter().chain(prefix.names().take_while(|name| !name.contains(USER)));
        let top = url_of(&origin, &fixed.map(|name| format!("{name}/")).collect::<String>());
        let login_url = mount.login_url.clone();
        if login_url.as_ref().is_some_and(|url| !top.join(url).is_ok_and(|url| url.origin() == top.origin()))
        {
            return Err(BadKey("login_url".into(), format!("must be a URL at {origin}")));
        }
        let outbound = outbound(config, mount).await?;
        let (id, service) = if let Some(bucket) = bucket {
            let settings =
                cloud::Settings::read(&as_bucket(config, mount, &origin, bucket), &config.transfers, buffers)
                    .await?;
            (settings.id(), Service::S3(settings))
        } else if let Some(key) = mount.options.keys().next() {
            return Err(BadKey(format!("options.{key}"), "a WebDAV provider has no options".into()));
        } else {
            let endpoint = Endpoint::new(origin.clone(), client(outbound.client())?, buffers.clone());
            (format!("provider:{}", origin.authority()), Service::WebDav(Arc::new(endpoint)))
        };
        let http = client(outbound.client().read_timeout(config.transfers.store_timeout.0))?;
        Ok((id, Self { service, http, top, login_url, sessions: PerUser::new() }))
    }

    fn entry(&self, idp: &IdpSession) -> Url {
        let entity_id = utf8_percent_encode(&idp.idp().entity_id, NON_ALPHANUMERIC).to_string();
        let login = self.login_url.as_ref().and_then(|url| self.top.join(&url.replace(IDP, &entity_id)).ok());
        login.unwrap_or_else(|| self.top.clone())
    }
}

/// The mount as an S3 bucket whose requests carry no signature.
fn as_bucket(config: &Config, mount: &Mount, origin: &Url, bucket: &str) -> Mount {
    let mut mount = mount.clone();
    mount.address = StoreAddress { scheme: Scheme::S3, root: bucket.into(), prefix: TreePath::default() };
    mount
        .options
        .extend([("endpoint".into(), origin.as_str().into()), ("skip_signature".into(), "true".into())]);
    mount.ca_file = mount.ca_file.or_else(|| config.federation.ca_file.clone());
    mount
}

#[async_trait]
impl Connector for SamlConnector {
    fn is_personal(&self) -> bool {
        true
    }

    async fn store(&self, caller: &Caller) -> Result<Arc<dyn Store>, StoreError> {
        let (provider, idp) =
            self.sessions.get(caller, |idp| ProviderSession::new(self.http.clone(), self.entry(idp)))?;
        let session = SamlSession { provider, idp };
        Ok(match &self.service {
            Service::WebDav(endpoint) => Arc::new(Remote { endpoint: endpoint.clone(), session }),
            Service::S3(settings) => Arc::new(settings.through(session).connect(None)?),
        })
    }
}
