//! Web SSO: off to the home IdP, back with an assertion, and on to a session.
//!
//! The IdP's POST is cross-site and brings no cookies. So its outcome waits under a ticket, and
//! the GET that follows must show the cookie of the browser that began the login. Otherwise
//! anyone could sign a visitor in as themselves, and be handed the visitor's uploads.

use std::time::Duration;

use http::request::Parts;
use http::{HeaderMap, StatusCode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Portal, cookies};
use crate::base::address::Address;
use crate::base::secret::{fingerprint, random_token};
use crate::base::time::{now, unix_seconds};
use crate::federation::{LoginError, PendingLogin, VerifiedUser};
use crate::saml::{is_called, xml};
use crate::state::portal::sessions::{self, BrowserSession};
use crate::state::portal::tickets::{self, Ticket};
use crate::web::{self, Body, ClientAddress, Refusal, Response, Result, form_field, query_field, see_other};

/// Time to find a second factor.
const PENDING_SECONDS: i64 = 900;
/// Enough for a lecture hall behind one address.
const MAX_PENDING_PER_CLIENT: i64 = 500;
const MAX_FORM_BYTES: usize = 2 << 20;
/// Both clocks count whole seconds.
const ROUNDING: Duration = Duration::from_secs(2);
const AT_IDP: &str = "browser at idp";
const VERIFIED: &str = "browser verified";

/// A browser's login at some stage.
#[derive(Serialize, Deserialize)]
struct Underway<T> {
    /// The fingerprint of its login cookie.
    browser: String,
    stage: T,
}

