//! A place in a mount.

use std::sync::Arc;

use super::{AtLimit, Caller, Entry, Mount, NamespaceError, Result, Shared};
use crate::base::path::TreePath;
use crate::state::access::following::Destination;
use crate::state::objects::MAX_ID_BYTES;
use crate::store::{DRAFT_PREFIX, StoreError, child_key};

/// The top of a mount or a home, as one caller reaches it.
#[derive(Clone)]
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

impl Mount {
    /// `path` below this mount, in `owner`'s home if the mount is per user. No I/O.
    pub(crate) fn locate(
        self: &Arc<Self>,
        caller: &Caller,
        owner: &str,
        path: &TreePath,
    ) -> Result<Location> {
        let key = self.top_key(owner).ok_or(StoreError::Missing)?;
        path.names().try_for_each(|name| self.check_name(name))?;
        let id = child_key(&self.store_id, TreePath::parse(&key)?.nfc().as_str());
        let owner = self.is_per_user().then(|| owner.to_owned());
        let top = Arc::new(Top { mount: self.clone(), caller: caller.clone(), owner, key, id });
        Location::below(&top, path.clone()).within_limit()
    }
}

impl Location {
    fn below(top: &Arc<Top>, path: TreePath) -> Self {
        Self { top: top.clone(), id: child_key(&top.id, path.nfc().as_str()), path }
    }

    fn within_limit(self) -> Result<Self> {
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

    pub(crate) fn child(&self, name: &str) -> Result<Self> {
        self.mount().check_name(name)?;
        Self::below(&self.top, self.path.child(name)?).within_limit()
    }

    pub(crate) fn join(&self, below: &TreePath) -> Result<Self> {
        below.names().try_for_each(|name| self.mount().check_name(name))?;
        Self::below(&self.top, self.path.join(below)?).within_limit()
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

    /// The same place, for a caller whose changes do this at the limit of kept files.
    pub(crate) fn with(self, at_limit: AtLimit) -> Self {
        let top = Top { caller: Caller { at_limit, ..self.caller().clone() }, ..Top::clone(&self.top) };
        Self { top: Arc::new(top), ..self }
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

    pub(super) fn top_entry(&self) -> Entry {
        Entry::folder(self.mount().config.path.name().unwrap_or_default())
    }

    pub(super) fn is_hidden(&self) -> bool {
        self.path.names().any(|name| name.starts_with(DRAFT_PREFIX))
    }
}
