//! The XML of replies. It is written as text, because a listing may hold 100,000 entries.

mod live;
mod properties;

use std::ops::Range;

use http::header::{ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, LAST_MODIFIED};
use http::{HeaderValue, StatusCode};
use percent_encoding::utf8_percent_encode;

pub(super) use self::live::{Described, FEDAV, OWNCLOUD, content_type, is_protected};
pub(super) use self::properties::{Columns, WIN32_CREATED, WIN32_MODIFIED};
use super::markup::push_escaped;
use crate::base::path::{IN_COMPONENT, TreePath};
use crate::namespace::{Entry, Location};
use crate::state::locks::Lock;
use crate::state::objects;
use crate::web::{self, Response};

pub(super) const XML: &str = "application/xml; charset=utf-8";
pub(super) const MULTISTATUS_START: &str =
    "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<D:multistatus xmlns:D=\"DAV:\">\n";
pub(super) const MULTISTATUS_END: &str = "</D:multistatus>\n";

pub(super) fn multistatus(responses: &str) -> Response {
    web::reply(StatusCode::MULTI_STATUS, XML, [MULTISTATUS_START, responses, MULTISTATUS_END].concat())
}

pub(super) fn with_etag(mut response: Response, entry: &Entry) -> Response {
    if let Some(etag) = &entry.etag {
        web::set_header(&mut response, http::header::ETAG, format!("\"{etag}\""));
    }
    response
}

/// The head of a reply with a whole file, or with these bytes of it.
pub(super) fn file_head(file: &Entry, part: Option<&Range<u64>>) -> Response {
    let mut response = web::status(if part.is_some() { StatusCode::PARTIAL_CONTENT } else { StatusCode::OK });
    response.headers_mut().reserve(12);
    web::set_header(&mut response, ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    web::set_header(&mut response, CONTENT_LENGTH, part.map_or(file.size, |part| part.end - part.start));
    if let Some(Range { start, end }) = part {
        web::set_header(&mut response, CONTENT_RANGE, format!("bytes {start}-{}/{}", end - 1, file.size));
    }
    if let Some(modified) = file.modified {
        web::set_header(&mut response, LAST_MODIFIED, httpdate::fmt_http_date(modified));
    }
    with_etag(response, file)
}

/// Makes a browser save the body under this name.
pub(super) fn as_attachment(response: &mut Response, name: &str) {
    let value = format!("attachment; filename*=UTF-8''{}", utf8_percent_encode(name, IN_COMPONENT));
    web::set_header(response, http::header::CONTENT_DISPOSITION, value);
}

pub(super) fn href(base: &TreePath, path: &TreePath, is_folder: bool) -> String {
    let mut href = path.to_url();
    if !base.is_root() {
        href.insert_str(0, &base.to_url());
    }
    if is_folder && !path.is_root() {
        href.push('/');
    }
    href
}

/// Where a lock that covers `location` begins, in the terms of the path that led there.
/// The path by which it was taken may hold names that this user must not see.
pub(super) fn lock_root(lock: &Lock, path: &TreePath, location: &Location) -> TreePath {
    let steps_up = objects::lineage(location.id()).take_while(|object| *object != lock.object);
    steps_up.zip(location.path().names()).fold(path.clone(), |root, _| root.parent().unwrap_or(root))
}

pub(super) fn push_response(xml: &mut String, href: &str, content: impl FnOnce(&mut String)) {
    xml.extend(["<D:response><D:href>", href, "</D:href>"]);
    content(xml);
    xml.push_str("</D:response>\n");
}

pub(super) fn push_propstat(
    xml: &mut String,
    status: StatusCode,
    reason: &str,
    properties: impl FnOnce(&mut String),
) {
    xml.push_str("<D:propstat><D:prop>");
    properties(xml);
    xml.push_str("</D:prop>");
    push_status(xml, status, reason);
    xml.push_str("</D:propstat>");
}

pub(super) fn push_status(xml: &mut String, status: StatusCode, reason: &str) {
    xml.extend([
        "<D:status>HTTP/1.1 ",
        status.as_str(),
        " ",
        status.canonical_reason().unwrap_or(""),
        "</D:status>",
    ]);
    if !reason.is_empty() {
        xml.push_str("<D:responsedescription>");
        push_escaped(xml, reason);
        xml.push_str("</D:responsedescription>");
    }
}
