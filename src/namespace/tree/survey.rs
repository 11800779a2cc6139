//! Reading a tree before an operation acts on it.

use futures::{StreamExt, TryStreamExt, stream};
use unicode_normalization::UnicodeNormalization;

use super::manifest::Manifest;
use crate::base::path::{MAX_DEPTH, MAX_PATH_BYTES};
use crate::namespace::object::Object;
use crate::namespace::task::Shape;
use crate::namespace::{Entry, NamespaceError};
use crate::state::objects::MAX_ID_BYTES;
use crate::store::{DRAFT_PREFIX, Layout, Member, MemberKind, Pages, StoreError};

const MAX_MEMBERS: usize = 10_000_000;
/// A tree of up to one page of a bucket's listing is not listed a second time.
const MAX_KEPT_MEMBERS: usize = 1000;

/// The file at an object, or all that is in its folder. A real folder is its own first member.
pub(super) fn members(object: &Object, shape: Shape) -> Pages<Member> {
    let (store, key) = (object.store.clone(), object.key.clone());
    let below = (shape == Shape::Folder).then(|| store.clone().walk(key.clone()));
    let kind = match shape {
        Shape::File => Some(MemberKind::File),
        Shape::Folder if store.layout() == Layout::Folders => Some(MemberKind::Folder),
        _ => None,
    };
    let top = stream::iter(kind).then(move |kind| {
        let (store, key) = (store.clone(), key.clone());
        async move { Ok(Vec::from_iter(store.member(&key).await?.filter(|top| top.kind == kind))) }
    });
    // The tails of uploads stay where their uploads look for them, and kept files in their mount.
    let is_top = object.at.path().is_root();
    let goes_along = move |member: &Member| !(member.is_resumable() || (is_top && member.is_kept()));
    let without_tails = move |page: Vec<Member>| page.into_iter().filter(goes_along).collect();
    top.chain(stream::iter(below).flatten().map_ok(without_tails)).boxed()
}

/// In a bucket, a file can have the name of a folder, as after half a COPY of one onto the other. Both are replaced.
pub(super) fn replaced_members(object: &Object, shape: Shape) -> Pages<Member> {
    let has_twin = shape == Shape::Folder && object.store.layout() == Layout::Flat;
    members(object, if has_twin { Shape::File } else { Shape::Nothing }).chain(members(object, shape)).boxed()
}

/// Whether it is what other work has hidden, and so is not to be copied.
pub(super) fn is_draft(object: &Object, member: &Member) -> bool {
    object.store.layout() == Layout::Folders
        && member.suffix.split('/').any(|name| name.starts_with(DRAFT_PREFIX))
}

/// What the operation does with a tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Deleted,
    Copied,
    Replaced,
}

/// How far a tree reaches below its top, or how far it may.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    bytes: usize,
    depth: usize,
}

impl Extent {
    /// What the limits on paths, ids and keys leave below an object.
    pub(super) fn below(object: &Object) -> Self {
        let (at, mount) = (&object.at, object.at.mount());
        let path = [&mount.config.path, at.path()];
        let limits = [
            (MAX_PATH_BYTES, path.iter().map(|part| part.as_str().len()).sum::<usize>() + 1),
            (MAX_ID_BYTES, at.id().len()),
            (mount.naming.max_key_bytes(), object.key.len()),
        ];
        Self {
            bytes: limits.into_iter().map(|(most, used)| most.saturating_sub(used)).min().unwrap_or(0),
            depth: MAX_DEPTH.saturating_sub(path.iter().map(|part| part.names().count()).sum()),
        }
    }

    pub(super) fn exceeds(self, other: Self) -> bool {
        self.bytes > other.bytes || self.depth > other.depth
    }

    /// Another tool's tree may be past a limit already. It can be moved, but no further past it.
    pub(super) fn require_room(self, source: &Object, target: &Object) -> Result<(), NamespaceError> {
        let (had, has) = (Self::below(source), Self::below(target));
        let reason = if self.depth.min(had.depth) > has.depth {
            format!("some members would lie more than {MAX_DEPTH} folders deep")
        } else if self.bytes.min(had.bytes) > has.bytes {
            format!("some members' paths would be {} bytes too long", self.bytes - has.bytes)
        } else {
            return Ok(());
        };
        Err(NamespaceError::TooLong(reason))
    }
}

#[derive(Default)]
pub(super) struct Survey {
    pub(super) manifest: Manifest,
    /// All members, if they are few.
    pub(super) listed: Option<Vec<Member>>,
    pub(super) size: u64,
    pub(super) extent: Extent,
    pub(super) has_closed_folder: bool,
}

impl Survey {
    /// `entry` is what has just been found at the object.
    pub(super) async fn of(object: &Object, entry: Option<&Entry>, role: Role) -> Result<Self, StoreError> {
        let mut pages = match entry {
            Some(file) if !file.is_folder => stream::iter([Ok(vec![Member::top(file.clone())])]).boxed(),
            _ if role == Role::Replaced => replaced_members(object, Shape::of(entry)),
            _ => members(object, Shape::of(entry)),
        };
        let mut survey = Self { listed: Some(Vec::new()), ..Self::default() };
        while let Some(page) = pages.try_next().await? {
            page.iter()
                .filter(|member| role != Role::Copied || !is_draft(object, member))
                .for_each(|member| survey.add(member));
            if survey.manifest.members() > MAX_MEMBERS {
                let reason = format!(
                    "one request acts on at most {MAX_MEMBERS} files and folders; take them in parts"
                );
                return Err(StoreError::Closed(reason));
            }
            survey.listed =
                survey.listed.take().filter(|listed| listed.len() + page.len() <= MAX_KEPT_MEMBERS);
            survey.listed.iter_mut().for_each(|listed| listed.extend_from_slice(&page));
        }
        Ok(survey)
    }

    fn add(&mut self, member: &Member) {
        self.manifest.insert(member);
        self.size = self.size.saturating_add(member.size);
        self.has_closed_folder |= member.kind == MemberKind::Closed;
        let composed = member.suffix.nfc().map(char::len_utf8).sum();
        self.extent.bytes = self.extent.bytes.max(member.suffix.len()).max(composed);
        self.extent.depth = self.extent.depth.max(member.without_marker_slash().matches('/').count());
    }
}

/// The size of the files at `target` that have a name in `source`.
pub(super) async fn size_in_common(target: &Object, source: &Manifest) -> Result<u64, StoreError> {
    let add = async |size: u64, page: Vec<Member>| {
        Ok(page
            .iter()
            .filter(|member| source.has_name(member))
            .fold(size, |size, file| size.saturating_add(file.size)))
    };
    members(target, Shape::Folder).try_fold(0, add).await
}
