//! GET and HEAD of a kept file.

use http::header::{ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, LAST_MODIFIED};
use http::{Method, StatusCode};

use crate::dav::call::Call;
use crate::dav::methods::get::{served_type, unsatisfiable};
use crate::dav::{parse, reply};
use crate::namespace::{Kept, at_second};
use crate::web::{self, Response, Result};

pub(super) async fn download(call: &Call, kept: &Kept) -> Result<Response> {
    let (entry, mut response) = (kept.entry(), Response::default());
    let mut length = entry.size;
    if call.method() == Method::GET {
        let ranges = parse::ranges(call.headers());
        let range = ranges.first().copied().filter(|_| {
            ranges.len() == 1 && parse::range_applies(call.headers(), entry.etag.as_deref(), entry.modified)
        });
        if range.is_some_and(|range| range.within(entry.size).is_err()) {
            return Ok(unsatisfiable(&entry));
        }
        let download = kept.read(range).await?;
        let bytes = download.range;
        (response, length) = (Response::new(web::streamed(download.body)), bytes.end - bytes.start);
        if range.is_some() {
            *response.status_mut() = StatusCode::PARTIAL_CONTENT;
            web::set_header(
                &mut response,
                CONTENT_RANGE,
                format!("bytes {}-{}/{}", bytes.start, bytes.end - 1, entry.size),
            );
        }
    }
    web::set_header(&mut response, CONTENT_LENGTH, length);
    web::set_header(&mut response, CONTENT_TYPE, served_type(&entry.name));
    web::set_header(&mut response, LAST_MODIFIED, httpdate::fmt_http_date(at_second(kept.file.modified)));
    web::set_header(&mut response, ACCEPT_RANGES, "bytes");
    Ok(reply::with_etag(response, &entry))
}
