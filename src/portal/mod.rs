//! Web pages, and the JSON calls behind them. Files go through WebDAV, with the session cookie.

pub(crate) mod admin;
mod api;
mod assets;
pub(crate) mod client_login;
mod cookies;
mod failure;
mod login;
pub(crate) mod roll_call;
mod session;

use std::sync::Arc;

use http::header::{self, HeaderName};
use http::request::Parts;
use http::{HeaderValue, Method};
pub(crate) use session::CSRF_HEADER;

use crate::access::{Access, Principal};
use crate::auth::Auth;
use crate::auth::app_passwords::AppPasswords;
use crate::base::mutex::NamedMutexes;
use crate::config::LiveConfig;
use crate::federation::Federation;
use crate::namespace::Namespace;
use crate::state::Db;
use crate::web::{Refusal, Request, Response, header_text};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

pub(crate) struct Portal {
    pub(crate) config: LiveConfig,
    pub(crate) db: Db,
    pub(crate) federation: Arc<Federation>,
    pub(crate) namespace: Arc<Namespace>,
    pub(crate) access: Arc<Access>,
    pub(crate) auth: Arc<Auth>,
    pub(crate) app_passwords: Arc<AppPasswords>,
    /// By user.
    pub(crate) changes: NamedMutexes,
}

/// Whether this is a browser opening the root, and not a WebDAV client.
pub(crate) fn answers(head: &Parts) -> bool {
    matches!(head.method, Method::GET | Method::HEAD)
        && head.uri.path() == "/"
        && header_text(head, "accept").is_some_and(|accepted| accepted.contains("text/html"))
        && (!head.headers.contains_key(header::AUTHORIZATION) || is_navigation(head))
}

impl Portal {
    /// Starts the background work of a running node.
    pub(crate) fn start(&self) {
        tokio::spawn(roll_call::answer_calls(self.db.clone(), self.auth.clone()));
    }

    /// Answers what `answers` claims, and everything under `/.fedav/` that the server does not.
    pub(crate) async fn handle(self: &Arc<Self>, request: Request) -> Response {
        let mut response = self.route(request).await.unwrap_or_else(Refusal::into_response);
        for (name, value) in [
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "same-origin"),
            (header::CACHE_CONTROL, "no-store"),
            (HeaderName::from_static("cross-origin-opener-policy"), "same-origin"),
        ] {
            response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
        }
        response
    }

    /// The browser session of a request without Basic credentials, after the CSRF checks.
    pub(crate) async fn principal(&self, head: &Parts) -> Result<Option<Principal>, Refusal> {
        match session::find(self, head).await? {
            // A 401 would make the browser ask for a password.
            None if head.headers.contains_key(session::CSRF_HEADER) => Err(session::ended()),
            found => Ok(found.map(|session| session.principal)),
        }
    }

    async fn route(&self, request: Request) -> Result<Response, Refusal> {
        let path = request.uri().path().to_owned();
        let route = path.strip_prefix("/.fedav/").unwrap_or_default();
        let (head, body) = request.into_parts();
        match (head.method.as_str(), route.split_once('/').unwrap_or((route, ""))) {
            ("GET" | "HEAD", ("", "")) => assets::serve(&head, "index.html"),
            ("GET" | "HEAD", ("static", name)) => assets::serve(&head, name),
            ("POST", ("api", "login")) => login::begin(self, &head, body).await,
            ("GET", ("client", "login")) => client_login::begin(self, &head).await,
            ("POST", ("saml", "acs")) if client_login::answers(self, &head) => {
                client_login::consume(self, &head, body).await
            }
            ("POST", ("saml", "acs")) => {
                Ok(login::consume(self, &head, body).await.unwrap_or_else(failure::page))
            }
            ("GET", ("login", "")) => Ok(login::finish(self, &head).await.unwrap_or_else(failure::page)),
            (_, ("api", call)) => api::answer(self, &head, call, body).await,
            _ => Err(Refusal::not_found()),
        }
    }
}

fn is_navigation(head: &Parts) -> bool {
    header_text(head, "sec-fetch-mode") == Some("navigate")
}
