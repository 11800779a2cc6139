//! What one run of an operation has done and failed to do.

use std::collections::HashSet;

use aws_lc_rs::digest::{SHA256, digest};

use crate::base::path::TreePath;
use crate::base::web::Refusal;
use crate::store::{Member, MemberKind, StoreError};

/// More failures than this are not listed one by one.
const MAX_LISTED_FAILURES: usize = 1000;
/// A store that has failed this often, after the transport's own repeats, is taken to be away.
const MAX_TRANSIENT_FAILURES: usize = 8;

#[derive(Default)]
pub(super) struct Progress {
    pub(super) changed_something: bool,
    /// The old target may be under a hidden name.
    pub(super) is_mid_swap: bool,
    failures: Vec<(String, StoreError)>,
    failed: Members,
    transient: usize,
}

impl Progress {
    /// An error if it is time to stop.
    pub(super) fn fail(&mut self, member: &Member, error: StoreError) -> Result<(), StoreError> {
        self.transient += usize::from(error.is_transient());
        if self.transient >= MAX_TRANSIENT_FAILURES {
            return Err(error);
        }
        if self.failed.insert_name(member) && self.failures.len() < MAX_LISTED_FAILURES {
            self.failures.push((member.suffix.clone(), error));
        }
        Ok(())
    }

    /// Records why the whole run stopped.
    pub(super) fn stop(&mut self, error: StoreError) {
        self.transient += usize::from(error.is_transient());
        self.failures.push((String::new(), error));
    }

    pub(super) fn is_clean(&self) -> bool {
        self.failures.is_empty()
    }

    pub(super) fn may_go_better_later(&self) -> bool {
        self.transient > 0
    }

    /// A failure of a single file, or of a run that changed nothing, is the operation's own.
    pub(super) fn report(mut self, is_folder: bool) -> Result<Vec<(TreePath, Refusal)>, StoreError> {
        if !(is_folder && self.changed_something)
            && let Some((_, error)) = self.failures.pop()
        {
            return Err(error);
        }
        Ok(self.failures.into_iter().map(|(suffix, error)| (nearest_path(&suffix), error.into())).collect())
    }
}

/// As much of a key as a path can hold.
fn nearest_path(suffix: &str) -> TreePath {
    let mut names = suffix.split('/').skip(1);
    names
        .try_fold(TreePath::root(), |path, name| path.child(name).map_err(|_| path))
        .unwrap_or_else(|path| path)
}

/// A set that takes 16 bytes a member, however long its key.
#[derive(Default)]
pub(super) struct Members(HashSet<[u8; 16]>);

impl Members {
    pub(super) fn insert_name(&mut self, member: &Member) -> bool {
        self.0.insert(fingerprint(member, None))
    }

    pub(super) fn has_name(&self, member: &Member) -> bool {
        self.0.contains(&fingerprint(member, None))
    }

    pub(super) fn insert_version(&mut self, member: &Member) {
        self.0.insert(fingerprint(member, member.etag.as_deref()));
    }

    pub(super) fn has_version(&self, member: &Member) -> bool {
        self.0.contains(&fingerprint(member, member.etag.as_deref()))
    }
}

fn fingerprint(member: &Member, etag: Option<&str>) -> [u8; 16] {
    let text = match member.kind {
        MemberKind::Folder => format!("folder\0{}", member.without_marker_slash()),
        _ => format!("file\0{}\0{}", etag.unwrap_or_default(), member.suffix),
    };
    let hash = digest(&SHA256, text.as_bytes());
    hash.as_ref().first_chunk().copied().unwrap_or_default()
}
