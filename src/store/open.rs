//! From a `[[mount]]` to its kind of store.

use std::sync::Arc;

use async_trait::async_trait;

use super::error::BadKey;
use super::federated::{SamlConnector, StsConnector};
use super::{Buffers, Caller, Connector, Store, StoreError, cloud, local};
use crate::config::mount::{Mount, Scheme};
use crate::config::{Config, KeyError};
use crate::state::Db;

/// A store that everyone reaches with the operator's credentials.
struct Common {
    id: String,
    store: Arc<dyn Store>,
}

#[async_trait]
impl Connector for Common {
    fn id(&self) -> &str {
        &self.id
    }

    async fn store(&self, _caller: &Caller) -> Result<Arc<dyn Store>, StoreError> {
        Ok(self.store.clone())
    }
}

/// Builds the client for `config.mounts[index]`. Contacts no remote store.
pub(crate) async fn open(
    config: &Arc<Config>,
    index: usize,
    buffers: &Arc<Buffers>,
    db: &Db,
) -> Result<Arc<dyn Connector>, KeyError> {
    let mount = &config.mounts[index];
    let opened = match mount.address.scheme {
        Scheme::S3 if let Some(sts) = &mount.sts => {
            StsConnector::open(config, mount, sts, buffers).await.map(|connector| Arc::new(connector) as _)
        }
        Scheme::File => local::open(mount, db).await.map(|(id, store)| common(mount, id, store)),
        Scheme::S3 | Scheme::Google | Scheme::Azure => {
            cloud::Settings::read(mount, &config.transfers, buffers)
                .await
                .and_then(|settings| Ok(common(mount, settings.id(), settings.connect(None)?)))
        }
        Scheme::Federated => {
            SamlConnector::open(config, mount, buffers).await.map(|connector| Arc::new(connector) as _)
        }
    };
    opened.map_err(|BadKey(key, cause)| KeyError::new(format!("mount[{index}].{key}"), cause))
}

fn common(mount: &Mount, id: String, store: impl Store) -> Arc<dyn Connector> {
    Arc::new(Common { id: mount.store_id.clone().unwrap_or(id), store: Arc::new(store) })
}
