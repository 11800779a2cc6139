//! What a request says, in its headers and its XML body.

mod bodies;
mod conditions;
mod digests;
mod headers;
#[cfg(test)]
mod tests;
mod tus;
mod whole_file;
mod xml;

pub(super) use bodies::{LockInfo, Update, Wanted};
pub(super) use conditions::{Conditions, IfList, Test};
pub(crate) use digests::declared_checksums;
pub(super) use digests::{announces_checksums, wanted_checksums};
pub(super) use headers::{
    Depth, Reference, Times, accepts_gzip, date, depth, depth_and_root, destination, lock_timeout,
    lock_token, overwrite, path, range_applies, ranges, times, upload_length,
};
pub(super) use tus::{MAX_UPLOAD_BYTES, upload_bytes, upload_checksum, upload_metadata};
pub(super) use whole_file::require_whole_file;
pub(super) use xml::read as xml_text;

/// Feeds the same bytes to every parser here, none of which may panic. What they would store is
/// sent to other users later, so it must be well-formed.
#[cfg(any(test, fuzzing))]
pub(crate) fn exercise_parsers(data: &[u8]) {
    use crate::state::properties::Content;

    if let Ok(value) = http::HeaderValue::from_bytes(data) {
        let names =
            ["if", "if-match", "if-range", "destination", "timeout", "range", "x-oc-mtime", "lock-token"];
        for name in names
            .into_iter()
            .chain(["content-md5", "oc-checksum", "digest", "depth", "accept-encoding"])
            .chain(["upload-length", "upload-metadata", "upload-checksum"])
        {
            let headers = http::HeaderMap::from_iter([(http::HeaderName::from_static(name), value.clone())]);
            let _ = (Conditions::parse(&headers), destination(&headers), lock_timeout(&headers));
            let _ = (ranges(&headers), range_applies(&headers, None, None), times(&headers));
            let _ = (depth_and_root(&headers), accepts_gzip(&headers), upload_bytes(&headers, name));
            let _ = (upload_metadata(&headers), upload_checksum(&headers));
            let _ = (lock_token(&headers), declared_checksums(&headers), wanted_checksums(&headers, name));
        }
    }
    let Ok(Some(text)) = xml::decode(data) else { return };
    let _ = (Wanted::parse(&text), date(&text));
    let mut stored = Vec::from_iter(LockInfo::parse(&text).map(|info| info.owner));
    for Update { name, content } in Update::parse_all(&text).unwrap_or_default() {
        let mut element = String::new();
        super::markup::push_property(&mut element, &name, &content.unwrap_or(Content::Text(String::new())));
        stored.push(element);
    }
    for element in stored {
        let reply = format!("<D:prop xmlns:D=\"DAV:\">{element}</D:prop>");
        assert!(roxmltree::Document::parse(&reply).is_ok(), "{reply}");
    }
}
