//! From a location to a key in a store: spellings, and look-ups through the cache.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt, stream};
use unicode_normalization::{UnicodeNormalization, is_nfc, is_nfd};

use super::cache::{Cache, MAX_LISTED};
use super::{Download, Entry, Location};
use crate::store::{Layout, MemberKind, Pages, Store, StoreError, child_key, split_key};

/// How long a look-up may wait for the listing that answers the next ones.
const BUSY_LISTING_WAIT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Freshness {
    /// The cache may answer.
    Recent,
    Now,
}

/// A location as its store knows it: by a key, in that store's spelling. It need not exist.
#[derive(Clone)]
pub(super) struct Object {
    pub(super) at: Location,
    pub(super) store: Arc<dyn Store>,
    pub(super) key: String,
}

pub(super) fn has_one_spelling(text: &str) -> bool {
    text.is_ascii() || (is_nfc(text) && is_nfd(text))
}

impl Location {
    pub(super) async fn at_key(&self, key: String) -> Result<Object, StoreError> {
        Ok(Object { at: self.clone(), store: self.mount().connector.store(self.caller()).await?, key })
    }

    pub(super) async fn as_spelled(&self) -> Result<Object, StoreError> {
        self.at_key(child_key(self.top_key(), self.path().as_str())).await
    }

    /// Looks for each name as it was given, then composed, then decomposed. Names that are not found stay as given.
    pub(super) fn find(
        &self,
        freshness: Freshness,
    ) -> BoxFuture<'_, Result<(Object, Option<Entry>), StoreError>> {
        Box::pin(async move {
            let mut object = self.as_spelled().await?;
            if self.path().is_root() || self.is_hidden() {
                return Ok((object, self.path().is_root().then(|| self.top_entry())));
            }
            let mut found = object.look(&object.key, freshness).await?;
            if found.is_some() || has_one_spelling(self.path().as_str()) {
                return Ok((object, found));
            }
            let mut key = self.top_key().to_owned();
            let mut names = self.path().names().peekable();
            while let Some(name) = names.next() {
                let is_last = names.peek().is_none();
                let mut candidates = vec![child_key(&key, name)];
                for other in [
                    child_key(&key, &name.nfc().collect::<String>()),
                    child_key(&key, &name.nfd().collect::<String>()),
                ] {
                    if !candidates.contains(&other) {
                        candidates.push(other);
                    }
                }
                key = candidates[0].clone();
                if candidates.len() == 1 && !is_last {
                    continue;
                }
                for candidate in candidates.into_iter().filter(|candidate| *candidate != object.key) {
                    let entry =
                        object.look(&candidate, if is_last { freshness } else { Freshness::Recent }).await?;
                    if entry.is_some() {
                        (key, found) = (candidate, entry.filter(|_| is_last));
                        break;
                    }
                }
            }
            object.key = key;
            Ok((object, found))
        })
    }
}

impl Object {
    /// As `cached`, if it may answer. Other nodes could not keep it right.
    fn answering(&self, key: &str) -> Option<(&Cache, String)> {
        (!self.at.shared().db.is_shared()).then(|| self.cached(key))?
    }

    /// What was here a moment ago, whatever other nodes have done since.
    pub(super) fn last_seen(&self) -> Option<Entry> {
        self.cached(&self.key).and_then(|(cache, name)| cache.get(&name)?)
    }

    /// The cache, and this key's name in it.
    fn cached(&self, key: &str) -> Option<(&Cache, String)> {
        let (shared, mount) = (self.at.shared(), self.at.mount());
        let viewer = if mount.is_personal() { &*self.at.caller().user_id } else { "" };
        let slash = if key.is_empty() { "" } else { "/" };
        self.store.is_remote().then(|| (&shared.cache, [viewer, "\n", &mount.store_id, slash, key].concat()))
    }

    pub(super) fn is_known_missing(&self) -> bool {
        self.answering(&self.key).is_some_and(|(cache, name)| cache.get(&name) == Some(None))
    }

