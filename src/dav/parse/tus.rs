//! The headers of tus 1.0.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use http::{HeaderMap, StatusCode};

use super::digests::decode;
use super::headers::{invalid, items, text};
use crate::base::checksum::{Algorithm, Checksum};
use crate::web::{Refusal, Result};

/// The largest object that S3 and Google take.
pub(in crate::dav) const MAX_UPLOAD_BYTES: u64 = 5 << 40;
const MAX_METADATA_BYTES: usize = 8 << 10;

/// `Upload-Length` or `Upload-Offset`.
pub(in crate::dav) fn upload_bytes(headers: &HeaderMap, name: &str) -> Result<u64> {
    let digits = text(headers, name)?.ok_or_else(|| invalid(name, "is missing"))?;
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(invalid(name, "is not a number of bytes"));
    }
    let too_large = || Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "a resumable upload has 5 TiB at most");
    digits.parse().ok().filter(|bytes| *bytes <= MAX_UPLOAD_BYTES).ok_or_else(too_large)
}

/// By key. Values that are not text are left out.
pub(in crate::dav) fn upload_metadata(headers: &HeaderMap) -> Result<BTreeMap<String, String>> {
    const NAME: &str = "Upload-Metadata";
    if headers.get_all(NAME).iter().map(|line| line.len()).sum::<usize>() > MAX_METADATA_BYTES {
        return Err(invalid(NAME, &format!("is over {MAX_METADATA_BYTES} bytes")));
    }
    let mut metadata = BTreeMap::new();
    for item in items(headers, NAME) {
        let (key, value) = item.split_once(' ').unwrap_or((&item, ""));
        let value = BASE64_STANDARD_NO_PAD.decode(value.trim().trim_end_matches('='));
        let value = value.map_err(|_| invalid(NAME, "holds a value that is not base64"))?;
        if String::from_utf8(value).is_ok_and(|value| metadata.insert(key.to_owned(), value).is_some()) {
            return Err(invalid(NAME, "holds a key twice"));
        }
    }
    Ok(metadata)
}

pub(in crate::dav) fn upload_checksum(headers: &HeaderMap) -> Result<Option<Checksum>> {
    const NAME: &str = "Upload-Checksum";
    let Some(field) = text(headers, NAME)? else { return Ok(None) };
    let (name, value) = field.split_once(' ').unwrap_or((field, ""));
    let algorithm =
        Algorithm::named(name).ok_or_else(|| invalid(NAME, "names an algorithm that fedav lacks"))?;
    let value = decode(algorithm, value.trim())
        .ok_or_else(|| invalid(NAME, &format!("holds no {algorithm} checksum")))?;
    Ok(Some((algorithm, value)))
}

#[cfg(test)]
mod tests {
    use base64::prelude::BASE64_STANDARD;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_metadata_is_read_as_it_was_written(
            metadata in prop::collection::btree_map("[!-+.-~]{1,6}", ".{0,12}", 0..5),
            comma in ", ?",
        ) {
            let pairs = metadata.iter().map(|(key, value)| format!("{key} {}", BASE64_STANDARD.encode(value)));
            let field = Vec::from_iter(pairs).join(&comma).parse().unwrap();
            let headers = HeaderMap::from_iter([("upload-metadata".parse().unwrap(), field)]);
            prop_assert_eq!(upload_metadata(&headers).unwrap(), metadata);
        }
    }
}
