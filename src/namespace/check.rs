//! Trying a mount's store, for the readiness route and `fedav check`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, stream};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Caller, Entry, Mount, Namespace};
use crate::base::secret::random_token;
use crate::config::mount::USER;
use crate::store::{DRAFT_PREFIX, Expect, Layout, Store, StoreError, UploadJournal, child_key};

const HEALTH_WAIT: Duration = Duration::from_secs(3);

/// A few bytes make no upload that needs aborting.
struct NoJournal;

#[async_trait]
impl UploadJournal for NoJournal {
    async fn note(&self, _token: &str) -> Result<(), StoreError> {
        Ok(())
    }
}

/// A hidden name above all homes.
struct Trial {
    store: Arc<dyn Store>,
    key: String,
}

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
    /// None for a store that only its users can reach.
    async fn trial(&self) -> Result<Option<Trial>, StoreError> {
        if self.is_personal() {
            return Ok(None);
        }
        let store = self.connector.store(&Caller { user_id: "".into(), idp_session: None }).await?;
        let fixed = self.config.address.prefix.names().take_while(|name| !name.contains(USER));
        let folder = fixed.fold(String::new(), |key, name| child_key(&key, name));
        Ok(Some(Trial { store, key: child_key(&folder, &format!("{DRAFT_PREFIX}check-{}", random_token())) }))
    }

    /// Lists the store's top, quickly; an error names the cause.
    async fn health(&self) -> Result<(), String> {
        let list = async {
            match self.trial().await? {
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

    /// One finding per step (list, write, conditional write); an error says what to change.
    pub(crate) async fn check(&self) -> Vec<Result<String, String>> {
        let trial = match self.trial().await {
            Ok(Some(trial)) => trial,
            Ok(None) => return vec![Ok("reached with each user's own login, so not tried".into())],
            Err(error) => return vec![Err(advice("list", &error))],
        };
        if let Err(error) = trial.store.stat(&trial.key).await {
            return vec![Err(advice("list", &error))];
        }
        let mut findings = vec![Ok("list works".into())];
        match trial.put("first", Expect::Anything).await {
            Ok(first) => {
                findings.push(Ok("write works".into()));
                findings.push(trial.conditions(&first).await);
                findings.extend(trial.remove().await.err().map(|error| Err(advice("delete", &error))));
            }
            Err(StoreError::Denied(_)) if self.config.write.is_empty() && self.config.manage.is_empty() => {
                findings.push(Ok("the store is read-only, as the mount is".into()));
            }
            Err(error) => findings.push(Err(advice("write", &error))),
        }
        findings
    }
}

impl Trial {
    async fn put(&self, text: &'static str, expect: Expect) -> Result<Entry, StoreError> {
        let body = stream::iter([Ok(Bytes::from(text))]).boxed();
        self.store
            .clone()
            .stage(&self.key, body, Some(text.len() as u64), &NoJournal)
            .await?
            .commit(&expect)
            .await
    }

    async fn remove(&self) -> Result<(), StoreError> {
        let file = Vec::from_iter(self.store.member(&self.key).await?);
        self.store.delete(&self.key, file).await.pop().map_or(Ok(()), |(_, error)| Err(error))
    }

    async fn conditions(&self, first: &Entry) -> Result<String, String> {
        let failure = |error| match self.store.layout() {
            Layout::Flat => format!(
                "conditional write: {error}; if the store has none, set options.conditional_put = \"disabled\""
            ),
            Layout::Folders => advice("conditional write", &error),
        };
        let first = Expect::Etag(first.etag.clone().unwrap_or_default());
        let was_asked = self.store.takes_conditions();
        self.put("second", first.clone()).await.map_err(failure)?;
        if was_asked && !self.store.takes_conditions() {
            return Err(failure(StoreError::Rejected("it takes no If-Match".into())));
        }
        for stale in [first, Expect::Nothing] {
            match self.put("third", stale).await {
                Err(StoreError::Changed) => {}
                Err(error) => return Err(failure(error)),
                Ok(_) => {
                    return Ok(
                        "the store applies no conditions; they hold only among fedav's own writers".into()
                    );
                }
            }
        }
        Ok("conditional write works".into())
    }
}

fn advice(step: &str, error: &StoreError) -> String {
    let remedy = match error {
        StoreError::Denied(_) => "give fedav's keys or system user the right to do this",
        StoreError::Full(_) => "make room in the store",
        _ => "check that the store runs, and the mount's url, endpoint, region and keys",
    };
    format!("{step}: {error}; {remedy}")
}
