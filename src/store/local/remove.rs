//! Deleting many members of a local tree. Every call here blocks.

use std::path::Path;

use super::folder::Folder;
use crate::store::{Fence, Member, StoreError, split_key};

/// Removes each in turn, and syncs a folder once for each run of its members. Returns those that stayed.
pub(super) fn members(
    root: &Path,
    top: &str,
    members: Vec<Member>,
    fence: &Fence,
) -> Vec<(Member, StoreError)> {
    let keyed: Vec<_> = members.into_iter().map(|member| (member.key(top), member)).collect();
    let mut failures = Vec::new();
    for run in keyed.chunk_by(|(first, _), (second, _)| split_key(first).0 == split_key(second).0) {
        let folder = Folder::open(root, split_key(&run[0].0).0);
        let folder = folder.as_ref().map_err(StoreError::clone);
        let removed: Vec<_> =
            run.iter().map(|(key, member)| folder.clone()?.remove(split_key(key).1, member, fence)).collect();
        let synced = folder.and_then(Folder::sync);
        for ((_, member), removed) in run.iter().zip(removed) {
            let outcome = removed.and(synced.clone()).or_else(StoreError::unless_missing);
            failures.extend(outcome.err().map(|error| (member.clone(), error)));
        }
    }
    failures
}
