//! One visit to an IdP. Every request to an IdP passes here, and so does the password.

use std::fmt::Display;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::future::BoxFuture;
use http::header::{ACCEPT, CONTENT_TYPE, LOCATION};
use http::{HeaderMap, StatusCode};
use reqwest::{Client, RequestBuilder};
use secrecy::ExposeSecret;
use url::Url;

use super::IdpSession;
use super::ways::Pair;
use crate::base::outbound::{describe, read_reply};
use crate::federation::error::USE_A_BROWSER;
use crate::federation::{LoginError, Result};
use crate::saml::{Denial, MAX_MESSAGE_BYTES, Navigation};

/// How long a session sends no password after one that brought no assertion. Each may ring a phone.
const PAUSE_AFTER_NO_ANSWER: Duration = Duration::from_secs(300);

/// How the password reached the IdP.
#[derive(Clone, Copy, Debug)]
pub(super) enum Way {
    Ecp,
    Basic,
    Form,
}

impl Way {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Ecp => "ecp",
            Self::Basic => "basic",
            Self::Form => "form",
        }
    }
}

pub(super) struct Reply {
    pub(super) url: Url,
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
}

impl Reply {
    pub(super) async fn read(response: reqwest::Response) -> Result<Self, String> {
        let (url, status, headers) = (response.url().clone(), response.status(), response.headers().clone());
        Ok(Self { url, status, headers, body: read_reply(response, MAX_MESSAGE_BYTES).await? })
    }

    pub(super) fn redirect(&self) -> Option<Url> {
        let location = self.headers.get(LOCATION).filter(|_| self.status.is_redirection())?;
        self.url.join(str::from_utf8(location.as_bytes()).ok()?).ok()
    }

    /// The body in the character set that the reply names, by default UTF-8.
    pub(super) fn text(&self) -> String {
        let label =
            self.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split_once("charset="));
        let encoding =
            label.and_then(|(_, label)| encoding_rs::Encoding::for_label(label.trim_matches('"').as_bytes()));
        encoding.unwrap_or(encoding_rs::UTF_8).decode(&self.body).0.into_owned()
    }
}

/// The request that a browser would make.
pub(super) fn navigate(http: &Client, navigation: &Navigation) -> RequestBuilder {
    let request = match &navigation.fields {
        Some(fields) => http.post(navigation.url.clone()).form(fields),
        None => http.get(navigation.url.clone()),
    };
    request.header(ACCEPT, "text/html, */*;q=0.1")
}

pub(super) struct Visit<'a> {
    pub(super) session: &'a IdpSession,
    pub(super) http: Client,
    deadline: Instant,
    password_sent: Option<Way>,
    _alone: tokio::sync::MutexGuard<'a, ()>,
}

impl<'a> Visit<'a> {
    /// Each visit has its own connections, since some servers tie a login to the connection.
    pub(super) async fn begin(session: &'a IdpSession) -> Result<Self> {
        let _alone = session.shared.visiting.lock().await;
        let http = session.shared.outbound.client().build();
        let http = http.map_err(|error| LoginError::Unreachable(describe(&error)))?;
        let deadline = Instant::now() + session.shared.settings.timeout;
        Ok(Self { session, http, deadline, password_sent: None, _alone })
    }

    pub(super) fn password_sent(&self) -> Option<Way> {
        self.password_sent
    }

    pub(super) fn note_answered(&self) {
        *self.session.shared.unanswered.lock() = None;
    }

    /// ECP has failed in a way that says nothing about the password, so Web SSO may send it once more.
    pub(super) fn doubt_ecp(&mut self, pair: Pair) {
        self.note_answered();
        self.password_sent = None;
        *self.session.shared.doubted_ecp.lock() = Some(Box::new(pair));
    }

    pub(super) async fn send(&mut self, request: RequestBuilder) -> Result<Reply> {
        self.exchange(request, None).await
    }

