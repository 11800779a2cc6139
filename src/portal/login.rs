//! Web SSO: off to the home IdP, back with an assertion, and on to a session.
//!
//! The IdP's POST is cross-site and brings no cookies. So its outcome waits under a ticket, and
//! the GET that follows must show the cookie of the browser that began the login. Otherwise
//! anyone could sign a visitor in as themselves, and be handed the visitor's uploads.

use std::time::Duration;

use http::header::LOCATION;
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::api::read_json;
use super::{Portal, cookies, session};
use crate::base::address::Address;
use crate::base::secret::{fingerprint, random_token};
use crate::base::time::{now, unix_seconds};
use crate::base::web::{self, Body, ClientAddress, Refusal, Response, form_field, query_field};
use crate::federation::saml::{VerifiedUser, xml};
use crate::federation::{LoginError, PendingLogin};
use crate::state::portal::profiles::{self, Profile};
use crate::state::portal::sessions::{self, BrowserSession};
use crate::state::portal::tickets::{self, Ticket};

/// Time to find a second factor.
const PENDING_SECONDS: i64 = 900;
/// Enough for a lecture hall behind one address.
const MAX_PENDING_PER_CLIENT: i64 = 500;
const MAX_FORM_BYTES: usize = 2 << 20;
const AT_IDP: &str = "login at idp";
const VERIFIED: &str = "login verified";

#[derive(Deserialize)]
struct Wish {
    address: String,
}

/// A browser's login at some stage.
#[derive(Serialize, Deserialize)]
pub(super) struct Underway<T> {
    /// The fingerprint of its login cookie.
    pub(super) browser: String,
    pub(super) address: String,
    pub(super) stage: T,
}

#[derive(Serialize, Deserialize)]
struct Verified {
    profile: Profile,
    session_ends: Option<i64>,
}

pub(super) async fn begin(portal: &Portal, head: &Parts, body: Body) -> Result<Response, Refusal> {
    if session::is_foreign(head) {
        return Err(session::not_from_portal());
    }
    let address =
        Address::parse(&read_json::<Wish>(head, body).await?.address).map_err(Refusal::bad_request)?;
    admit(portal, head).await?;
    let relay_state = random_token();
    let begun = portal.federation.begin_browser_login(address.domain(), &relay_state).await;
    let (url, pending) = begun.map_err(refusal)?;
    let known = cookies::Kind::Login
        .read(portal, head)
        .filter(|token| hex::decode(token).is_ok_and(|id| id.len() > 16));
    let browser = known.unwrap_or_else(random_token);
    let underway = Underway { browser: fingerprint(&browser), address: address.id(), stage: pending };
    keep(portal, head, AT_IDP, &relay_state, &underway).await?;
    let mut response = web::json(&json!({ "url": url }));
    cookies::Kind::Login.write(portal, &mut response, Some(&browser));
    Ok(response)
}

/// The assertion consumer service.
pub(super) async fn consume(portal: &Portal, head: &Parts, body: Body) -> Result<Response, Refusal> {
    let form = web::read_body(body, MAX_FORM_BYTES).await?;
    let xml = saml_response(&form)?;
    let relay_state = form_field(&form, "RelayState")?;
    let Underway::<PendingLogin> { browser, address, stage } = take(portal, AT_IDP, &relay_state).await?;
    let user = portal.federation.finish_browser_login(&stage, xml).await.map_err(refusal)?;
    let stage = Verified { profile: profile(&user), session_ends: user.session_ends().map(unix_seconds) };
    let ticket = random_token();
    keep(portal, head, VERIFIED, &ticket, &Underway { browser, address, stage }).await?;
    Ok(see_other(&format!("/.fedav/login?ticket={ticket}")))
}

pub(super) async fn finish(portal: &Portal, head: &Parts) -> Result<Response, Refusal> {
    let ticket = query_field(head, "ticket")?;
    let Underway::<Verified> { browser, address, stage } = take(portal, VERIFIED, &ticket).await?;
    if cookies::Kind::Login.read(portal, head).map(|token| fingerprint(&token)) != Some(browser) {
        return Err(Refusal::forbidden("this login began in another browser, or cookies are blocked"));
    }
    open_session(portal, head, address, stage.profile, stage.session_ends, "browser").await
}

/// Completes a login. The user's app passwords carry these attributes from now on.
pub(super) async fn open_session(
    portal: &Portal,
    head: &Parts,
    address: String,
    profile: Profile,
    session_ends: Option<i64>,
    way: &str,
) -> Result<Response, Refusal> {
    let (user, idp) = (profile.user_id.as_str(), profile.idp.as_str());
    if portal.federation.user_trust(idp, user).is_none() {
        return Err(Refusal::forbidden(format!("{user} is blocked or not trusted here")));
    }
    profiles::put(&portal.db, &profile).await?;
    let lifetime = portal.config.load().portal.session_lifetime.0.as_secs().cast_signed();
    let session = BrowserSession {
        user_id: user.to_owned(),
        address,
        client: ClientAddress::of(head).0.to_string(),
        started: now(),
        ends: session_ends.unwrap_or(i64::MAX).min(now() + lifetime),
    };
    let token = random_token();
    sessions::add(&portal.db, &fingerprint(&token), &session).await?;
    tracing::info!(target: "audit", event = "login", user, idp, way);
    let mut response = see_other("/");
    cookies::Kind::Session.write(portal, &mut response, Some(&token));
    Ok(response)
}

pub(super) fn profile(user: &VerifiedUser) -> Profile {
    let (user_id, idp) = (user.id().to_owned(), user.idp().to_owned());
    Profile { user_id, idp, attributes: user.attributes().clone(), signed_in: now() }
}

/// The XML in a form that an IdP had the browser post.
pub(super) fn saml_response(form: &[u8]) -> Result<Vec<u8>, Refusal> {
    xml::decode_base64(&form_field(form, "SAMLResponse")?)
        .map_err(|_| Refusal::bad_request("SAMLResponse is not base64"))
}

/// Refuses a client that has too many logins under way.
pub(super) async fn admit(portal: &Portal, head: &Parts) -> Result<(), Refusal> {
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
) -> Result<(), Refusal> {
    let ticket = Ticket { kind, id: &fingerprint(token), holder: &network(head), seconds: PENDING_SECONDS };
    Ok(tickets::put(&portal.db, ticket, login).await?)
}

pub(super) async fn take<T: DeserializeOwned>(
    portal: &Portal,
    kind: &str,
    token: &str,
) -> Result<T, Refusal> {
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
    ClientAddress::of(head).network().to_string()
}

pub(super) fn see_other(path: &str) -> Response {
    let mut response = web::status(StatusCode::SEE_OTHER);
    response.headers_mut().extend(HeaderValue::try_from(path).map(|path| (LOCATION, path)));
    response
}
