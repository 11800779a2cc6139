//! Makes sure that an upload that does not finish leaves nothing in the store.

use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::Mutex;

use super::lease::Lease;
use super::object::Object;
use super::retry::retry;
use super::task::{SavedObject, Task};
use crate::state::journal::Trees;
use crate::store::{StoreError, UploadJournal};

/// Parts that are never aborted cost money for ever, so a store that is away gets a long time.
pub(super) const ABANDON_PATIENCE: Duration = Duration::from_secs(7 * 86_400);

/// Abandons the upload when dropped, unless told that it is `finished`.
pub(super) struct UploadGuard {
    object: Object,
    noted: Mutex<Option<(String, Lease)>>,
}

impl UploadGuard {
    pub(super) fn new(object: Object) -> Self {
        Self { object, noted: Mutex::default() }
    }

    pub(super) async fn finished(mut self) {
        // A row that stays behind only makes someone abort an upload that no longer exists.
        if let Some((_, lease)) = self.noted.get_mut().take() {
            lease.end().await.ok();
        }
    }
}

#[async_trait]
impl UploadJournal for UploadGuard {
    async fn note(&self, token: &str) -> Result<(), StoreError> {
        let mut noted = self.noted.lock().await;
        let (_, lease) = noted.insert((token.into(), Lease::new(self.object.at.shared(), Trees::default())));
        let task = Task::AbandonUpload { object: SavedObject::of(&self.object), token: token.into() };
        Ok(lease.saving(&task).await?.commit().await?)
    }
}

impl Drop for UploadGuard {
    fn drop(&mut self) {
        if let Some((token, lease)) = self.noted.get_mut().take()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(abandon(self.object.clone(), token, lease));
        }
    }
}

pub(super) async fn abandon(object: Object, token: String, lease: Lease) {
    // Nobody else has a use for the upload, so this needs no fence.
    let abandon = || object.store.abandon(&object.key, &token);
    let outcome = tokio::select! {
        outcome = retry(ABANDON_PATIENCE, abandon) => outcome,
        () = lease.when_given_up() => abandon().await,
    };
    if let Err(error) = outcome {
        tracing::warn!(object = object.at.id(), error = ?error.to_string(), "an unfinished upload could not be removed");
    }
    lease.end().await.ok();
}
