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

use super::{Portal, cookies, languages, pages, session};
use crate::base::address::{Address, Domain};
use crate::base::blocking::blocking;
use crate::base::secret::{fingerprint, random_token};
use crate::base::time::{now, unix_seconds};
use crate::federation::{Home, Institute, LoginError, PendingLogin, TrustedIdp, VerifiedUser};
use crate::saml::xml::{self, ASSERTION, PROTOCOL};
use crate::saml::{Navigation, Wishes, is_called};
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
const LEAVING: &str = "browser leaving";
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
    /// None if the institute was picked by name.
    typed: Option<String>,
    pending: PendingLogin,
    /// When the IdP was told to ask who it is, if it was.
    forced: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Verified {
    person: String,
    idp: String,
    session_ends: Option<i64>,
    #[serde(default)]
    mfa: bool,
}

impl Verified {
    pub(super) async fn of(portal: &Portal, user: &VerifiedUser) -> Result<Self> {
        let person = portal.access.sign_in(&portal.federation, user).await?.id.to_string();
        let session_ends = user.session_ends().map(unix_seconds);
        Ok(Self { person, idp: user.idp().to_owned(), session_ends, mfa: user.has_mfa() })
    }
}

/// What a user has said on the sign-in page.
#[derive(Default, Deserialize, schemars::JsonSchema)]
pub(super) struct LoginRequest {
    /// Such as `name@institute.example`.
    address: Option<String>,
    /// The entity id of an institute that the user has picked. This or the address is needed.
    idp: Option<String>,
    /// Asks the institute for a second factor.
    #[serde(default)]
    mfa: bool,
}

pub(super) enum Begun {
    /// With the cookie to give the browser first.
    Leaving {
        url: String,
        idp: String,
        cookie: HeaderMap,
    },
    Choosing(Vec<Institute>),
}

pub(super) async fn begin(portal: &Portal, head: &Parts, request: LoginRequest) -> Result<Begun> {
    let typed = request.address.as_deref().map(Address::parse).transpose().map_err(Refusal::bad_request)?;
    limit_pending(portal, head).await?;
    let federation = &portal.federation;
    let (domain, idp) = match (typed.as_ref().map(Address::domain), &request.idp) {
        (None, None) => return Err(Refusal::bad_request("address is missing")),
        (None, Some(idp)) => federation.picked_idp(idp).await.map_err(refusal)?,
        (Some(domain), Some(idp)) => {
            (domain.clone(), federation.named_idp(domain, idp).await.map_err(refusal)?)
        }
        (Some(domain), None) => match federation.home_of(domain, &languages(head)).await.map_err(refusal)? {
            Home::At(idp) => (domain.clone(), idp),
            Home::OneOf(choices) => return Ok(Begun::Choosing(choices)),
        },
    };
    let known = cookies::Kind::Login
        .read(portal, head)
        .filter(|token| hex::decode(token).is_ok_and(|id| id.len() > 16));
    let browser = known.unwrap_or_else(random_token);
    let wishes = Wishes {
        force: cookies::Kind::SignedOut.read(portal, head).is_some(),
        mfa: request.mfa,
        passive: false,
    };
    let who = Underway { browser: fingerprint(&browser), stage: typed.map(|typed| typed.id()) };
    let url = send_to_idp(portal, head, who, domain, &idp, wishes).await?;
    let mut cookie = HeaderMap::new();
    cookies::Kind::Login.write(portal, &mut cookie, Some(&browser));
    Ok(Begun::Leaving { url, idp: idp.metadata.entity_id.clone(), cookie })
}

/// Where to send the browser: to the IdP, or to a page here that posts the request there.
async fn send_to_idp(
    portal: &Portal,
    head: &Parts,
    Underway { browser, stage: typed }: Underway<Option<String>>,
    domain: Domain,
    idp: &TrustedIdp,
    wishes: Wishes,
) -> Result<String> {
    let relay_state = random_token();
    let begun = portal.federation.begin_browser_login(domain, idp, &relay_state, wishes).await;
    let (navigation, pending) = begun.map_err(refusal)?;
    let stage = AtIdp { typed, pending, forced: wishes.force.then(now) };
    keep(portal, head, AT_IDP, &relay_state, &Underway { browser, stage }).await?;
    if navigation.fields.is_none() {
        return Ok(navigation.url.into());
    }
    keep(portal, head, LEAVING, &relay_state, &navigation).await?;
    Ok(format!("{}/.fedav/login?post={relay_state}", portal.config.load().server.public_url()))
}

