//! Which files are not worth keeping.

use crate::base::path::TreePath;

/// A user may give such a name to a file of their own, so it counts as temporary only for so long.
const TEMPORARY_SECONDS: i64 = 3600;

/// Whether it is what Finder and Explorer leave in folders.
pub(crate) fn is_litter(name: &str) -> bool {
    name.starts_with("._") || name == ".DS_Store" || name.eq_ignore_ascii_case("Thumbs.db")
}

/// The lock and swap files of Office, LibreOffice, Emacs, Vim, Kate and GNOME.
fn is_an_editors(name: &str) -> bool {
    let is_swap =
        name.starts_with('.') && [".swp", ".swo", ".swx", ".kate-swp"].iter().any(|end| name.ends_with(end));
    is_swap || ["~$", ".~lock.", ".#", ".goutputstream-"].iter().any(|start| name.starts_with(start))
}

/// The folder in which a Mac saves a document, or the backup that it makes.
fn is_a_macs(name: &str) -> bool {
    let random = name.rsplit_once(".sb-").and_then(|(_, rest)| rest.split_once('-'));
    name == ".TemporaryItems" || random.is_some_and(|(first, second)| (first.len(), second.len()) == (8, 6))
}

/// The drafts and backups of a save. Excel's are eight hexadecimal digits.
fn may_be_a_draft(path: &TreePath) -> bool {
    let name = path.name().unwrap_or_default();
    let is_excels = name.len() == 8
        && name.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'A'..=b'F'))
        && name.parse::<u32>().is_err();

    is_excels
        || name == "4913"
        || (name.starts_with('#') && name.ends_with('#'))
        || ["~", ".tmp", ".TMP", "___jb_tmp___", "___jb_old___"].iter().any(|end| name.ends_with(end))
        || path.names().any(is_a_macs)
}

/// `age` is the seconds since the file was written or got this name.
pub(super) fn is_temporary(path: &TreePath, age: i64) -> bool {
    let name = path.name().unwrap_or_default();
    is_litter(name) || is_an_editors(name) || (age < TEMPORARY_SECONDS && may_be_a_draft(path))
}

/// As `is_temporary`. A folder is if every new file in it would be.
pub(in crate::namespace) fn has_temporary_name(path: &TreePath, is_folder: bool, age: i64) -> bool {
    if is_folder { path.names().any(is_a_macs) } else { is_temporary(path, age) }
}

/// Whether it is the empty file that a client writes before the content.
pub(super) fn is_placeholder(size: u64, age: i64) -> bool {
    size == 0 && age < TEMPORARY_SECONDS
}

pub(in crate::namespace) fn is_backup_of(backup: &str, file: &str) -> bool {
    backup.strip_prefix(file) == Some(".bak")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_that_no_user_gives_is_temporary_for_good() {
        let judge = |path: &str| [0, 7200].map(|age| is_temporary(&TreePath::parse(path).unwrap(), age));
        for path in ["a/._b", ".DS_Store", "~$thesis.docx", ".~lock.a.odt#", ".a.txt.swp"] {
            assert_eq!(judge(path), [true, true], "{path}");
        }
        for path in ["~WRL0001.tmp", "a.txt~", "5A3F1000", "a.txt.sb-1a2b3c4d-Xy12Zq/a.txt", "#a#"] {
            assert_eq!(judge(path), [true, false], "{path}");
        }
        for path in ["20261224", "a.tmp/b", "db.bak", "x.sb-3", "a.swp", "tmp"] {
            assert_eq!(judge(path), [false, false], "{path}");
        }
    }
}
