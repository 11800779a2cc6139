//! Replacing a target among real folders, where a new tree cannot be written over the old one.
//!
//! The replacement is built under a hidden name. The old target is then renamed out of the way,
//! and deleted only once the replacement has its name.

use super::progress::Progress;
use super::remove::{remove_file, remove_tree};
use crate::namespace::site::Site;
use crate::store::{DRAFT_PREFIX, Member, StoreError, child_key, split_key};

pub(super) struct Swap<'a> {
    target: &'a Site,
    pub(super) draft: Site,
    aside: Site,
}

impl<'a> Swap<'a> {
    /// The hidden names follow from the journal's row, so that a recovery finds them.
    pub(super) fn new(target: &'a Site, operation: &str) -> Self {
        let beside = |role: &str| Site {
            key: child_key(split_key(&target.key).0, &format!("{DRAFT_PREFIX}{role}-{operation}")),
            ..target.clone()
        };
        Self { target, draft: beside("new"), aside: beside("old") }
    }

    /// Gives the target's name to what is at `from`.
    pub(super) async fn put_in_place(&self, from: &str) -> Result<(), StoreError> {
        let store = &self.target.store;
        store.rename(&self.target.key, &self.aside.key).await.or_else(StoreError::unless_missing)?;
        store.rename(from, &self.target.key).await
    }

    /// Brings the old target back if nothing took its place, and removes what is left over.
    pub(super) async fn tidy(&self, progress: &mut Progress) -> Result<(), StoreError> {
        let store = &self.target.store;
        progress.is_mid_swap = true;
        if store.stat(&self.target.key).await?.is_none() {
            store.rename(&self.aside.key, &self.target.key).await.or_else(StoreError::unless_missing)?;
        }
        progress.is_mid_swap = false;
        for site in [&self.aside, &self.draft] {
            let mut progress = Progress::default();
            let removed = match store.stat(&site.key).await? {
                Some(entry) if entry.is_folder => remove_tree(site, &mut progress).await,
                Some(entry) => remove_file(site, Member::top(entry)).await,
                None => Ok(()),
            };
            if removed.is_err() || !progress.is_clean() {
                tracing::warn!(key = ?site.key, "a hidden leftover could not be removed");
            }
        }
        Ok(())
    }
}
