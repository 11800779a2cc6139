//! Whether each mount's store answers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use schemars::JsonSchema;
use serde::Serialize;

use super::check::Trial;
use super::{Mount, Namespace};
use crate::store::StoreError;

const HEALTH_WAIT: Duration = Duration::from_secs(3);

#[derive(Serialize, JsonSchema)]
pub(crate) struct StoreHealth {
    /// The mount's.
    pub(crate) path: String,
    /// The scheme of its URL.
    kind: String,
    per_user: bool,
    /// In bytes.
    quota: Option<u64>,
    pub(crate) error: Option<String>,
    milliseconds: u64,
}

impl Namespace {
    /// Asks every store at once.
    pub(crate) async fn health(&self) -> Vec<StoreHealth> {
        let ask = async |mount: &Arc<Mount>| {
            let began = Instant::now();
            StoreHealth {
                path: mount.config.path.to_string(),
                kind: mount.config.url.split(':').next().unwrap_or_default().into(),
                per_user: mount.is_per_user(),
                quota: mount.config.quota.map(|quota| quota.0),
                error: mount.health().await.err(),
                milliseconds: began.elapsed().as_millis() as u64,
            }
        };
        futures::future::join_all(self.mounts().iter().map(ask)).await
    }
}

impl Mount {
    /// Lists the store's top, quickly; an error names the cause.
    async fn health(&self) -> Result<(), String> {
        let list = async {
            match Trial::on(self).await? {
                Some(trial) => trial.store.stat(&trial.key).await.map(drop),
                None => Ok(()),
            }
        };
        let late = || StoreError::Unavailable(format!("no answer within {} s", HEALTH_WAIT.as_secs()));
        tokio::time::timeout(HEALTH_WAIT, list)
            .await
            .unwrap_or_else(|_| Err(late()))
            .map_err(|error| error.to_string())
    }
}
