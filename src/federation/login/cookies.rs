//! One user's cookies at one site.

use cookie_store::Cookie;
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};
use parking_lot::Mutex;
use url::Url;

const MAX_COOKIES: usize = 50;
const MAX_COOKIE_BYTES: usize = 8 << 10;

/// A plain list: a live session keeps two or three cookies, and there are thousands of sessions.
#[derive(Default)]
pub(crate) struct Jar(Mutex<Vec<Cookie<'static>>>);

impl Jar {
    /// The cookies, for `import` in a later process. They are as secret as a session.
    pub(crate) fn export(&self) -> serde_json::Value {
        serde_json::to_value(&*self.0.lock()).unwrap_or_default()
    }

    /// Anything that `export` did not write counts as no cookies.
    pub(crate) fn import(&self, saved: serde_json::Value) {
        *self.0.lock() = serde_json::from_value(saved).unwrap_or_default();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }

    pub(super) fn store(&self, url: &Url, reply: &HeaderMap) {
        let lines = reply.get_all(SET_COOKIE).iter().filter(|line| line.len() <= MAX_COOKIE_BYTES);
        for cookie in lines.filter_map(|line| Cookie::parse(line.to_str().ok()?.to_owned(), url).ok()) {
            let mut cookies = self.0.lock();
            cookies.retain(|old| {
                !old.is_expired()
                    && (old.name(), &old.domain, &*old.path) != (cookie.name(), &cookie.domain, &*cookie.path)
            });
            if !cookie.is_expired() {
                if cookies.len() == MAX_COOKIES {
                    cookies.remove(0);
                }
                cookies.reserve_exact(1);
                cookies.push(cookie);
            }
        }
    }

    pub(super) fn attach(&self, request: &mut reqwest::Request) {
        let pairs: Vec<String> = (self.0.lock().iter())
            .filter(|cookie| !cookie.is_expired() && cookie.matches(request.url()))
            .map(|cookie| format!("{}={}", cookie.name(), cookie.value()))
            .collect();
        if let Some(mut line) = HeaderValue::try_from(pairs.join("; ")).ok().filter(|line| !line.is_empty()) {
            line.set_sensitive(true);
            request.headers_mut().insert(COOKIE, line);
        }
    }
}
