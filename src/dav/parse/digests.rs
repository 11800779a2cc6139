//! The checksums that a client declares or asks for: `Content-MD5`, `OC-Checksum`, RFC 3230 and RFC 9530.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use http::HeaderMap;

use super::headers::{invalid, items};
use crate::base::checksum::{Algorithm, Checksum};
use crate::web::Result;

/// Each with what stands between an algorithm and its value. As fedav takes no content coding and no
/// part of a file, the content and the representation are one.
const DECLARING: [(&str, char); 5] = [
    ("Content-MD5", '='),
    ("OC-Checksum", ':'),
    ("Digest", '='),
    ("Content-Digest", '='),
    ("Repr-Digest", '='),
];

/// Each with the name of its field. Those of unknown algorithms are left out, as the RFCs allow.
pub(crate) fn declared_checksums(fields: &HeaderMap) -> Result<Vec<(&'static str, Checksum)>> {
    let is_token = |name: &str| name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.*".contains(c));
    let mut declared = Vec::new();
    for (field, separator) in DECLARING {
        for item in items(fields, field) {
            let item = if field == "Content-MD5" { format!("md5={item}") } else { item };
            for one in item.split(|c| c == ' ' && separator == ':').filter(|one| !one.is_empty()) {
                let (name, value) = one
                    .split_once(separator)
                    .filter(|(name, _)| is_token(name.trim()))
                    .ok_or_else(|| invalid(field, "names no algorithm and value"))?;
                let Some(algorithm) = Algorithm::named(name) else { continue };
                let value = decode(algorithm, value.split(';').next().unwrap_or_default().trim());
                let value = value.ok_or_else(|| invalid(field, &format!("holds no {algorithm} checksum")))?;
                declared.push((field, (algorithm, value)));
            }
        }
    }
    Ok(declared)
}

/// Whether checksums are to come after the body.
pub(in crate::dav) fn announces_checksums(headers: &HeaderMap) -> bool {
    items(headers, "Trailer").any(|name| DECLARING.iter().any(|(field, _)| name.eq_ignore_ascii_case(field)))
}

/// Clients mix up hexadecimal and base64, which the length tells apart. Some drop a number's leading zeros.
pub(super) fn decode(algorithm: Algorithm, text: &str) -> Option<Vec<u8>> {
    let length = algorithm.length();
    let number =
        || u32::from_str_radix(text, 16).ok().filter(|_| length == 4).map(|it| it.to_be_bytes().into());
    let base64 = || BASE64_STANDARD_NO_PAD.decode(text.trim_matches([':', '"']).trim_end_matches('=')).ok();
    let fits = |bytes: &Vec<u8>| bytes.len() == length;
    hex::decode(text).ok().filter(fits).or_else(number).or_else(base64).filter(fits)
}

/// The offered algorithms that a field asks for, the most wanted first.
pub(in crate::dav) fn wanted_checksums(headers: &HeaderMap, field: &str) -> Vec<Algorithm> {
    let read = |item: String| {
        let (name, rest) = item.split_once([';', '=']).unwrap_or((&item, "1"));
        let weight: f32 = rest.rsplit('=').next()?.trim().parse().ok().filter(|weight| *weight > 0.0)?;
        Some((Algorithm::named(name).filter(|it| Algorithm::OFFERED.contains(it))?, weight))
    };
    let mut wanted: Vec<_> = items(headers, field).filter_map(read).collect();
    wanted.sort_by(|first, second| second.1.total_cmp(&first.1));
    wanted.into_iter().map(|(algorithm, _)| algorithm).collect()
}

#[cfg(test)]
mod tests {
    use base64::prelude::BASE64_STANDARD;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn field(name: &'static str, value: &str) -> HeaderMap {
        HeaderMap::from_iter([(name.parse().unwrap(), value.parse().unwrap())])
    }

    #[test]
    fn wishes_come_in_the_order_of_their_weights() {
        use Algorithm::*;
        for (wish, expected) in [
            ("ADLER32", vec![Adler32]),
            ("MD5;q=0.3, sha ; q=1, unixsum, sha-256;q=0", vec![Sha1, Md5]),
            ("sha-512=10, md5=1, sha-256=3, adler=0", vec![Sha256, Md5]),
            ("md5;q=NaN, =, ;", vec![]),
        ] {
            assert_eq!(wanted_checksums(&field("want", wish), "want"), expected, "{wish}");
        }
    }

    #[test]
    fn a_number_may_lack_its_leading_zeros() {
        let declared = declared_checksums(&field("digest", "adler32=1f")).unwrap();
        assert_eq!(declared, [("Digest", (Algorithm::Adler32, vec![0, 0, 0, 0x1f]))]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_value_is_read_in_each_spelling_and_none_that_is_too_long(
            algorithm in prop::sample::select(&Algorithm::VERIFIED),
            bytes in prop::collection::vec(1_u8.., 65),
        ) {
            for value in [&bytes[..algorithm.length()], &bytes[..=algorithm.length()]] {
                let (hex, base64) = (hex::encode(value), BASE64_STANDARD.encode(value));
                for (name, text) in [
                    ("oc-checksum", format!("SHA3-256:00 {algorithm}:{}", hex.to_uppercase())),
                    ("digest", format!("unixsum=1, {algorithm}={base64}")),
                    ("digest", format!("{algorithm}={hex}")),
                    ("repr-digest", format!("{algorithm}=:{base64}:;a=b")),
                ] {
                    let read = declared_checksums(&field(name, &text)).ok().map(|mut all| all.remove(0).1);
                    prop_assert_eq!(read, (value.len() == algorithm.length()).then(|| (algorithm, value.into())));
                }
            }
        }
    }
}
