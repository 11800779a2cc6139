//! The portal's cookies.

use cookie::{Cookie, SameSite};
use http::header::SET_COOKIE;
use http::request::Parts;
use http::{HeaderMap, HeaderValue};

use super::Portal;
use crate::web::{self};

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Session,
    /// Ties a login under way to the browser that began it.
    Login,
    /// Names the login under way of the command-line client.
    Client,
    /// Someone has signed out here, and their IdP may still know this browser.
    SignedOut,
    /// A login that began at the IdP has just been started again here.
    Restarted,
    /// The last choice at the discovery service.
    Institute,
}

impl Kind {
    /// With `__Host-`, a browser lets no other host of the domain set it. That rules out a `Path`,
    /// so two servers on one host differ by the name.
    fn name(self, portal: &Portal) -> String {
        let kind = match self {
            Self::Session => "session",
            Self::Login => "login",
            Self::Client => "client",
            Self::SignedOut => "signed-out",
            Self::Restarted => "restarted",
            Self::Institute => "institute",
        };
        let prefix = if is_secure(portal) { "__Host-" } else { "" };
        format!("{prefix}fedav-{kind}{}", portal.config.load().server.base_path().replace('/', "~"))
    }

    pub(super) fn read(self, portal: &Portal, head: &Parts) -> Option<String> {
        web::cookie(&head.headers, &self.name(portal))
    }

    /// Sets it or, without a value, removes it.
    pub(super) fn write(self, portal: &Portal, headers: &mut HeaderMap, value: Option<&str>) {
        let secure = is_secure(portal);
        let named = Cookie::build((self.name(portal), value.unwrap_or_default()));
        let mut cookie = named.path("/").http_only(true).secure(secure).same_site(SameSite::Lax).build();
        match (self, value) {
            (_, None) => cookie.make_removal(),
            // The IdP's cookie may outlive the browser.
            (Self::SignedOut | Self::Institute, _) => cookie.make_permanent(),
            (Self::Restarted, _) => cookie.set_max_age(cookie::time::Duration::MINUTE),
            _ => {}
        }
        if let Ok(line) = HeaderValue::try_from(cookie.to_string()) {
            headers.append(SET_COOKIE, line);
        }
    }
}

fn is_secure(portal: &Portal) -> bool {
    portal.config.load().server.public_origin().starts_with("https:")
}
