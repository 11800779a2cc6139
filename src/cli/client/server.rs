//! A signed-in visit to one server: fedav, or any other SAML service provider.

use std::cell::Cell;
use std::time::Duration;

use http::{Method, StatusCode};
use reqwest::{RequestBuilder, Response};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use url::Url;

use super::address::RemotePath;
use super::failure::{Failure, Kind, Result, require_status};
use super::home::Home;
use super::user::User;
use crate::base::outbound::{describe, read_reply};
use crate::base::path::TreePath;
use crate::dav::BASE_HEADER;
use crate::federation::login::ProviderSession;
use crate::portal::CSRF_HEADER;
use crate::portal::client_login::LOGIN_PATH;

/// How long a server may stay silent in a transfer, or take over a look-up.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);
/// How long it may work on a change, such as deleting a tree or joining an upload's parts.
pub(super) const LONG_PATIENCE: Duration = Duration::from_secs(1800);
const MAX_JSON_BYTES: usize = 4 << 20;

pub(super) struct Server<'a> {
    user: &'a User,
    /// The root of a fedav server's tree, which need not be that of its host.
    pub(super) top: RemotePath,
    proof: Proof<'a>,
    /// Set once the server has turned out to know no PROPFIND.
    pub(super) is_s3_style: Cell<bool>,
}

enum Proof<'a> {
    /// With a token at a fedav server.
    Session {
        home: &'a Home,
        provider: Box<ProviderSession>,
        csrf_token: Option<String>,
    },
    AppPassword(SecretString),
}

impl<'a> Server<'a> {
    /// Signs in at the server of `at`, and does `work` there.
    pub(super) async fn visit<T>(
        user: &'a User,
        at: &RemotePath,
        work: impl AsyncFnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        let server = Self::enter(user, at).await?;
        let outcome = work(&server).await;
        server.leave().await;
        outcome
    }

    fn new(user: &'a User, at: &RemotePath, proof: Proof<'a>) -> Self {
        Self { user, top: at.clone(), proof, is_s3_style: false.into() }
    }

    async fn enter(user: &'a User, at: &RemotePath) -> Result<Self> {
        let Some((top, own_origin)) = find_fedav(user, at).await? else {
            let home = user.home().await?;
            let provider = home.provider(at.url(at.names_folder)).into();
            return Ok(Self::new(user, at, Proof::Session { home, provider, csrf_token: None }));
        };
        let (at, site) = (&top, top.site());
        if let Some(password) = user.given_password(&site) {
            return Self::with_app_password(user, at, password).await;
        }
        if let Some(password) = user.kept_password(&site) {
            match Self::with_app_password(user, at, password).await {
                Err(failure) if failure.kind == Kind::Login && user.identity.user.is_some() => {}
                Err(failure) if failure.kind == Kind::Login => {
                    return Err(failure.adding("run fedav login again"));
                }
                other => return other,
            }
        }
        // The user may answer the question for their password with an app password.
        match (Self::with_session(user, at, &own_origin).await, user.given_password(&site)) {
            (Err(_), Some(password)) => Self::with_app_password(user, at, password).await,
            (outcome, _) => outcome,
        }
    }

    async fn with_app_password(user: &'a User, at: &RemotePath, password: SecretString) -> Result<Self> {
        let server = Self::new(user, at, Proof::AppPassword(password));
        let reply = server
            .send(Method::GET, &at.below("/.fedav/whoami"), |request| request.timeout(PATIENCE))
            .await?;
        require_status(reply, StatusCode::OK).await.map_err(refused_login).map(|_| server)
    }

    /// At the top of a fedav server that calls itself `own_origin`.
    pub(super) async fn with_session(user: &'a User, at: &RemotePath, own_origin: &str) -> Result<Self> {
        if own_origin != at.origin() {
            return Err(Kind::Login.because(format!(
                "the server at {} takes logins for {own_origin}, and an assertion goes only where you said",
                at.origin()
            )));
        }
        let (home, mut entry) = (user.home().await?, at.below(LOGIN_PATH));
        entry
            .query_pairs_mut()
            .append_pair("address", &home.user().to_string())
            .append_pair("idp", home.entity_id());
        let provider = home.provider(entry.clone()).into();
        let mut server = Self::new(user, at, Proof::Session { home, provider, csrf_token: None });
        let session = server.call(Method::GET, "session", None).await?;
        let Some(token) = session["user"]["csrf_token"].as_str() else {
            // The server began no login; asked again, it says why.
            return Err(refused_login(Failure::of(ask(user, entry).await?).await));
        };
        if let Proof::Session { provider, csrf_token, .. } = &mut server.proof {
            *csrf_token = Some(token.to_owned());
            home.remember(at.origin(), provider);
        }
        Ok(server)
    }