/// A step of a login that the browser navigates to.
pub(super) async fn step(portal: &Portal, head: &Parts) -> Result<Response> {
    if let Ok(token) = query_field(head, "post") {
        Ok(pages::navigate(portal, take::<Navigation>(portal, LEAVING, &token).await?))
    } else if let Ok(idp) = query_field(head, "idp") {
        restart(portal, head, idp).await
    } else {
        finish(portal, head).await
    }
}

/// Starts an ordinary login for someone who comes from an IdP's own pages. Any site can link here, so a
/// session is never replaced. An IdP that answers unasked once more must not send the browser in circles.
async fn restart(portal: &Portal, head: &Parts, idp: String) -> Result<Response> {
    if cookies::Kind::Restarted.read(portal, head).is_some() || session::find(portal, head).await?.is_some() {
        return Ok(see_other("/"));
    }
    let request = LoginRequest { idp: Some(idp), ..LoginRequest::default() };
    let Begun::Leaving { url, cookie, .. } = begin(portal, head, request).await? else {
        return Ok(see_other("/"));
    };
    let mut response = see_other(&url);
    response.headers_mut().extend(cookie);
    cookies::Kind::Restarted.write(portal, response.headers_mut(), Some("1"));
    Ok(response)
}

/// The IdP that a response which answers no request says it is from. Nothing else in it is read.
fn unsolicited_issuer(response: &[u8]) -> Option<String> {
    let document = xml::parse(str::from_utf8(response).ok()?).ok()?;
    let root = xml::child(document.root(), PROTOCOL, "Response")
        .filter(|it| xml::attribute(*it, "InResponseTo").is_none())?;
    root.descendants().find(|node| node.has_tag_name((ASSERTION, "Issuer"))).map(xml::text)
}

pub(super) async fn consume(portal: &Portal, head: &Parts, body: Body) -> Result<Response> {
    let form = web::read_body(body, MAX_FORM_BYTES).await?;
    let xml = saml_response(&form)?;
    let underway = async { take::<Underway<AtIdp>>(portal, AT_IDP, &form_field(&form, "RelayState")?).await };
    let Underway { browser, stage } = match underway.await {
        Ok(underway) => underway,
        Err(refusal) => {
            let idp = blocking(move || unsolicited_issuer(&xml)).await.ok_or(refusal)?;
            let query =
                url::form_urlencoded::Serializer::new(String::new()).append_pair("idp", &idp).finish();
            return Ok(see_other(&format!("/.fedav/login?{query}")));
        }
    };
    let user = portal.federation.finish_browser_login(&stage.pending, xml).await.map_err(refusal)?;
    let typed = stage.typed.as_deref().and_then(|typed| Address::parse(typed).ok());
    let is_as_typed = typed.as_ref().is_some_and(|typed| is_called(user.attributes(), typed));
    match stage.forced {
        // The IdP may have answered for whoever used this browser last.
        None if typed.is_some() && !is_as_typed => {
            let PendingLogin { domain, idp, mfa, .. } = stage.pending;
            let idp = portal.federation.named_idp(&domain, &idp).await.map_err(refusal)?;
            let (who, wishes) =
                (Underway { browser, stage: stage.typed }, Wishes { force: true, mfa, passive: false });
            return Ok(see_other(&send_to_idp(portal, head, who, domain, &idp, wishes).await?));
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

async fn finish(portal: &Portal, head: &Parts) -> Result<Response> {
    let ticket = query_field(head, "ticket")?;
    let Underway::<Verified> { browser, stage } = take(portal, VERIFIED, &ticket).await?;
    if cookies::Kind::Login.read(portal, head).map(|token| fingerprint(&token)) != Some(browser) {
        return Err(Refusal::forbidden("this login began in another browser, or cookies are blocked"));
    }
    let mut response = open_session(portal, head, stage, "browser").await?;
    for kind in [cookies::Kind::SignedOut, cookies::Kind::Restarted] {
        if kind.read(portal, head).is_some() {
            kind.write(portal, response.headers_mut(), None);
        }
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
        mfa: login.mfa,
        ends: login.session_ends.unwrap_or(i64::MAX).min(now() + lifetime),
    };
    let token = random_token();
    sessions::add(&portal.db, &fingerprint(&token), &session).await?;
    tracing::info!(target: "audit", event = "login", user = session.user_id, idp = session.idp, way, mfa = session.mfa);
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
