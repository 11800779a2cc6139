//! Deleted and overwritten files, for as long as their mount keeps them.
//!
//! Each is `KEPT_FOLDER/STAMP/OLD PATH` at the top of its mount or home. The database has an index of them.

mod adoption;
mod expiry;
mod history;
mod keep;
mod names;
mod rewind;

use std::collections::HashSet;

pub(super) use self::keep::{Keeper, age};
pub(crate) use self::names::is_litter;
pub(super) use self::names::{has_temporary_name, is_backup_of};
pub(crate) use self::rewind::{Rewind, Step};
use super::object::Object;
use super::stamp::{Cause, Stamp};
use super::{Entry, Location, Result, at_second};
use crate::base::path::TreePath;
use crate::base::secret::fingerprint;
use crate::base::time::{MICROS, now_micros, seconds};
use crate::state::DbError;
use crate::state::kept::files::KeptFile;
use crate::state::kept::scopes::{self, KeptScope};
use crate::store::{KEPT_FOLDER, StoreError, child_key};

/// A kept file or folder, and where it was.
#[derive(Clone)]
pub(crate) struct Kept {
    pub(crate) file: KeptFile,
    pub(crate) at: Location,
}

impl Kept {
    /// It never changes, so its id is its ETag.
    pub(crate) fn entry(&self) -> Entry {
        let KeptFile { id, is_folder, size, modified, .. } = &self.file;
        let (name, etag) = (self.at.path().name().unwrap_or_default(), (!is_folder).then(|| id.clone()));
        Entry {
            is_folder: *is_folder,
            ..Entry::file(name, size.unsigned_abs(), Some(at_second(*modified)), etag)
        }
    }

    /// Where its store has it.
    pub(super) async fn object(&self) -> Result<Object, StoreError> {
        self.at.kept_object(&child_key(&self.file.stamp, &self.file.key)).await
    }
}

impl Location {
    /// For how many seconds this mount keeps files, if it does.
    pub(crate) fn keeps_for(&self) -> Option<i64> {
        self.mount().config.keep_deleted.map(|term| seconds(term.0))
    }

    /// Whether a new file here, or new files in a folder here, would be kept if they were deleted.
    pub(crate) fn would_keep(&self, is_folder: bool) -> bool {
        self.keeps_for().is_some() && !has_temporary_name(self.path(), is_folder, 0)
    }

    /// What ended before this microsecond has expired.
    pub(crate) fn kept_since(&self) -> i64 {
        self.keeps_for().map_or(i64::MAX, |term| now_micros() - term * MICROS)
    }

    /// None if the file is of another mount or home.
    pub(crate) fn with_kept(&self, file: KeptFile) -> Option<Kept> {
        let top = Some(self.top()).filter(|top| top.id() == file.scope)?;
        Some(Kept { at: top.join(&TreePath::parse(&file.path).ok()?).ok()?, file })
    }

    async fn kept_scope(&self) -> Result<KeptScope, DbError> {
        let (owner, term) = (self.owner().unwrap_or_default(), self.keeps_for().unwrap_or_default());
        scopes::open(&self.shared().db, self.top().id(), owner, term).await
    }

    async fn kept_object(&self, below: &str) -> Result<Object, StoreError> {
        self.top().at_key(child_key(&child_key(self.top_key(), KEPT_FOLDER), below)).await
    }
}

/// The row of what `stamp` took from `at`, as far as its key tells.
fn row(stamp: &Stamp, at: &Location, is_folder: bool) -> KeptFile {
    let (scope, text, path) = (at.top().id().to_owned(), stamp.to_string(), at.path());
    let id_of = |path: &str, is_folder: bool| {
        fingerprint(format!("{scope} {text} {is_folder} {path}"))[..32].to_owned()
    };
    let room = at
        .mount()
        .naming
        .max_key_bytes()
        .saturating_sub(at.top_key().len() + KEPT_FOLDER.len() + text.len() + 4);
    // Only the index knows such a file's path.
    let key = if path.as_str().len() <= room {
        path.as_str().into()
    } else {
        format!("long-path-{}", &fingerprint(path.as_str())[..32])
    };
    let id = id_of(&key, is_folder);
    let item = match path.names().count() > stamp.depth {
        _ if stamp.cause == Cause::Replaced => String::new(),
        true => {
            row(
                stamp,
                &(stamp.depth..path.names().count()).fold(at.clone(), |at, _| at.parent().unwrap_or(at)),
                true,
            )
            .id
        }
        false => id.clone(),
    };
    let (object, path, modified) = (at.id().into(), path.as_str().into(), stamp.time / MICROS);
    KeptFile {
        id,
        scope,
        object,
        path,
        stamp: text,
        key,
        is_folder,
        modified,
        ended: stamp.time,
        item,
        ..KeptFile::default()
    }
}

/// The rows of the folders from the top of `stamp` down to `at`'s own, but for those that are `seen` already.
fn rows_above(stamp: &Stamp, at: &Location, seen: &mut HashSet<String>) -> Vec<KeptFile> {
    let folders = std::iter::successors(at.parent(), Location::parent);
    let is_new = |folder: &Location| {
        folder.path().names().count() >= stamp.depth.max(1) && seen.insert(folder.id().into())
    };
    let mut rows: Vec<_> = folders.take_while(is_new).map(|folder| row(stamp, &folder, true)).collect();
    rows.reverse();
    rows
}
