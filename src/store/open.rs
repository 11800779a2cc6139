//! From a `[[mount]]` to its kind of store.

use std::sync::Arc;

use async_trait::async_trait;

use super::error::BadKey;
use super::federated::{SamlConnector, StsConnector};
use super::{Buffers, Caller, Connector, Store, StoreError, cloud, local};
use crate::config::mount::Scheme;
use crate::config::{Config, KeyError};
use crate::state::Db;

/// A store that everyone reaches with the operator's credentials.
struct Common(Arc<dyn Store>);

#[async_trait]
impl Connector for Common {
    async fn store(&self, _caller: &Caller) -> Result<Arc<dyn Store>, StoreError> {
        Ok(self.0.clone())
    }
}

/// Builds the client for `config.mounts[index]`, and gives the store's id. Contacts no remote store.
pub(crate) async fn open(
    config: &Arc<Config>,
    index: usize,
    buffers: &Arc<Buffers>,
    db: &Db,
) -> Result<(String, Arc<dyn Connector>), KeyError> {
    let mount = &config.mounts[index];
    let opened = async {
        Ok::<(_, Arc<dyn Connector>), _>(match mount.address.scheme {
            Scheme::S3 if let Some(sts) = &mount.sts => {
                let bucket = cloud::Settings::read(mount, &config.transfers, buffers).await?;
                (bucket.id(), Arc::new(StsConnector::open(config, mount, sts, bucket).await?))
            }
            Scheme::File => {
                let (id, store) = local::open(mount, db).await?;
                (id, Arc::new(Common(Arc::new(store))))
            }
            Scheme::S3 | Scheme::Google | Scheme::Azure => {
                let bucket = cloud::Settings::read(mount, &config.transfers, buffers).await?;
                (bucket.id(), Arc::new(Common(Arc::new(bucket.connect(None)?))))
            }
            Scheme::Federated => {
                let (id, connector) = SamlConnector::open(config, mount, buffers).await?;
                (id, Arc::new(connector))
            }
        })
    };
    let (id, connector) =
        opened.await.map_err(|BadKey(key, cause)| KeyError::new(format!("mount[{index}].{key}"), cause))?;
    Ok((mount.store_id.clone().unwrap_or(id), connector))
}
