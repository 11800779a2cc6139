//! One user's session at another service provider: resource, redirect to the IdP, assertion, and back.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use futures::future::BoxFuture;
use http::header::{ACCEPT, CONTENT_TYPE};
use http::{HeaderMap, StatusCode};
use reqwest::{Client, RequestBuilder, Response};
use url::Url;

use super::IdpSession;
use super::cookies::Jar;
use super::ecp::EcpOutcome;
use super::page::Page;
use super::visit::{Reply, Visit, navigate};
use super::web_sso::read_page;
use crate::base::outbound::describe;
use crate::federation::{LoginError, Result};
use crate::saml::Navigation;
use crate::saml::xml::{self, ASSERTION, ECP, FOR_NEXT_ACTOR, PAOS, PAOS_TYPE, PROTOCOL};

const MAX_REDIRECTS: usize = 10;
const STEP_TIMEOUT: Duration = Duration::from_secs(20);

/// The parameters in which a discovery service is told where to return (OASIS IdP Discovery).
const RETURN: &str = "return";
const RETURN_ID: &str = "returnIDParam";

pub(crate) struct ProviderSession {
    http: Client,
    entry: Url,
    cookies: Jar,
    /// How many sign-ins have succeeded, so that requests that were turned away together cause one more.
    sign_ins: AtomicU64,
    /// Held during a sign-in. Those who waited for one that failed share its error.
    last_failure: tokio::sync::Mutex<Option<(Instant, LoginError)>>,
}

/// A provider's `AuthnRequest`, as it wants it carried.
enum Challenge {
    Web(Navigation),
    Ecp(PaosRequest),
}

struct PaosRequest {
    issuer: String,
    request: String,
    consumer: String,
    /// SOAP headers that go back with the answer.
    echo: String,
}

impl ProviderSession {
    /// `entry` is a protected URL whose GET starts a login; nothing is sent to another origin.
    /// `http` must follow no redirects and keep no cookies, as with `Outbound::client`.
    pub(crate) fn new(http: Client, entry: Url) -> Self {
        Self {
            http,
            entry,
            cookies: Jar::default(),
            sign_ins: AtomicU64::new(0),
            last_failure: Default::default(),
        }
    }

    pub(crate) fn cookies(&self) -> &Jar {
        &self.cookies
    }

    /// Sends the request that `build` makes, signing in first, and again if the provider has
    /// forgotten the session. `build` must give the whole body each time.
    pub(crate) async fn send(
        &self,
        idp: &IdpSession,
        build: impl Fn(&Client) -> RequestBuilder,
    ) -> Result<Response> {
        self.renew(idp, 0).await?;
        // The third attempt covers a provider that restarts just after a sign-in.
        for attempt in 1..=3 {
            let seen = self.sign_ins.load(Ordering::Acquire);
            let response = self.exchange(build(&self.http)).await?;
            // A 401 can mean a lost session. If it outlasts a renewal, it means a lack of rights.
            if !(wants_login(&response) || (attempt == 1 && response.status() == StatusCode::UNAUTHORIZED)) {
                return Ok(response);
            }
            self.renew(idp, seen).await?;
        }
        Err(self.trouble("asks for a login again straight after one"))
    }

    /// Signs in, unless that has happened since the count was `seen`.
    async fn renew(&self, idp: &IdpSession, seen: u64) -> Result<()> {
        if self.sign_ins.load(Ordering::Acquire) != seen {
            return Ok(());
        }
        let arrived = Instant::now();
        let mut last_failure = self.last_failure.lock().await;
        if self.sign_ins.load(Ordering::Acquire) != seen {
            return Ok(());
        }
        if let Some((_, error)) = last_failure.as_ref().filter(|(failed, _)| *failed > arrived) {
            return Err(error.clone());
        }
        let outcome = self.sign_in(idp).await;
        match &outcome {
            Ok(()) => self.sign_ins.store(seen + 1, Ordering::Release),
            Err(error) => *last_failure = Some((Instant::now(), error.clone())),
        }
        outcome
    }

