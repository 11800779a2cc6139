//! A signed-in visit to one server: fedav, or any other SAML service provider.

use std::cell::Cell;
use std::time::Duration;

use http::Method;
use reqwest::{RequestBuilder, Response};
use serde_json::Value;
use url::Url;

use super::address::RemotePath;
use super::failure::{Failure, Kind, Result};
use super::home::Home;
use crate::base::outbound::{describe, read_reply};
use crate::federation::login::ProviderSession;
use crate::portal::CSRF_HEADER;
use crate::portal::client_login::LOGIN_PATH;

/// How long a server may stay silent in a transfer, or take over a look-up.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);
/// How long it may work on a change, such as deleting a tree or joining an upload's parts.
pub(super) const LONG_PATIENCE: Duration = Duration::from_secs(1800);
const MAX_JSON_BYTES: usize = 4 << 20;

pub(super) struct Server<'a> {
    home: &'a Home,
    at: RemotePath,
    provider: ProviderSession,
    /// Set at a fedav server.
    csrf_token: Option<String>,
    /// Set once the server has turned out to know no PROPFIND.
    pub(super) is_s3_style: Cell<bool>,
}

impl<'a> Server<'a> {
    /// Signs in at the server of `at`, and does `work` there.
    pub(super) async fn visit<T>(
        home: &'a Home,
        at: &RemotePath,
        work: impl AsyncFnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        let server = Self::enter(home, at).await?;
        let outcome = work(&server).await;
        server.leave().await;
        outcome
    }

    async fn enter(home: &'a Home, at: &RemotePath) -> Result<Self> {
        let server = |entry| Self {
            home,
            at: at.clone(),
            provider: home.provider(entry),
            csrf_token: None,
            is_s3_style: false.into(),
        };
        if !is_fedav(home, at).await? {
            return Ok(server(at.url(at.names_folder)));
        }
        let mut entry = at.beside(LOGIN_PATH);
        entry
            .query_pairs_mut()
            .append_pair("address", &home.user().to_string())
            .append_pair("idp", home.entity_id());
        let mut server = server(entry.clone());
        let session = server.call(Method::GET, "session", None).await?;
        let Some(token) = session["user"]["csrf_token"].as_str() else {
            // The server began no login; asked again, it says why.
            let refusal = Failure::of(ask(home, entry).await?).await;
            return Err(if refusal.kind == Kind::Unavailable {
                refusal
            } else {
                Kind::Login.because(refusal)
            });
        };
        server.csrf_token = Some(token.to_owned());
        server.remember();
        Ok(server)
    }

    pub(super) fn is_fedav(&self) -> bool {
        self.csrf_token.is_some()
    }

    /// Keeps the session for the next command, or ends it.
    async fn leave(self) {
        if self.is_fedav() && !self.home.keeps_sessions() {
            // If this fails, the session is unused until it expires.
            let _ =
                self.send(Method::DELETE, &self.at.beside("/.fedav/api/session"), |request| request).await;
        }
        self.remember();
    }

    fn remember(&self) {
        self.home.remember(self.at.origin(), &self.provider);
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
        let build = |http: &reqwest::Client| {
            let request = http.request(method.clone(), url.clone());
            finish(self.csrf_token.iter().fold(request, |request, token| request.header(CSRF_HEADER, token)))
        };
        self.home.send(&self.provider, build).await
    }

    /// Calls the JSON interface of fedav's portal.
    pub(super) async fn call(&self, method: Method, name: &str, body: Option<&Value>) -> Result<Value> {
        let url = self.at.beside(&format!("/.fedav/api/{name}"));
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

async fn is_fedav(home: &Home, at: &RemotePath) -> Result<bool> {
    let greeting = read_json(ask(home, at.beside("/.fedav/api/session")).await?).await.unwrap_or_default();
    match greeting["origin"].as_str() {
        Some(own) if own != at.origin() => Err(Kind::Login.because(format!(
            "the server at {} takes logins for {own}, and an assertion goes only where you said",
            at.origin()
        ))),
        own => Ok(own.is_some()),
    }
}

/// A GET without a session.
async fn ask(home: &Home, url: Url) -> Result<Response> {
    let origin = url.origin().ascii_serialization();
    let reply = home.http.get(url).timeout(PATIENCE).send().await;
    reply.map_err(|error| {
        Kind::Unavailable.because(format!("{origin} is out of reach: {}", describe(&error.without_url())))
    })
}

async fn read_json(reply: Response) -> Option<Value> {
    serde_json::from_slice(&read_reply(reply, MAX_JSON_BYTES).await.ok()?).ok()
}
