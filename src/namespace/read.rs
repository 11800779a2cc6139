//! Reading what is at a location.

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::object::{Freshness, Object, has_one_spelling};
use super::{ByteRange, Download, Entry, Location, Result};
use crate::state::objects::MAX_ID_BYTES;
use crate::store::{DRAFT_PREFIX, StoreError};

impl Location {
    /// The top of a mount or home is always a folder, and asking costs nothing.
    pub(crate) async fn stat(&self) -> Result<Option<Entry>> {
        if self.path().is_root() {
            return Ok(Some(self.top_entry()));
        }
        Ok(self.find(Freshness::Recent).await?.1)
    }

    /// As `stat`, past the cache.
    pub(crate) async fn stat_now(&self) -> Result<Option<Entry>> {
        Ok(self.find(Freshness::Now).await?.1)
    }

    /// The key of what is here, if anything is, as the store spells it.
    pub(crate) async fn stored_key(&self) -> Result<Option<String>> {
        let (object, entry) = self.find(Freshness::Recent).await?;
        Ok(entry.map(|_| object.key))
    }

    /// A folder's members, page by page, or `Missing` if this is no folder. It needs no `stat` first.
    pub(crate) fn list(&self) -> BoxStream<'static, Result<Vec<Entry>>> {
        let (at, is_top, room) =
            (self.clone(), self.path().is_root(), MAX_ID_BYTES.saturating_sub(self.id().len()));
        let open = async move { at.as_stored().await.map(|object| object.list(&object.key)) };
        let shown = move |page| match page {
            Ok::<Vec<Entry>, _>(mut page) => {
                page.retain(|entry| entry.name.len() < room && !entry.name.starts_with(DRAFT_PREFIX));
                Ok(page)
            }
            Err(StoreError::Missing) if is_top => Ok(Vec::new()),
            Err(error) => Err(error.into()),
        };
        stream::once(open).try_flatten().map(shown).boxed()
    }

    /// See `Store::signed_url`.
    pub(crate) async fn signed_url(&self) -> Result<Option<url::Url>> {
        let object = self.as_stored().await?;
        Ok(object.store.signed_url(&object.key).await?)
    }

    /// Asks the store only if the path has several spellings.
    async fn as_stored(&self) -> Result<Object, StoreError> {
        match has_one_spelling(self.path().as_str()) {
            _ if self.is_hidden() => Err(StoreError::Missing),
            true => self.as_spelled().await,
            false => Ok(self.find(Freshness::Recent).await?.0),
        }
    }

    /// The sum of the sizes of all files here and below, read from the store.
    pub(crate) async fn tree_size(&self) -> Result<u64> {
        let (object, entry) = self.find(Freshness::Now).await?;
        Ok(object.size(entry.as_ref()).await?)
    }

    /// None if no file is here (a folder may be). `PastEnd` for a range past the end.
    pub(crate) async fn read(&self, range: Option<ByteRange>) -> Result<Option<Download>> {
        if self.path().is_root() || self.is_hidden() {
            return Ok(None);
        }
        let spelled = self.as_spelled().await?;
        if !spelled.is_known_missing()
            && let Some(download) = spelled.store.clone().read(&spelled.key, range).await?
        {
            return Ok(Some(download));
        }
        if has_one_spelling(self.path().as_str()) {
            return Ok(None);
        }
        match self.find(Freshness::Recent).await? {
            (object, Some(entry)) if !entry.is_folder => Ok(object.store.read(&object.key, range).await?),
            _ => Ok(None),
        }
    }
}
