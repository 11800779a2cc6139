//! Requests, replies and refusals, as every front end sees them.

mod errors;
mod refusal;

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use bytes::Bytes;
use cookie::Cookie;
use futures::{Stream, TryStreamExt};
use http::header::{CONTENT_TYPE, COOKIE, IntoHeaderName, LOCATION};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use http_body::{Body as _, Frame};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};

pub(crate) use self::refusal::{Refusal, Result};

/// A request's body fails with `ErrorKind::TimedOut` when its sender is too slow.
/// A reply's body that fails breaks the connection, so it is never taken for complete.
pub(crate) type Body = UnsyncBoxBody<Bytes, io::Error>;
pub(crate) type Request = http::Request<Body>;
pub(crate) type Response = http::Response<Body>;

pub(crate) const HTML: &str = "text/html; charset=utf-8";
pub(crate) const TEXT: &str = "text/plain; charset=utf-8";

/// Who sent a request, after trusted proxies are accounted for. Every request has it as an extension.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ClientAddress(pub(crate) IpAddr);

impl ClientAddress {
    pub(crate) fn of(head: &Parts) -> Self {
        head.extensions.get().copied().unwrap_or(Self(Ipv4Addr::UNSPECIFIED.into()))
    }
}

/// Tells a change whether its client has gone, and so will not hear the reply. Each has it as an extension.
#[derive(Clone, Default)]
pub(crate) struct HungUp(pub(crate) tokio_util::sync::CancellationToken);

/// A reply has it as an extension if its request stored a file under another path than its own.
#[derive(Clone)]
pub(crate) struct Stored(pub(crate) String);

pub(crate) fn only_reads(method: &Method) -> bool {
    method.is_safe() || method == "PROPFIND"
}

pub(crate) fn header_text<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    head.headers.get(name)?.to_str().ok()
}

/// The value of a request's cookie, unless it is empty.
pub(crate) fn cookie(headers: &HeaderMap, name: &str) -> Option<String> {
    let lines = headers.get_all(COOKIE).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
    let mut cookies = lines.flat_map(Cookie::split_parse).flatten();
    cookies
        .find(|cookie| cookie.name() == name && !cookie.value().is_empty())
        .map(|cookie| cookie.value().to_owned())
}

/// A field of a query or a form.
pub(crate) fn form_field(form: &[u8], name: &str) -> Result<String> {
    let found = url::form_urlencoded::parse(form).find(|(key, _)| key == name);
    found
        .map(|(_, value)| value.into_owned())
        .ok_or_else(|| Refusal::bad_request(format!("{name} is missing")))
}

pub(crate) fn query_field(head: &Parts, name: &str) -> Result<String> {
    form_field(head.uri.query().unwrap_or_default().as_bytes(), name)
}

pub(crate) fn full(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(|never| match never {}).boxed_unsync()
}

pub(crate) fn streamed(chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Body {
    StreamBody::new(chunks.map_ok(Frame::data)).boxed_unsync()
}

/// A reply without a body.
pub(crate) fn status(status: StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

pub(crate) fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(full(body));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// Leaves out a value that no header can hold.
pub(crate) fn set_header(
    response: &mut Response,
    name: impl IntoHeaderName,
    value: impl TryInto<HeaderValue>,
) {
    if let Ok(value) = value.try_into() {
        response.headers_mut().insert(name, value);
    }
}

pub(crate) fn json(value: &impl serde::Serialize) -> Response {
    reply(StatusCode::OK, "application/json", format!("{}\n", serde_json::json!(value)))
}

/// Reads a whole body of at most `limit` bytes.
pub(crate) async fn read_body(mut body: Body, limit: usize) -> Result<Bytes> {
    let too_large =
        || Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the request body is over {limit} bytes"));
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    while let Some(frame) = body.frame().await {
        if let Some(chunk) = frame.map_err(|error| Refusal::broken_body(&error))?.data_ref() {
            if bytes.len() + chunk.len() > limit {
                return Err(too_large());
            }
            bytes.extend_from_slice(chunk);
        }
    }
    Ok(bytes.into())
}

pub(crate) fn see_other(path: &str) -> Response {
    let mut response = status(StatusCode::SEE_OTHER);
    set_header(&mut response, LOCATION, path);
    response
}