    fn sign_in<'a>(&'a self, idp: &'a IdpSession) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let (mut by_ecp, mut asked) = (idp.offers_ecp(), false);
            // Each further round turns `by_ecp` off or `asked` on, for good.
            let (delivery, way, password) = loop {
                let Some(challenge) = self.challenge(idp, by_ecp).await? else { return Ok(()) };
                let mut visit = Visit::begin(idp).await?;
                match challenge {
                    Challenge::Web(request) => {
                        let delivery = visit.web_sso(request).await?.delivery;
                        break (navigate(&self.http, &delivery), "web", visit.password_sent());
                    }
                    Challenge::Ecp(paos) => match visit.ecp(&paos.issuer, &paos.request, asked).await? {
                        EcpOutcome::Answered(answer) if answer.consumer.as_ref() == Some(&paos.consumer) => {
                            let post = self.http.post(paos.consumer).header(CONTENT_TYPE, PAOS_TYPE);
                            break (
                                post.body(xml::envelope(&paos.echo, &answer.response)),
                                "ecp",
                                visit.password_sent(),
                            );
                        }
                        EcpOutcome::Answered(_) => {
                            return Err(self.refusal("asked for an assertion meant for another"));
                        }
                        EcpOutcome::WantsPassword if idp.password().is_some() => asked = true,
                        EcpOutcome::WantsPassword | EcpOutcome::NotOffered => by_ecp = false,
                    },
                }
            };
            let reply = self.step(delivery).await?;
            if reply.status.is_server_error() {
                return Err(self.trouble(format!("answered the assertion with {}", reply.status)));
            } else if reply.status.is_client_error() {
                return Err(self.refusal(format!("answered the assertion with {}", reply.status)));
            }
            let password = password.map_or("not sent", |way| way.name());
            tracing::info!(
                provider = self.origin(),
                idp = idp.idp().entity_id,
                way,
                password,
                "signed in at a provider"
            );
            Ok(())
        })
    }

    /// Asks for the entry until the provider hands over a request. None if it wants no login.
    async fn challenge(&self, idp: &IdpSession, by_ecp: bool) -> Result<Option<Challenge>> {
        let mut url = self.entry.clone();
        for _ in 0..MAX_REDIRECTS {
            let request = match by_ecp {
                true => (self.http.get(url).header(ACCEPT, format!("text/html, {PAOS_TYPE}")))
                    .header("PAOS", format!(r#"ver="{PAOS}";"{ECP}""#)),
                false => navigate(&self.http, &Navigation { url, fields: None }),
            };
            let response = self.exchange(request.timeout(STEP_TIMEOUT)).await?;
            let is_page = content_type(response.headers()).starts_with("text/html");
            let is_small = response.content_length().is_some_and(|length| length < 64 << 10);
            if response.status().is_success() && !is_paos(response.headers()) && !(is_page && is_small) {
                return Ok(None);
            }
            let reply = Reply::read(response).await.map_err(|cause| self.trouble(cause))?;
            if by_ecp && is_paos(&reply.headers) {
                let paos =
                    read_paos(&reply.text()).ok_or_else(|| self.trouble("sent a malformed ECP request"))?;
                return Ok(Some(Challenge::Ecp(paos)));
            }
            let onward = match (reply.redirect(), read_page(&reply).await) {
                (Some(url), _) => Navigation { url, fields: None },
                (None, Ok(Page::Transit(post))) if carries_request(&post) => post,
                (None, _) if by_ecp && !reply.status.is_success() => {
                    return Box::pin(self.challenge(idp, false)).await;
                }
                (None, _) if reply.status.is_server_error() => {
                    return Err(self.trouble(format!("answered {}", reply.status)));
                }
                (None, _) => return Ok(None),
            };
            url = match self.after_discovery(&onward.url, idp) {
                Some(back) => back,
                None if onward.url.origin() == self.entry.origin() && !carries_request(&onward) => onward.url,
                None if is_sso_request(&onward, idp) => return Ok(Some(Challenge::Web(onward))),
                None => {
                    let place = onward.url.origin().ascii_serialization();
                    let home = &idp.idp().entity_id;
                    return Err(self
                        .refusal(format!("sends its users to a login page at {place}, and not to {home}")));
                }
            };
        }
        Err(self.trouble(format!("redirected more than {MAX_REDIRECTS} times")))
    }

    /// Answers in place of a discovery service, which is never contacted: the home IdP is known.
    fn after_discovery(&self, target: &Url, idp: &IdpSession) -> Option<Url> {
        let parameter = |name| target.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value);
        parameter("entityID")?;
        let mut back =
            Url::parse(&parameter(RETURN)?).ok().filter(|back| back.origin() == self.entry.origin())?;
        back.query_pairs_mut()
            .append_pair(&parameter(RETURN_ID).unwrap_or("entityID".into()), &idp.idp().entity_id);
        Some(back)
    }

    async fn step(&self, request: RequestBuilder) -> Result<Reply> {
        Reply::read(self.exchange(request.timeout(STEP_TIMEOUT)).await?)
            .await
            .map_err(|cause| self.trouble(cause))
    }

    /// Every request to the provider passes here, so no cookie or assertion reaches another origin.
    fn exchange(&self, request: RequestBuilder) -> BoxFuture<'_, Result<Response>> {
        Box::pin(async move {
            let (http, request) = request.build_split();
            let mut request = request.map_err(|error| self.trouble(describe(&error.without_url())))?;
            if request.url().origin() != self.entry.origin() {
                let other = request.url().origin().ascii_serialization();
                return Err(self.refusal(format!("asked for something to be sent to {other}")));
            }
            self.cookies.attach(&mut request);
            let response = http.execute(request).await;
            let response = response.map_err(|error| {
                self.trouble(format!("is out of reach: {}", describe(&error.without_url())))
            })?;
            self.cookies.store(response.url(), response.headers());
            Ok(response)
        })
    }

    fn origin(&self) -> String {
        self.entry.origin().ascii_serialization()
    }

    fn trouble(&self, what: impl Display) -> LoginError {
        LoginError::Unreachable(format!("the provider {} {what}", self.origin()))
    }

    fn refusal(&self, what: impl Display) -> LoginError {
        LoginError::Refused(format!("the provider {} {what}", self.origin()))
    }
}

