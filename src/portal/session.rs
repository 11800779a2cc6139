//! Browser sessions. They are read from the database on each request, so any node serves them.

use std::sync::Arc;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use http::request::Parts;
use http::{HeaderMap, Method};

use super::{Portal, cookies, header_text, is_navigation};
use crate::access::{AccessError, Account, Principal};
use crate::base::secret::fingerprint;
use crate::base::time::now;
use crate::state::people::logins;
use crate::state::portal::sessions::{self, BrowserSession};
use crate::web::{Refusal, Result};

pub(crate) const CSRF_HEADER: &str = "x-fedav-csrf";

pub(super) struct Session {
    pub(super) principal: Principal,
    pub(super) stored: BrowserSession,
    pub(super) csrf_token: String,
    hash: String,
}

pub(super) fn ended() -> Refusal {
    Refusal::forbidden("your session has ended; sign in again")
}

/// The live session that a request's cookie names, if the request may use it.
pub(super) async fn find(portal: &Portal, head: &Parts) -> Result<Option<Session>> {
    let Some(token) = cookies::Kind::Session.read(portal, head) else { return Ok(None) };
    let hash = fingerprint(&token);
    let Some(stored) = sessions::find(&portal.db, &hash).await?.filter(|stored| stored.ends > now()) else {
        return Ok(None);
    };
    let csrf_token = fingerprint(format!("csrf {token}"));
    check_sender(head, &csrf_token)?;
    let Some(login) = logins::at(&portal.db, &stored.user_id, &stored.idp).await? else { return Ok(None) };
    match portal.access.principal(&portal.federation, Arc::new(Account::after(login, stored.mfa))).await {
        Ok(principal) => Ok(Some(Session { principal, stored, csrf_token, hash })),
        Err(AccessError::Denied(_)) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// Another site may link to a file. Everything else must come from the portal's own script.
fn check_sender(head: &Parts, csrf_token: &str) -> Result<()> {
    let allowed = if matches!(head.method, Method::GET | Method::HEAD) {
        !is_foreign(head) || (is_navigation(head) && header_text(head, "sec-fetch-dest") == Some("document"))
    } else {
        let sent = header_text(head, CSRF_HEADER).unwrap_or_default();
        !is_foreign(head) && verify_slices_are_equal(sent.as_bytes(), csrf_token.as_bytes()).is_ok()
    };
    allowed.then_some(()).ok_or_else(not_from_portal)
}

pub(super) fn is_foreign(head: &Parts) -> bool {
    header_text(head, "sec-fetch-site").is_some_and(|site| !matches!(site, "same-origin" | "none"))
}

pub(super) fn not_from_portal() -> Refusal {
    Refusal::forbidden("this request did not come from the portal; reload the page")
}

pub(super) async fn end(portal: &Portal, session: &Session) -> Result<()> {
    sessions::remove(&portal.db, &session.hash).await?;
    tracing::info!(target: "audit", event = "logout", user = session.stored.user_id.as_str());
    Ok(())
}

pub(super) fn signed_out_cookies(portal: &Portal) -> HeaderMap {
    let mut headers = HeaderMap::new();
    cookies::Kind::Session.write(portal, &mut headers, None);
    cookies::Kind::SignedOut.write(portal, &mut headers, Some("1"));
    headers
}
