//! The names in the Trash. Each holds part of its file's id, so that it never comes to mean another.

use chrono::DateTime;

use crate::state::kept::files::KeptFile;

const ID_DIGITS: usize = 8;
/// Leaves room for what is added, within a file system's 255 bytes.
const MAX_STEM_BYTES: usize = 200;
const MAX_EXTENSION_BYTES: usize = 16;

/// A name and its extension, with the dot.
pub(super) fn split_extension(name: &str) -> (&str, &str) {
    let dot = name.rfind('.').filter(|&dot| dot > 0 && name.len() - dot <= MAX_EXTENSION_BYTES);
    name.split_at(dot.unwrap_or(name.len()))
}

pub(super) fn trash_name(file: &KeptFile) -> String {
    let name = file.path.rsplit('/').next().unwrap_or_default().replace(char::is_control, "_");
    let (stem, extension) = if file.is_folder { (&*name, "") } else { split_extension(&name) };
    let day = DateTime::from_timestamp_micros(file.ended).unwrap_or_default().date_naive();
    format!(
        "{} (deleted {day} {:.ID_DIGITS$}){extension}",
        &stem[..stem.floor_char_boundary(MAX_STEM_BYTES)],
        file.id
    )
}

/// How the id of the file with this name may begin.
pub(super) fn id_starts(name: &str) -> impl Iterator<Item = &str> {
    let digits = name.rmatch_indices(')').filter_map(|(end, _)| name.get(end.checked_sub(ID_DIGITS)?..end));
    digits.filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit())).take(2)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::base::path::check_name;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn every_name_leads_back_to_its_file(path in "([.()a1 é語]|12345678\\)){1,200}", id in "[0-9a-f]{32}", is_folder: bool) {
            let name = trash_name(&KeptFile { path, id: id.clone(), is_folder, ..KeptFile::default() });
            prop_assert!(name.len() <= 255 && check_name(&name).is_ok());
            prop_assert!(id_starts(&name).any(|start| id.starts_with(start)));
        }
    }
}
