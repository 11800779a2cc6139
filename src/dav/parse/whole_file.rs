//! Headers by which a PUT says that its body is not the whole file as it is.
//!
//! Storing such a body would replace the file with something else.

use http::{HeaderMap, StatusCode};

use super::headers::{items, upload_length};
use crate::web::Refusal;

/// Of HTTP, lftp, SabreDAV, ownCloud, tus, the IETF's resumable uploads, and the clouds.
const PARTIAL: [&str; 13] = [
    "content-range",
    "range",
    "request-range",
    "x-content-range",
    "x-update-range",
    "oc-chunked",
    "oc-chunk-offset",
    "upload-offset",
    "upload-incomplete",
    "x-ms-range",
    "x-goog-upload-offset",
    "x-amz-copy-source",
    "x-ms-copy-source",
];
/// Bodies that wrap pieces of a file, or a file and its properties.
const WRAPPERS: [&str; 5] = [
    "multipart/byteranges",
    "message/byterange",
    "application/x-sabredav-partialupdate",
    "application/offset+octet-stream",
    "multipart/msdavextprefixencoded",
];
/// Each with the values that leave the bytes as they are.
const CODINGS: [(&str, &[&str]); 4] = [
    ("content-encoding", &["identity"]),
    ("transfer-encoding", &["chunked", "identity"]),
    ("content-transfer-encoding", &["binary", "8bit", "7bit"]),
    ("x-amz-decoded-content-length", &[]),
];

pub(in crate::dav) fn require_whole_file(headers: &HeaderMap) -> Result<(), Refusal> {
    let values = |name: &str| {
        let parts = |item: String| item.split(';').map(|part| part.trim().to_lowercase()).collect::<Vec<_>>();
        items(headers, name).flat_map(parts).filter(|part| !part.is_empty()).collect::<Vec<_>>()
    };
    let length = upload_length(headers)?;
    let is_other_length = |total: &String| length.is_some_and(|length| total.parse() != Ok(length));
    let partial = PARTIAL.into_iter().find(|name| headers.contains_key(*name)).or_else(|| {
        [
            ("content-type", values("content-type").iter().any(|kind| WRAPPERS.contains(&kind.as_str()))),
            ("upload-complete", values("upload-complete").iter().any(|flag| flag != "?1")),
            ("oc-total-length", values("oc-total-length").iter().any(is_other_length)),
        ]
        .into_iter()
        .find_map(|(name, says_so)| says_so.then_some(name))
    });
    if let Some(name) = partial {
        return Err(Refusal::bad_request(format!(
            "the {name} header asks for a partial PUT; send the whole file"
        )));
    }
    match CODINGS
        .iter()
        .find(|(name, plain)| values(name).iter().any(|coding| !plain.contains(&coding.as_str())))
    {
        Some((name, _)) => {
            let status = if *name == "content-encoding" {
                StatusCode::UNSUPPORTED_MEDIA_TYPE
            } else {
                StatusCode::BAD_REQUEST
            };
            Err(Refusal::new(status, format!("send the file as it is, without the coding in {name}")))
        }
        None => Ok(()),
    }
}