/// A permanent redirect does not count: it adds a folder's final slash.
fn wants_login(response: &Response) -> bool {
    matches!(response.status(), StatusCode::FOUND | StatusCode::SEE_OTHER | StatusCode::TEMPORARY_REDIRECT)
        || is_paos(response.headers())
}

fn content_type(headers: &HeaderMap) -> &str {
    headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

fn is_paos(headers: &HeaderMap) -> bool {
    content_type(headers).starts_with(PAOS_TYPE)
}

fn carries_request(navigation: &Navigation) -> bool {
    navigation.url.query_pairs().any(|(name, _)| name == "SAMLRequest")
        || navigation.fields.iter().flatten().any(|(name, _)| name == "SAMLRequest")
}

/// A provider may send the user's cookies to the IdP's SSO endpoints, and to no other page there.
fn is_sso_request(navigation: &Navigation, idp: &IdpSession) -> bool {
    let url = &navigation.url;
    let mut endpoints = idp.idp().sso_redirect.iter().chain(&idp.idp().sso_post);
    carries_request(navigation)
        && endpoints.any(|sso| sso.origin() == url.origin() && sso.path() == url.path())
}

fn read_paos(text: &str) -> Option<PaosRequest> {
    let message = xml::parse(text).ok()?;
    let request = xml::in_envelope(&message, "Body", PROTOCOL, "AuthnRequest")?;
    let paos = xml::in_envelope(&message, "Header", PAOS, "Request")?;
    let reference = xml::attribute(paos, "messageID").map(|id| {
        format!(
            "<paos:Response xmlns:paos=\"{PAOS}\" {FOR_NEXT_ACTOR} refToMessageID=\"{}\"/>",
            xml::escape(id)
        )
    });
    let relay_state = xml::in_envelope(&message, "Header", ECP, "RelayState").map(xml::standalone);
    Some(PaosRequest {
        issuer: xml::text(xml::child(request, ASSERTION, "Issuer")?),
        request: xml::standalone(request),
        consumer: xml::attribute(paos, "responseConsumerURL")?.to_owned(),
        echo: reference.into_iter().chain(relay_state).collect(),
    })
}
