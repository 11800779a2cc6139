//! From a `[[mount]]` to the store that serves a caller.

use std::sync::Arc;

use async_trait::async_trait;

use super::federated::{SamlProvider, StsProvider};
use super::{Buffers, Store, StoreError, cloud, local};
use crate::config::mount::{Mount, Scheme};
use crate::config::{Config, KeyError};
use crate::federation::login::IdpSession;
use crate::state::Db;
use crate::state::people::OPERATOR;

/// On whose behalf a store is used.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) user_id: Arc<str>,
    /// None for app passwords and browser sessions.
    pub(crate) idp_session: Option<Arc<IdpSession>>,
}

impl Caller {
    pub(crate) fn operator() -> Self {
        Self { user_id: OPERATOR.into(), idp_session: None }
    }
}

#[async_trait]
pub(crate) trait Provider: Send + Sync {
    /// Names the store in SQL, the same for every mount of it and across restarts. `id/key` names an object.
    fn id(&self) -> &str;

    /// Whether callers reach the store with credentials of their own, so that what it told one is not told to another.
    fn is_personal(&self) -> bool {
        false
    }

    /// Called for every operation.
    async fn store(&self, caller: &Caller) -> Result<Arc<dyn Store>, StoreError>;
}

/// A store that everyone reaches with the operator's credentials.
struct Common {
    id: String,
    store: Arc<dyn Store>,
}

#[async_trait]
impl Provider for Common {
    fn id(&self) -> &str {
        &self.id
    }

    async fn store(&self, _caller: &Caller) -> Result<Arc<dyn Store>, StoreError> {
        Ok(self.store.clone())
    }
}

/// A mistake in one key of a mount, such as `options.endpoint`.
pub(super) struct BadKey(pub(super) String, pub(super) String);

/// Builds the client for `config.mounts[index]`. Contacts no remote store.
pub(crate) async fn open(
    config: &Arc<Config>,
    index: usize,
    buffers: &Arc<Buffers>,
    db: &Db,
) -> Result<Arc<dyn Provider>, KeyError> {
    let mount = &config.mounts[index];
    let opened = match mount.address.scheme {
        Scheme::S3 if let Some(sts) = &mount.sts => {
            StsProvider::open(config, mount, sts, buffers).await.map(|provider| Arc::new(provider) as _)
        }
        Scheme::File => local::open(mount, db).await.map(|(id, store)| common(mount, id, store)),
        Scheme::S3 | Scheme::Google | Scheme::Azure => {
            cloud::Settings::read(mount, &config.transfers, buffers)
                .await
                .and_then(|settings| Ok(common(mount, settings.id(), settings.connect(None)?)))
        }
        Scheme::Federated => {
            SamlProvider::open(config, mount, buffers).await.map(|provider| Arc::new(provider) as _)
        }
    };
    opened.map_err(|BadKey(key, cause)| KeyError::new(format!("mount[{index}].{key}"), cause))
}

fn common(mount: &Mount, id: String, store: impl Store) -> Arc<dyn Provider> {
    Arc::new(Common { id: mount.store_id.clone().unwrap_or(id), store: Arc::new(store) })
}
