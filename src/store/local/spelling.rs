//! A name on a local disk and in a key are the same bytes, or they are not the same name.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use cap_std::fs::{Dir, MetadataExt};
use moka::sync::Cache;

type Names = Arc<HashSet<OsString>>;

/// By device and inode. Without it, each look-up where case is ignored would read its whole folder.
static LISTED: LazyLock<Cache<(u64, u64), Names>> = LazyLock::new(|| {
    let size = |_: &_, names: &Names| u32::try_from(names.len() + 1).unwrap_or(u32::MAX);
    Cache::builder().weigher(size).max_capacity(500_000).time_to_live(Duration::from_secs(3)).build()
});

/// In a key, a byte that is not UTF-8 is a NUL and two hexadecimal digits. No path can hold that.
pub(super) fn in_key(name: OsString) -> String {
    name.into_string().unwrap_or_else(|name| {
        let escaped = |bytes: &[u8]| bytes.iter().map(|byte| format!("\0{byte:02x}")).collect::<String>();
        name.as_bytes()
            .utf8_chunks()
            .map(|chunk| chunk.valid().to_owned() + &escaped(chunk.invalid()))
            .collect()
    })
}

pub(super) fn on_disk(name: &str) -> Cow<'_, OsStr> {
    let Some((start, rest)) = name.split_once('\0') else { return OsStr::new(name).into() };
    let mut bytes = start.as_bytes().to_vec();
    for (digits, text) in rest.split('\0').filter_map(|piece| piece.split_at_checked(2)) {
        bytes.extend(u8::from_str_radix(digits, 16).into_iter().chain(text.bytes()));
    }
    OsString::from_vec(bytes).into()
}

/// Whether `folder`, which has just answered to `name`, has a member spelled just so.
pub(super) fn is_exact(folder: &Dir, name: &str) -> io::Result<bool> {
    let is_absent = |error: io::Error| error.kind() == io::ErrorKind::NotFound;
    if look_alike(name).is_none_or(|other| folder.symlink_metadata(on_disk(&other)).is_err_and(is_absent)) {
        return Ok(true);
    }
    let (id, name) = (folder_id(folder)?, on_disk(name));
    if LISTED.get(&id).is_some_and(|names| names.contains(&*name)) {
        return Ok(true);
    }
    let names = folder.entries()?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<HashSet<_>>>()?;
    let is_exact = names.contains(&*name);
    LISTED.insert(id, Arc::new(names));
    Ok(is_exact)
}

/// To be called when a folder has gained a member, which may be another spelling of one that it lost.
pub(super) fn forget(folder: &Dir) {
    if let Ok(id) = folder_id(folder) {
        LISTED.invalidate(&id);
    }
}

fn folder_id(folder: &Dir) -> io::Result<(u64, u64)> {
    folder.dir_metadata().map(|metadata| (metadata.dev(), metadata.ino()))
}

/// A name that leads to the same member where case is ignored, or where Windows' rules drop a final dot.
pub(super) fn look_alike(name: &str) -> Option<String> {
    if name.is_ascii() && !name.contains(|c: char| c.is_ascii_alphabetic()) && !name.ends_with(['.', ' ']) {
        return None;
    }
    let spellings: [fn(&str) -> String; 5] = [
        str::to_ascii_uppercase,
        str::to_ascii_lowercase,
        str::to_lowercase,
        // Not every file system takes a longer capital, such as SS, for the same letter.
        |name| {
            name.chars()
                .map(|c| {
                    if c.to_uppercase().len() == 1 { c.to_uppercase().next() } else { None }.unwrap_or(c)
                })
                .collect()
        },
        |name| name.trim_end_matches(['.', ' ']).to_owned(),
    ];
    spellings.iter().map(|spell| spell(name)).find(|other| other != name && !other.is_empty())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn every_name_with_a_case_or_a_final_dot_has_a_look_alike() {
        for (name, other) in [("hr", "HR"), ("HR", "hr"), ("Ä", "ä"), ("äß", "Äß"), ("12. ", "12")] {
            assert_eq!(look_alike(name).as_deref(), Some(other));
        }
        assert_eq!(look_alike("2026-12"), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_name_on_a_disk_survives_a_key(bytes in prop::collection::vec(1..=255_u8, 1..12)) {
            let name = OsString::from_vec(bytes);
            let key = in_key(name.clone());
            prop_assert_eq!(&*on_disk(&key), &*name);
        }
    }
}
