//! Lets the pages of listed origins use WebDAV, with credentials that they send themselves.

use http::header::{self, COOKIE, ORIGIN, VARY};
use http::request::Parts;
use http::{HeaderValue, Method};

use crate::config::Config;
use crate::web::{self, Response};

const PREFLIGHT_SECONDS: u32 = 7200;

pub(super) struct CrossOrigin {
    origin: HeaderValue,
    /// What a preflight asks for.
    method: Option<HeaderValue>,
    headers: Option<HeaderValue>,
}

impl CrossOrigin {
    /// None unless a listed origin sent the request, which then loses the portal's cookie.
    pub(super) fn admit(config: &Config, head: &mut Parts) -> Option<Self> {
        let is_listed = |origin: &&HeaderValue| {
            config.webdav.cors_origins.iter().any(|listed| listed == *origin)
                && **origin != config.server.public_origin()
        };
        let origin = head.headers.get(ORIGIN).filter(is_listed)?.clone();
        head.headers.remove(COOKIE);
        let asked = |name| head.headers.get(name).filter(|_| head.method == Method::OPTIONS).cloned();
        let (method, headers) =
            (asked(header::ACCESS_CONTROL_REQUEST_METHOD), asked(header::ACCESS_CONTROL_REQUEST_HEADERS));
        Some(Self { origin, method, headers })
    }

    /// It never allows credentials, so a browser sends neither cookies nor a password that it remembers.
    pub(super) fn allow(self, response: &mut Response) {
        web::set_header(response, header::ACCESS_CONTROL_ALLOW_ORIGIN, self.origin);
        web::set_header(response, header::ACCESS_CONTROL_EXPOSE_HEADERS, "*");
        response.headers_mut().append(VARY, HeaderValue::from_static("Origin"));
        if let Some(method) = self.method {
            web::set_header(response, header::ACCESS_CONTROL_ALLOW_METHODS, method);
            web::set_header(response, header::ACCESS_CONTROL_MAX_AGE, PREFLIGHT_SECONDS);
        }
        if let Some(headers) = self.headers {
            web::set_header(response, header::ACCESS_CONTROL_ALLOW_HEADERS, headers);
        }
    }
}