    /// Sends the request that `build` makes of the password. A second call is a wrong password.
    pub(super) async fn send_password(
        &mut self,
        way: Way,
        build: impl FnOnce(&Client, &str) -> RequestBuilder,
    ) -> Result<Reply> {
        if self.password_sent.is_some() || self.session.is_rejected() {
            return Err(self.wrong_password());
        }
        let Some(password) = self.session.password().map(ExposeSecret::expose_secret) else {
            self.session.note_wanted_password();
            return Err(self.trouble("wants a new login"));
        };
        // A directory behind the IdP may take an empty password for an anonymous bind, and succeed.
        if password.is_empty() {
            return Err(self.wrong_password());
        }
        if self.session.shared.unanswered.lock().is_some_and(|sent| sent.elapsed() < PAUSE_AFTER_NO_ANSWER) {
            let what = "did not finish the last login, and is not asked again for five minutes";
            return Err(LoginError::Failed(self.about_idp(what)));
        }
        let request = build(&self.http, password);
        self.exchange(request, Some(way)).await
    }

    pub(super) async fn send_basic(&mut self, way: Way, request: RequestBuilder) -> Result<Reply> {
        let name = self.session.user_name(false);
        // Basic would pass the rest of such a name off as part of the password.
        if name.contains(':') {
            return Err(self.wrong_password());
        }
        self.send_password(way, |_, password| request.basic_auth(name, Some(password))).await
    }

    fn exchange(&mut self, request: RequestBuilder, password: Option<Way>) -> BoxFuture<'_, Result<Reply>> {
        Box::pin(async move {
            let request = request.timeout(self.deadline.saturating_duration_since(Instant::now())).build();
            let mut request = request.map_err(|error| self.trouble(describe(&error.without_url())))?;
            self.check_target(request.url())?;
            let cookies = self.session.cookies();
            cookies.attach(&mut request);
            let outcome = self.http.execute(request).await;
            if password.is_some() && !outcome.as_ref().is_err_and(reqwest::Error::is_connect) {
                self.password_sent = password;
                self.session.shared.passwords_sent.fetch_add(1, Ordering::Relaxed);
                *self.session.shared.unanswered.lock() = Some(Instant::now());
            }
            let response = outcome.map_err(|error| {
                self.trouble(format!("is out of reach: {}", describe(&error.without_url())))
            })?;
            cookies.store(response.url(), response.headers());
            Reply::read(response)
                .await
                .map_err(|cause| self.trouble(format!("gave no usable reply: {cause}")))
        })
    }

    pub(super) fn check_target(&self, url: &Url) -> Result<()> {
        let origin = url.origin();
        if url.scheme() == "https" && self.session.idp().origins.contains(&origin) {
            return Ok(());
        }
        let origin = origin.ascii_serialization();
        Err(self.needs_person(format!("goes on at {origin}, which is not an HTTPS origin in its metadata")))
    }

    pub(super) fn wrong_password(&self) -> LoginError {
        self.session.note_rejected();
        LoginError::WrongPassword
    }

    pub(super) fn denied(&self, denial: &Denial) -> LoginError {
        if denial.is_failed_authentication() && self.password_sent.is_some() {
            self.wrong_password()
        } else if denial.lacks_context() {
            self.needs_person(format!(
                "refused the login with {denial}, as it cannot check a second factor this way"
            ))
        } else if denial.is_refusal() {
            LoginError::Refused(self.about_idp(format!("refused the login with {denial}")))
        } else {
            self.trouble(format!("answered with the status {denial}"))
        }
    }

    pub(super) fn trouble(&self, what: impl Display) -> LoginError {
        match self.password_sent {
            Some(_) => LoginError::Failed(self.about_idp(what)),
            None => LoginError::Unreachable(self.about_idp(what)),
        }
    }

    pub(super) fn needs_person(&self, what: impl Display) -> LoginError {
        LoginError::Refused(self.about_idp(format!("{what}; {USE_A_BROWSER}")))
    }

    fn about_idp(&self, what: impl Display) -> String {
        format!("the identity provider {} {what}", self.session.idp().entity_id)
    }
}