    pub(super) async fn look(&self, key: &str, freshness: Freshness) -> Result<Option<Entry>, StoreError> {
        let Some((cache, name)) = self.answering(key) else { return self.store.stat(key).await };
        if freshness == Freshness::Recent {
            if let Some(known) = cache.get(&name) {
                return Ok(known);
            }
            if self.store.lists_promptly() && cache.miss_calls_for_listing(&name) {
                self.list_for_cache(split_key(key).0).await;
                match cache.get(&name) {
                    Some(known) => return Ok(known),
                    None => cache.listing_did_not_help(&name),
                }
            }
        }
        let asked = Instant::now();
        let entry = self.store.stat(key).await?;
        cache.record(&name, entry.clone(), asked);
        Ok(entry)
    }

    async fn list_for_cache(&self, folder: &str) {
        let (mut pages, mut count) = (self.list(folder), 0);
        let read = async {
            while count <= MAX_LISTED
                && let Some(Ok(page)) = pages.next().await
            {
                count += page.len();
            }
        };
        tokio::time::timeout(BUSY_LISTING_WAIT, read).await.ok();
    }

    /// Lists a folder, and lets the cache learn from it.
    pub(super) fn list(&self, folder: &str) -> Pages<Entry> {
        let pages = self.store.clone().list(folder.into());
        let Some((_, name)) = self.cached(folder).filter(|_| self.store.lists_promptly()) else {
            return pages;
        };
        let (asked, is_flat) = (Instant::now(), self.store.layout() == Layout::Flat);
        let own = Some(Entry::folder(split_key(folder).1)).filter(|_| is_flat && !folder.is_empty());
        stream::try_unfold((pages, self.at.shared().clone(), name, own, 0), move |state| async move {
            let (mut pages, shared, name, mut own, count) = state;
            let Some(page) = pages.try_next().await? else {
                if count <= MAX_LISTED {
                    shared.cache.record_complete(&name, count, asked);
                }
                return Ok(None);
            };
            if let Some(own) = own.take() {
                shared.cache.record(&name, Some(own), asked);
            }
            let count = count + page.len();
            if count <= MAX_LISTED {
                shared.cache.record_members(&name, &page, asked);
            }
            Ok(Some((page, (pages, shared, name, own, count))))
        })
        .boxed()
    }

    /// Tells the cache what fedav has just put here. `empty_since` is when a new folder was seen to be absent.
    pub(super) fn remember(&self, entry: Entry, empty_since: Option<Instant>) {
        let Some((cache, name)) = self.cached(&self.key) else { return };
        let now = Instant::now();
        cache.record(&name, Some(entry), now);
        if let Some(since) = empty_since {
            cache.record_complete(&name, 0, since);
        }
        // In a bucket, a key makes the folders above it. Those further up than its own are only
        // news if they are above the mount's top, where another mount may have found nothing.
        let (mut folder, mut name) = (split_key(&self.key).0, split_key(&name).0);
        while self.store.layout() == Layout::Flat && !folder.is_empty() {
            cache.record(name, Some(Entry::folder(split_key(folder).1)), now);
            if folder.len() > self.at.top_key().len() {
                break;
            }
            (folder, name) = (split_key(folder).0, split_key(name).0);
        }
    }

    /// Makes the cache ask again about this key and, with `below`, all that is below it.
    pub(super) fn forget(&self, below: bool) {
        if let Some((cache, name)) = self.cached(&self.key) {
            cache.forget(&name, below);
        }
    }

    /// Opens the version of a file in this store that has `etag`, or fails with `Changed`.
    pub(super) async fn open_version(&self, key: &str, etag: Option<&str>) -> Result<Download, StoreError> {
        let download = self.store.clone().read(key, None).await?.ok_or(StoreError::Changed)?;
        // Some providers tag a download and a listing differently.
        if download.entry.etag.as_deref() == etag
            || self.store.member(key).await?.is_some_and(|now| now.etag.as_deref() == etag)
        {
            Ok(download)
        } else {
            Err(StoreError::Changed)
        }
    }

    /// The size of `entry`, which is what was found here, with all that is below it.
    pub(super) async fn size(&self, entry: Option<&Entry>) -> Result<u64, StoreError> {
        if !entry.is_some_and(|entry| entry.is_folder) {
            return Ok(entry.map_or(0, |entry| entry.size));
        }
        let (mut pages, mut size) = (self.store.clone().walk(self.key.clone()), 0_u64);
        while let Some(page) = pages.try_next().await? {
            let files = page.iter().filter(|member| {
                member.kind == MemberKind::File && !member.is_resumable() && !member.is_kept()
            });
            size = files.fold(size, |size, file| size.saturating_add(file.size));
        }
        Ok(size)
    }
}
