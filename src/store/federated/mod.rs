//! Stores that each user opens with the home login: providers behind SAML, and S3 with keys from STS.

mod download;
mod multistatus;
mod remote;
mod saml;
mod sts;
mod upload;
mod webdav;

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;

pub(crate) use self::multistatus::{Multistatus, PROPFIND_BODY};
pub(super) use self::saml::SamlConnector;
pub(super) use self::sts::StsConnector;
use super::error::BadKey;
use super::{Caller, StoreError};
use crate::base::blocking::blocking;
use crate::base::outbound::{Outbound, describe};
use crate::config::Config;
use crate::config::mount::Mount;
use crate::federation::login::IdpSession;

const MAX_USERS: u64 = 100_000;
const IDLE_TIME: Duration = Duration::from_secs(3600);

/// One value per verified user and IdP. It is the only place where cookies and keys are kept.
struct PerUser<T>(Cache<(Arc<str>, String), Arc<T>>);

impl<T: Send + Sync + 'static> PerUser<T> {
    fn new() -> Self {
        Self(Cache::builder().max_capacity(MAX_USERS).time_to_idle(IDLE_TIME).build())
    }

    /// A caller without an IdP session gets nothing, not even what the same user's password left here.
    fn get(
        &self,
        caller: &Caller,
        new: impl FnOnce(&IdpSession) -> T,
    ) -> Result<(Arc<T>, Arc<IdpSession>), StoreError> {
        let idp = caller.idp_session.clone().ok_or_else(|| {
            StoreError::Closed(
                "this store opens only with your session at your institute, which an app password or \
                 a browser login does not give fedav; connect with your institute's password"
                    .into(),
            )
        })?;
        let key = (caller.user_id.clone(), idp.idp().entity_id.clone());
        Ok((self.0.get_with(key, || Arc::new(new(&idp))), idp))
    }
}

/// The mount's own roots, else the federation's.
async fn outbound(config: &Config, mount: &Mount) -> Result<Outbound, BadKey> {
    let file = mount.ca_file.clone().or_else(|| config.federation.ca_file.clone());
    blocking(move || Outbound::new(file.as_deref())).await.map_err(|cause| BadKey("ca_file".into(), cause))
}

fn client(builder: reqwest::ClientBuilder) -> Result<reqwest::Client, BadKey> {
    // Apache closes a connection after five idle seconds, and a request must not meet that moment.
    let builder = builder.pool_idle_timeout(Duration::from_secs(4));
    builder.build().map_err(|error| BadKey("url".into(), describe(&error)))
}
