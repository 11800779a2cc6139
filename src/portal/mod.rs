//! Web pages, and the JSON calls behind them. Files go through WebDAV, with the session cookie.

mod api;
mod assets;
pub(crate) mod client_login;
mod cookies;
mod discovery;
mod extract;
mod login;
mod pages;
pub(crate) mod routes;
mod session;

use std::sync::Arc;

use http::request::Parts;
pub(crate) use session::CSRF_HEADER;

use crate::access::{Access, Principal};
use crate::auth::Auth;
use crate::auth::app_passwords::AppPasswords;
use crate::auth::link_passwords::LinkPasswords;
use crate::base::mutex::NamedMutexes;
use crate::config::LiveConfig;
use crate::federation::Federation;
use crate::namespace::Namespace;
use crate::state::Db;
use crate::web::{Refusal, header_text};

/// A link's address is this, its secret and a slash.
pub(crate) const LINKS: &str = "/.fedav/links/";

pub(crate) struct Portal {
    pub(crate) config: LiveConfig,
    pub(crate) db: Db,
    pub(crate) federation: Arc<Federation>,
    pub(crate) namespace: Arc<Namespace>,
    pub(crate) access: Arc<Access>,
    pub(crate) auth: Arc<Auth>,
    pub(crate) app_passwords: Arc<AppPasswords>,
    pub(crate) link_passwords: Arc<LinkPasswords>,
    /// By user.
    pub(crate) changes: NamedMutexes,
}

impl Portal {
    /// The browser session of a request without Basic credentials, after the CSRF checks.
    pub(crate) async fn principal(&self, head: &Parts) -> Result<Option<Principal>, Refusal> {
        match session::find(self, head).await? {
            // A 401 would make the browser ask for a password.
            None if head.headers.contains_key(CSRF_HEADER) => Err(session::ended()),
            found => Ok(found.map(|session| session.principal)),
        }
    }
}

/// The browser's, in its order.
fn languages(head: &Parts) -> Vec<String> {
    let ranges = header_text(head, "accept-language").unwrap_or_default().split(',').take(10);
    ranges.filter_map(|range| range.split(';').next()).map(|language| language.trim().into()).collect()
}

fn is_navigation(head: &Parts) -> bool {
    header_text(head, "sec-fetch-mode") == Some("navigate")
}
