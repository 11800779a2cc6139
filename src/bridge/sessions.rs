//! Single sign-on sessions, in memory, and the cookies that go with them.

use std::time::{Duration, SystemTime};

use aws_lc_rs::constant_time::verify_slices_are_equal;
use cookie::{Cookie, SameSite};
use http::{HeaderMap, HeaderValue};
use moka::Expiry;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::base::secret::random_token;
use crate::web;

const MAX_SESSIONS: u64 = 100_000;

#[derive(Clone)]
pub(super) struct Session {
    pub(super) user: String,
    /// The name by which the directory found the user.
    pub(super) typed: String,
    pub(super) started: SystemTime,
    pub(super) lifetime: Duration,
}

struct OwnLifetime;

impl Expiry<String, Session> for OwnLifetime {
    fn expire_after_create(&self, _: &String, session: &Session, _: std::time::Instant) -> Option<Duration> {
        Some(session.lifetime)
    }
}

pub(super) struct Sessions {
    by_token: Cache<String, Session>,
    session_cookie: String,
    form_cookie: String,
    secure: bool,
}

impl Sessions {
    pub(super) fn new(origin: &str) -> Self {
        let secure = origin.starts_with("https:");
        let prefix = if secure { "__Host-" } else { "" };
        // Browsers share cookies among the ports of a host, and the demo runs two bridges on one.
        let port = url::Url::parse(origin).ok().and_then(|url| url.port_or_known_default()).unwrap_or(0);
        Self {
            by_token: Cache::builder()
                .max_capacity(MAX_SESSIONS)
                .eviction_policy(EvictionPolicy::lru())
                .expire_after(OwnLifetime)
                .build(),
            session_cookie: format!("{prefix}bridge-{port}-session"),
            form_cookie: format!("{prefix}bridge-{port}-form"),
            secure,
        }
    }

    pub(super) fn start(
        &self,
        user: &str,
        typed: String,
        lifetime: Duration,
    ) -> (Session, Option<HeaderValue>) {
        let session = Session { user: user.to_owned(), typed, started: SystemTime::now(), lifetime };
        let token = random_token();
        // A service provider may send its request by POST, from its own site.
        let same_site = if self.secure { SameSite::None } else { SameSite::Lax };
        let cookie = self.set_cookie(&self.session_cookie, &token, same_site);
        self.by_token.insert(token, session.clone());
        (session, cookie)
    }

    pub(super) fn find(&self, headers: &HeaderMap) -> Option<Session> {
        self.by_token.get(&web::cookie(headers, &self.session_cookie)?)
    }

    pub(super) fn end(&self, headers: &HeaderMap) {
        if let Some(token) = web::cookie(headers, &self.session_cookie) {
            self.by_token.invalidate(&token);
        }
    }

    /// A token for a form, and the cookie that it must match. Another site can read neither.
    pub(super) fn form_token(&self, headers: &HeaderMap) -> (String, Option<HeaderValue>) {
        let token = web::cookie(headers, &self.form_cookie).unwrap_or_else(random_token);
        let cookie = self.set_cookie(&self.form_cookie, &token, SameSite::Lax);
        (token, cookie)
    }

    pub(super) fn is_own_form(&self, headers: &HeaderMap, token: &str) -> bool {
        web::cookie(headers, &self.form_cookie)
            .is_some_and(|expected| verify_slices_are_equal(expected.as_bytes(), token.as_bytes()).is_ok())
    }

    fn set_cookie(&self, name: &str, value: &str, same_site: SameSite) -> Option<HeaderValue> {
        let cookie =
            Cookie::build((name, value)).path("/").http_only(true).secure(self.secure).same_site(same_site);
        cookie.to_string().try_into().ok()
    }
}
