//! Replacing a file in a bucket without a look-up, where other nodes may have changed it.
//!
//! The write names the version that this node saw last. If the store takes it, that version was still
//! there, and so no folder had its name and its own folder was not gone.

use futures::{StreamExt, stream};

use super::object::{Object, has_one_spelling};
use super::uploads::UploadGuard;
use super::{Entry, Location};
use crate::base::secret::random_token;
use crate::store::{Attributes, DRAFT_PREFIX, Expect, Layout, Member, StoreError, child_key};

impl Location {
    /// None unless a write can rely on the store to refuse it if this is out of date.
    pub(super) async fn presumed_file(&self) -> Option<(Object, Entry)> {
        // A file that is kept is copied before the store is asked.
        if !self.shared().db.is_shared()
            || self.keeps_for().is_some()
            || self.is_hidden()
            || !has_one_spelling(self.path().as_str())
            || self.mount().is_personal()
        {
            return None;
        }
        let object = self.as_spelled().await.ok()?;
        let file = object.last_seen().filter(|file| !file.is_folder && file.etag.is_some())?;
        let is_sure = object.store.layout() == Layout::Flat
            && object.store.takes_conditions()
            && *self
                .mount()
                .refuses_stale_writes
                .get_or_try_init(|| Box::pin(refuses_stale_writes(&object)))
                .await
                .ok()?;
        is_sure.then_some((object, file))
    }
}

/// Some stores ignore the condition, and some only if the key is missing. So a write to such a key is tried.
async fn refuses_stale_writes(beside: &Object) -> Result<bool, StoreError> {
    let key = child_key(beside.at.top_key(), &format!("{DRAFT_PREFIX}{}", random_token()));
    let journal = UploadGuard::new(Object { key: key.clone(), ..beside.clone() });
    let mut staged = beside
        .store
        .clone()
        .stage(&key, stream::empty().boxed(), Some(0), &Attributes::default(), &journal)
        .await?;
    match staged.commit(&Expect::Etag("0".repeat(32))).await {
        Err(StoreError::Changed) => Ok(true),
        Err(error) if error.is_transient() => Err(error),
        Err(_) => Ok(false),
        Ok(stored) => {
            beside.store.delete(&key, vec![Member::top(stored)]).await;
            Ok(false)
        }
    }
}
