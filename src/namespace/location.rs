//! A place in a mount, and reading what is there.

use std::sync::Arc;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::NamespaceError;
use super::site::{Freshness, has_one_spelling};
use super::{ByteRange, Caller, Download, Entry, Mount, Shared};
use crate::base::path::TreePath;
use crate::state::access::following::Destination;
use crate::state::objects::MAX_ID_BYTES;
use crate::store::{DRAFT_PREFIX, StoreError, child_key};

/// The top of a mount or a home, as one caller reaches it.
struct Top {
    mount: Arc<Mount>,
    caller: Caller,
    owner: Option<String>,
    key: String,
    id: String,
}

/// A place in a mount, which need not exist. Checks no rights and no WebDAV locks.
#[derive(Clone)]
pub(crate) struct Location {
    top: Arc<Top>,
    path: TreePath,
    id: String,
}

impl Location {
    pub(super) fn new(
        mount: Arc<Mount>,
        caller: Caller,
        owner: Option<String>,
        key: String,
        path: TreePath,
    ) -> Result<Self, NamespaceError> {
        path.names().try_for_each(|name| mount.check_name(name))?;
        let top_path = TreePath::parse(&key)?;
        let id = child_key(mount.provider.id(), top_path.nfc().as_str());
        Self::below(&Arc::new(Top { mount, caller, owner, key, id }), path).within_limit()
    }

    fn below(top: &Arc<Top>, path: TreePath) -> Self {
        Self { top: top.clone(), id: child_key(&top.id, path.nfc().as_str()), path }
    }

    fn within_limit(self) -> Result<Self, NamespaceError> {
        if self.id.len() > MAX_ID_BYTES {
            let reason = format!("the path in the store is longer than {MAX_ID_BYTES} bytes");
            return Err(NamespaceError::TooLong(reason));
        }
        Ok(self)
    }

    pub(crate) fn mount(&self) -> &Arc<Mount> {
        &self.top.mount
    }

    /// Whose home this is in, on a per-user mount.
    pub(crate) fn owner(&self) -> Option<&str> {
        self.top.owner.as_deref()
    }

    /// Below the mount or home.
    pub(crate) fn path(&self) -> &TreePath {
        &self.path
    }

    /// Names the object in SQL: `<store>/<key in NFC>`, with no final slash, the same through every mount
    /// and across restarts. A member's id is its folder's id, `/`, and its name in NFC.
    pub(crate) fn id(&self) -> &str {
        &self.id
    }

    pub(crate) fn as_destination(&self) -> Destination<'_> {
        let (owner, mount) = (self.owner().unwrap_or_default(), self.mount().config.path.to_string());
        Destination { id: &self.id, path: self.path.as_str(), scope: &self.top.id, owner, mount }
    }

    pub(crate) fn child(&self, name: &str) -> Result<Self, NamespaceError> {
        self.mount().check_name(name)?;
        Self::below(&self.top, self.path.child(name)?).within_limit()
    }

    /// The object with this id, if it is here or below.
    pub(crate) fn reach(&self, id: &str) -> Option<Self> {
        let inside =
            id.strip_prefix(&self.id).filter(|inside| inside.is_empty() || inside.starts_with('/'))?;
        inside.split('/').skip(1).try_fold(self.clone(), |folder, name| folder.child(name).ok())
    }

    /// None at the top of the mount or home.
    pub(crate) fn parent(&self) -> Option<Self> {
        self.path.parent().map(|path| Self::below(&self.top, path))
    }

    /// The top of the mount or home.
    pub(crate) fn top(&self) -> Self {
        Self::below(&self.top, TreePath::root())
    }

    pub(super) fn caller(&self) -> &Caller {
        &self.top.caller
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.top.mount.shared
    }

    pub(super) fn top_key(&self) -> &str {
        &self.top.key
    }

    pub(super) fn is_hidden(&self) -> bool {
        self.path.names().any(|name| name.starts_with(DRAFT_PREFIX))
    }

    /// The top of a mount or home is always a folder, and asking costs nothing.
    pub(crate) async fn stat(&self) -> Result<Option<Entry>, NamespaceError> {
        if self.path.is_root() {
            return Ok(Some(self.top_entry()));
        }
        Ok(self.find(Freshness::Recent).await?.1)
    }

    /// The key of what is here, if anything is, as the store spells it.
    pub(crate) async fn stored_key(&self) -> Result<Option<String>, NamespaceError> {
        let (site, entry) = self.find(Freshness::Recent).await?;
        Ok(entry.map(|_| site.key))
    }

    pub(super) fn top_entry(&self) -> Entry {
        Entry::folder(self.mount().config.path.name().unwrap_or_default())
    }

    /// A folder's members, page by page, or `Missing` if this is no folder. It needs no `stat` first.
    pub(crate) fn list(&self) -> BoxStream<'static, Result<Vec<Entry>, NamespaceError>> {
        let (at, is_top, room) =
            (self.clone(), self.path.is_root(), MAX_ID_BYTES.saturating_sub(self.id.len()));
        let open = async move {
            let site = match has_one_spelling(at.path.as_str()) {
                _ if at.is_hidden() => return Err(StoreError::Missing),
                true => at.as_spelled().await?,
                false => at.find(Freshness::Recent).await?.0,
            };
            Ok(site.list(&site.key))
        };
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

    /// The sum of the sizes of all files here and below, read from the store.
    pub(crate) async fn tree_size(&self) -> Result<u64, NamespaceError> {
        let (site, entry) = self.find(Freshness::Now).await?;
        Ok(site.size(entry.as_ref()).await?)
    }

    /// None if no file is here (a folder may be). `PastEnd` for a range past the end.
    pub(crate) async fn read(&self, range: Option<ByteRange>) -> Result<Option<Download>, NamespaceError> {
        if self.path.is_root() || self.is_hidden() {
            return Ok(None);
        }
        let spelled = self.as_spelled().await?;
        if !spelled.is_known_missing()
            && let Some(download) = spelled.store.clone().read(&spelled.key, range).await?
        {
            return Ok(Some(download));
        }
        if has_one_spelling(self.path.as_str()) {
            return Ok(None);
        }
        match self.find(Freshness::Recent).await? {
            (site, Some(entry)) if !entry.is_folder => Ok(site.store.read(&site.key, range).await?),
            _ => Ok(None),
        }
    }
}
