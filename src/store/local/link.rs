//! Giving many local files a second name. Every call here blocks.

use std::path::Path;

use super::folder::Folder;
use crate::store::{Fence, Member, Result, split_key};

/// Syncs a folder once for each run of its members. Returns those that may not have their new key.
pub(super) fn files(
    root: &Path,
    top: &str,
    files: Vec<(Member, String)>,
    fence: &Fence,
) -> Vec<(Member, String)> {
    let folders = |(member, to): &(Member, String)| {
        (split_key(&member.key(top)).0.to_owned(), split_key(to).0.to_owned())
    };
    let link = |run: &[(Member, String)]| -> Result<()> {
        let (from, to) = folders(&run[0]);
        let (from, to) = (Folder::open(root, &from)?, Folder::open(root, &to)?);
        for (member, key) in run {
            fence.check()?;
            from.link(split_key(&member.key(top)).1, member, &to, split_key(key).1)?;
        }
        to.sync()
    };
    files
        .chunk_by(|first, second| folders(first) == folders(second))
        .filter(|run| link(run).is_err())
        .flatten()
        .cloned()
        .collect()
}
