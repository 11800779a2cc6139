//! `fedav check` on a mount: what users will do, tried under a hidden name.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::{Caller, Entry, Mount};
use crate::base::checksum::{Algorithm, Hasher};
use crate::base::secret::random_token;
use crate::config::mount::USER;
use crate::store::{
    Attributes, DRAFT_PREFIX, Expect, FileCopy, Layout, Member, Store, StoreError, UploadJournal, child_key,
};

const CHUNK_BYTES: usize = 1 << 20;

/// A hidden name above all homes.
pub(super) struct Trial {
    pub(super) store: Arc<dyn Store>,
    pub(super) key: String,
    uploads: Mutex<Vec<String>>,
}

#[async_trait]
impl UploadJournal for Trial {
    async fn note(&self, token: &str) -> Result<(), StoreError> {
        self.uploads.lock().push(token.into());
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct Findings {
    /// One for each step. An error says what to change.
    pub(crate) steps: Vec<Result<String, String>>,
    pub(crate) warnings: Vec<String>,
}

impl Findings {
    fn add<T>(&mut self, step: &str, outcome: Result<T, StoreError>) -> Option<T> {
        self.steps
            .push(outcome.as_ref().map(|_| format!("{step} works")).map_err(|error| advice(step, error)));
        outcome.ok()
    }
}

impl Mount {
    /// It tidies up even if it is told to `stop`.
    pub(crate) async fn check(&self, stop: &CancellationToken) -> Findings {
        let mut findings = Findings::default();
        match Trial::on(self).await {
            Ok(Some(trial)) => {
                let tried = stop.run_until_cancelled(self.try_out(&trial, &mut findings)).await;
                if tried != Some(None) {
                    trial.tidy(&mut findings).await;
                }
            }
            Ok(None) => findings.steps.push(Ok("reached with each user's own login, so not tried".into())),
            Err(error) => findings.steps.push(Err(advice("list", &error))),
        }
        findings
    }

    /// None if nothing was written.
    async fn try_out(&self, trial: &Trial, findings: &mut Findings) -> Option<()> {
        let Trial { store, key, .. } = trial;
        findings.add("list", store.stat(key).await)?;
        findings.add("asking for a missing file", store.clone().read(key, None).await.map(drop));
        let first = match trial.put("first", Expect::Anything).await {
            Err(StoreError::Denied(_)) if self.config.write.is_empty() && self.config.manage.is_empty() => {
                findings.steps.push(Ok("the store is read-only, as the mount is".into()));
                return None;
            }
            written => findings.add("write", written)?,
        };
        if matches!(store.stat(key).await, Ok(None)) {
            findings
                .steps
                .push(Err("a file that was just stored is not listed; set cloud.look_up = \"head\"".into()));
        }
        findings.add("read", trial.expect_content(key, "first").await);
        findings.add("folder", store.create_folder(&trial.folder()).await);
        findings.add("copy", trial.copy(&first).await);
        findings.steps.push(trial.conditions(&first).await);
        if store.layout() == Layout::Flat {
            let length = self.shared.transfers.load().part_size.0 as usize + CHUNK_BYTES;
            let chunks = vec![Bytes::from(vec![0; CHUNK_BYTES]); length / CHUNK_BYTES];
            findings.add("multipart upload", trial.put_chunks(chunks, Expect::Anything).await);
            let warnings = findings.add("using the bucket's limits", store.clone().examine(key, trial).await);
            findings.warnings.extend(warnings.unwrap_or_default());
        }
        Some(())
    }
}

impl Trial {
    /// None for a store that only its users can reach.
    pub(super) async fn on(mount: &Mount) -> Result<Option<Self>, StoreError> {
        if mount.is_personal() {
            return Ok(None);
        }
        let store = mount.connector.store(&Caller { user_id: "".into(), ..Caller::operator() }).await?;
        let fixed = mount.config.address.prefix.names().take_while(|name| !name.contains(USER));
        let folder = fixed.fold(String::new(), |key, name| child_key(&key, name));
        let key = child_key(&folder, &format!("{DRAFT_PREFIX}check-{}", random_token()));
        Ok(Some(Self { store, key, uploads: Mutex::default() }))
    }

    fn folder(&self) -> String {
        format!("{}-folder", self.key)
    }

    async fn put(&self, text: &'static str, expect: Expect) -> Result<Entry, StoreError> {
        self.put_chunks(vec![text.into()], expect).await
    }

    async fn put_chunks(&self, chunks: Vec<Bytes>, expect: Expect) -> Result<Entry, StoreError> {
        let length = chunks.iter().map(|chunk| chunk.len() as u64).sum();
        let body = stream::iter(chunks).map(Ok).boxed();
        let mut staged =
            self.store.clone().stage(&self.key, body, Some(length), &Attributes::default(), self).await?;
        staged.commit(&expect).await
    }

    async fn expect_content(&self, key: &str, text: &str) -> Result<(), StoreError> {
        let download = self.store.clone().read(key, None).await?.ok_or(StoreError::Missing)?;
        let chunks: Vec<_> = download.body.try_collect().await.map_err(StoreError::of_body)?;
        if chunks.concat() != text.as_bytes() {
            return Err(StoreError::Corrupt);
        }
        let claimed = download.entry.checksums();
        if Hasher::new([Algorithm::Md5]).update(&chunks).finish().contradicts(&claimed) {
            let advice = "the store's ETags look like MD5s and are none; set cloud.trust_md5 = false".into();
            return Err(StoreError::Misconfigured { advice, cause: claimed.to_string() });
        }
        Ok(())
    }

    /// Where the store makes no copy, fedav reads and writes, which have been tried.
    async fn copy(&self, file: &Entry) -> Result<(), StoreError> {
        let (attributes, to) = (&self.store.attributes(&self.key).await?, &child_key(&self.folder(), "copy"));
        let source = &Member::top(file.clone());
        match self
            .store
            .copy(FileCopy { from: &self.key, source, to, expect: &Expect::Nothing, attributes }, self)
            .await
        {
            Ok(_) => self.expect_content(to, "first").await,
            Err(StoreError::Unsupported) => Ok(()),
            Err(error) => Err(error),
        }
    }

    async fn tidy(&self, findings: &mut Findings) {
        let (uploads, mut aborted) = (std::mem::take(&mut *self.uploads.lock()), Ok(()));
        for token in &uploads {
            aborted = aborted.and(self.store.abandon(&self.key, token).await);
        }
        let is_aborted = uploads.is_empty() || findings.add("aborting an upload", aborted).is_some();
        if findings.add("delete", self.remove().await).is_none() || !is_aborted {
            findings.warnings.push(format!("remove with another tool what is left under {}*", self.key));
        }
    }

    /// Goes by the names that were used, since a listing may lag behind.
    async fn remove(&self) -> Result<(), StoreError> {
        let mut outcome = Ok(());
        let marker = if self.store.layout() == Layout::Flat { "/" } else { "" };
        for key in [self.key.clone(), child_key(&self.folder(), "copy"), self.folder() + marker] {
            let unlisted = || Member::top(Entry::folder(""));
            let member = self.store.member(&key).await?.unwrap_or_else(unlisted);
            outcome = outcome.and(
                self.store.delete(&key, vec![member]).await.pop().map_or(Ok(()), |(_, error)| Err(error)),
            );
        }
        outcome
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
        StoreError::Misconfigured { .. } => return format!("{step}: {error}"),
        StoreError::Denied(_) => {
            "give fedav's keys or system user the right to do this; a requester-pays bucket on S3 needs options.request_payer"
        }
        StoreError::Full(_) => "make room in the store",
        _ => "check that the store runs, and the mount's url, endpoint, region and keys",
    };
    format!("{step}: {error}; {remedy}")
}
