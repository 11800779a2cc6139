//! The files of `static/`, built into the binary.

use http::StatusCode;
use http::header::{CACHE_CONTROL, ETAG, IF_NONE_MATCH, VARY};
use http::request::Parts;

use super::Portal;
use crate::web::{self, Refusal, Response};

#[derive(rust_embed::Embed)]
#[folder = "static"]
struct Assets;

pub(super) fn serve(portal: &Portal, head: &Parts, name: &str) -> Result<Response, Refusal> {
    let file = Assets::get(name).ok_or_else(Refusal::not_found)?;
    let etag = &format!("\"{}\"", hex::encode(file.metadata.sha256_hash()));
    let content_type = match name.rsplit('.').next() {
        Some("html") => web::HTML,
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("js") => "text/javascript; charset=utf-8",
        // Such as an editor's backup.
        _ => return Err(Refusal::not_found()),
    };
    let mut content = file.data.into_owned();
    // Scripts and styles find each other by relative addresses, but a page is shown at several depths.
    if content_type == web::HTML {
        let own = format!("=\"{}/.fedav/", portal.config.load().server.base_path());
        content = String::from_utf8_lossy(&content).replace("=\"/.fedav/", &own).into();
    }
    let mut response = if head.headers.get(IF_NONE_MATCH).is_some_and(|known| known == etag) {
        web::status(StatusCode::NOT_MODIFIED)
    } else {
        web::reply(StatusCode::OK, content_type, content)
    };
    web::set_header(&mut response, ETAG, etag);
    web::set_header(&mut response, CACHE_CONTROL, "no-cache");
    // At the root, a WebDAV client gets something else.
    web::set_header(&mut response, VARY, "Accept, Authorization");
    Ok(response)
}