#[derive(Serialize, Deserialize)]
struct AtIdp {
    typed: String,
    pending: PendingLogin,
    /// When the IdP was told to ask who it is, if it was.
    forced: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Verified {
    person: String,
    idp: String,
    session_ends: Option<i64>,
}

impl Verified {
    pub(super) async fn of(portal: &Portal, user: &VerifiedUser) -> Result<Self> {
        let person = portal.access.sign_in(&portal.federation, user).await?.id.to_string();
        Ok(Self { person, idp: user.idp().to_owned(), session_ends: user.session_ends().map(unix_seconds) })
    }
}

/// Where to send the browser, and the cookie to give it first.
pub(super) async fn begin(portal: &Portal, head: &Parts, typed: &str) -> Result<(url::Url, HeaderMap)> {
    let address = Address::parse(typed).map_err(Refusal::bad_request)?;
    limit_pending(portal, head).await?;
    let known = cookies::Kind::Login
        .read(portal, head)
        .filter(|token| hex::decode(token).is_ok_and(|id| id.len() > 16));
    let browser = known.unwrap_or_else(random_token);
    let force = cookies::Kind::SignedOut.read(portal, head).is_some();
    let url = send_to_idp(portal, head, fingerprint(&browser), &address, force).await?;
    let mut cookie = HeaderMap::new();
    cookies::Kind::Login.write(portal, &mut cookie, Some(&browser));
    Ok((url, cookie))
}

async fn send_to_idp(
    portal: &Portal,
    head: &Parts,
    browser: String,
    typed: &Address,
    force: bool,
) -> Result<url::Url> {
    let relay_state = random_token();
    let begun = portal.federation.begin_browser_login(typed.domain(), &relay_state, force).await;
    let (url, pending) = begun.map_err(refusal)?;
    let stage = AtIdp { typed: typed.id(), pending, forced: force.then(now) };
    keep(portal, head, AT_IDP, &relay_state, &Underway { browser, stage }).await.map(|()| url)
}

pub(super) async fn consume(portal: &Portal, head: &Parts, body: Body) -> Result<Response> {
    let form = web::read_body(body, MAX_FORM_BYTES).await?;
    let xml = saml_response(&form)?;
    let relay_state = form_field(&form, "RelayState")?;
    let Underway::<AtIdp> { browser, stage } = take(portal, AT_IDP, &relay_state).await?;
    let user = portal.federation.finish_browser_login(&stage.pending, xml).await.map_err(refusal)?;
    let typed = Address::parse(&stage.typed).map_err(Refusal::bad_request)?;
    let is_as_typed = is_called(user.attributes(), &typed);
    match stage.forced {
        // The IdP may have answered for whoever used this browser last.
        None if !is_as_typed => {
            return Ok(see_other(send_to_idp(portal, head, browser, &typed, true).await?.as_str()));
        }
        None => {}
        Some(asked) => {
            // A hub may pass on the time of another IdP's clock.
            let slack = if is_as_typed { portal.config.load().saml.clock_skew.0 } else { ROUNDING };
            if user.login_age() > Duration::from_secs(now().abs_diff(asked)) + slack {
                let reason = "your institute did not ask who you are; sign out there, or close the browser, and try again";
                return Err(Refusal::forbidden(reason));
            }
        }
    }
    let (stage, ticket) = (Verified::of(portal, &user).await?, random_token());
    keep(portal, head, VERIFIED, &ticket, &Underway { browser, stage }).await?;
    Ok(see_other(&format!("/.fedav/login?ticket={ticket}")))
}

pub(super) async fn finish(portal: &Portal, head: &Parts) -> Result<Response> {
    let ticket = query_field(head, "ticket")?;
    let Underway::<Verified> { browser, stage } = take(portal, VERIFIED, &ticket).await?;
    if cookies::Kind::Login.read(portal, head).map(|token| fingerprint(&token)) != Some(browser) {
        return Err(Refusal::forbidden("this login began in another browser, or cookies are blocked"));
    }
    let mut response = open_session(portal, head, stage, "browser").await?;
    if cookies::Kind::SignedOut.read(portal, head).is_some() {
        cookies::Kind::SignedOut.write(portal, response.headers_mut(), None);
    }
    Ok(response)
}

pub(super) async fn open_session(
    portal: &Portal,
    head: &Parts,
    login: Verified,
    way: &str,
) -> Result<Response> {
    let lifetime = portal.config.load().portal.session_lifetime.0.as_secs().cast_signed();
    let session = BrowserSession {
        user_id: login.person,
        idp: login.idp,
        client: ClientAddress::of(head).0.to_string(),
        started: now(),
        ends: login.session_ends.unwrap_or(i64::MAX).min(now() + lifetime),
    };
    let token = random_token();
    sessions::add(&portal.db, &fingerprint(&token), &session).await?;
    tracing::info!(target: "audit", event = "login", user = session.user_id, idp = session.idp, way);
    let mut response = see_other("/");
    cookies::Kind::Session.write(portal, response.headers_mut(), Some(&token));
    Ok(response)
}

/// The XML in a form that an IdP had the browser post.
pub(super) fn saml_response(form: &[u8]) -> Result<Vec<u8>> {
    xml::decode_base64(&form_field(form, "SAMLResponse")?)
        .map_err(|_| Refusal::bad_request("SAMLResponse is not base64"))
}

/// Refuses a client that has too many logins under way.
pub(super) async fn limit_pending(portal: &Portal, head: &Parts) -> Result<()> {
    if tickets::count_held(&portal.db, &network(head)).await? >= MAX_PENDING_PER_CLIENT {
        return Err(Refusal::too_many(
            "too many logins are under way from your address",
            Duration::from_secs(60),
        ));
    }
    Ok(())
}

/// Keeps a login under way, for whichever node sees its next step.
pub(super) async fn keep(
    portal: &Portal,
    head: &Parts,
    kind: &str,
    token: &str,
    login: &impl Serialize,
) -> Result<()> {
    let ticket = Ticket { kind, id: &fingerprint(token), holder: &network(head), seconds: PENDING_SECONDS };
    Ok(tickets::put(&portal.db, ticket, login).await?)
}

pub(super) async fn take<T: DeserializeOwned>(portal: &Portal, kind: &str, token: &str) -> Result<T> {
    let found = tickets::take(&portal.db, kind, &fingerprint(token)).await?;
    found.ok_or_else(|| Refusal::bad_request("this login has expired or was used already"))
}

/// Never 401, on which a browser would ask for the password that fedav is not to see.
pub(super) fn refusal(error: LoginError) -> Refusal {
    match Refusal::from(error) {
        Refusal { status: StatusCode::UNAUTHORIZED, reason, .. } => Refusal::forbidden(reason),
        other => other,
    }
}

fn network(head: &Parts) -> String {
    crate::base::address::network(ClientAddress::of(head).0).to_string()
}