    pub(super) fn is_fedav(&self) -> bool {
        !matches!(self.proof, Proof::Session { csrf_token: None, .. })
    }

    /// Keeps the session for the next command, or ends it.
    pub(super) async fn leave(self) {
        let Proof::Session { home, provider, .. } = &self.proof else { return };
        if self.is_fedav() && !home.keeps_sessions() {
            // If this fails, the session is unused until it expires.
            let _ =
                self.send(Method::DELETE, &self.top.below("/.fedav/api/session"), |request| request).await;
        }
        home.remember(self.top.origin(), provider);
    }

    /// Sends a request, and waits for the head of its reply. `finish` may be called again after a new login.
    pub(super) async fn send(
        &self,
        method: Method,
        url: &Url,
        finish: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Response> {
        tokio::time::timeout(LONG_PATIENCE, self.send_untimed(method, url, finish))
            .await
            .map_err(|_| silent(url))?
    }

    pub(super) async fn send_untimed(
        &self,
        method: Method,
        url: &Url,
        finish: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Response> {
        let begin = |http: &reqwest::Client| http.request(method.clone(), url.clone());
        match &self.proof {
            Proof::Session { home, provider, csrf_token } => {
                let prove = |request| {
                    csrf_token.iter().fold(request, |it: RequestBuilder, token| it.header(CSRF_HEADER, token))
                };
                home.send(provider, |http| finish(prove(begin(http)))).await
            }
            Proof::AppPassword(password) => {
                let (request, password) = (begin(&self.user.http), password.expose_secret().trim());
                let request = match &self.user.identity.user {
                    Some(user) => request.basic_auth(user, Some(password)),
                    None => request.bearer_auth(password),
                };
                finish(request).send().await.map_err(|error| out_of_reach(url, error))
            }
        }
    }

    /// Calls the JSON interface of fedav's portal.
    pub(super) async fn call(&self, method: Method, name: &str, body: Option<&Value>) -> Result<Value> {
        let url = self.top.below(&format!("/.fedav/api/{name}"));
        let finish =
            |request: RequestBuilder| body.into_iter().fold(request.timeout(PATIENCE), RequestBuilder::json);
        let reply = self.send(method, &url, finish).await?;
        if !reply.status().is_success() {
            return Err(Failure::of(reply).await);
        }
        read_json(reply).await.ok_or_else(|| Kind::Unavailable.because(format!("{url} gave no usable reply")))
    }
}

pub(super) fn silent(url: &Url) -> Failure {
    Kind::Unavailable.because(format!("{url}: the server has gone silent"))
}

fn out_of_reach(url: &Url, error: reqwest::Error) -> Failure {
    let origin = url.origin().ascii_serialization();
    Kind::Unavailable.because(format!("{origin} is out of reach: {}", describe(&error.without_url())))
}

fn refused_login(refusal: Failure) -> Failure {
    if refusal.kind == Kind::Unavailable { refusal } else { Kind::Login.because(refusal) }
}

/// If the server is fedav: the top of its tree, and the origin that it calls its own.
pub(super) async fn find_fedav(user: &User, at: &RemotePath) -> Result<Option<(RemotePath, String)>> {
    let url = at.url(at.names_folder);
    let options = user.http.request(Method::OPTIONS, url.clone()).timeout(PATIENCE).send().await;
    let options = options.map_err(|error| out_of_reach(&url, error))?;
    let base =
        options.headers().get(BASE_HEADER).and_then(|base| TreePath::from_url(base.to_str().ok()?).ok());
    let top = at.with_path(base.unwrap_or_default());
    let greeting = read_json(ask(user, top.below("/.fedav/api/session")).await?).await.unwrap_or_default();
    Ok(greeting["origin"].as_str().map(|origin| (top, origin.to_owned())))
}

/// A GET without a session.
async fn ask(user: &User, url: Url) -> Result<Response> {
    user.http.get(url.clone()).timeout(PATIENCE).send().await.map_err(|error| out_of_reach(&url, error))
}

async fn read_json(reply: Response) -> Option<Value> {
    serde_json::from_slice(&read_reply(reply, MAX_JSON_BYTES).await.ok()?).ok()
}
