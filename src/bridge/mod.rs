//! A SAML identity provider for institutes that have only LDAP or a list of users.

mod attempts;
mod directory;
mod ecp;
mod issuer;
mod pages;
mod providers;
mod request;
mod sessions;
mod sources;
mod web_sso;

use std::sync::Arc;

use arc_swap::ArcSwap;
pub(crate) use directory::user_file;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use secrecy::SecretString;

use self::directory::{Directory, DirectoryUser};
use self::sessions::{Session, Sessions};
use crate::base::address::{Address, Domain};
use crate::base::blocking::blocking;
use crate::base::outbound::Outbound;
use crate::config::{Config, ConfigError, KeyError};
use crate::federation::Finding;
use crate::saml::xml::METADATA_TYPE;
use crate::web::{self, ClientAddress, Refusal, Request, Response, Result};

const METADATA_PATH: &str = "/metadata";
const SSO_PATH: &str = "/sso";
const ECP_PATH: &str = "/ecp";
const LOGIN_PATH: &str = "/login";
const LOGOUT_PATH: &str = "/logout";
const MAX_BODY_BYTES: usize = 256 << 10;

/// The entity id of the bridge at `origin`, which is also where its metadata is.
pub(crate) fn entity_id(origin: &str) -> String {
    format!("{origin}{METADATA_PATH}")
}

pub(crate) struct Bridge {
    institute: ArcSwap<Institute>,
    attempts: attempts::Attempts,
    sessions: Sessions,
}

/// Everything that follows from the configuration, and that a reload replaces.
struct Institute {
    name: String,
    domain: Domain,
    origin: String,
    browser_origin: String,
    limits: crate::config::bridge::Attempts,
    session_lifetime: std::time::Duration,
    directory: Box<dyn Directory>,
    providers: providers::Providers,
    issuer: issuer::Issuer,
}

impl Institute {
    async fn open(config: &Arc<Config>) -> Result<Self, ConfigError> {
        let shared = config.clone();
        blocking(move || Self::open_blocking(&shared)).await.map_err(|error| config.blame(error))
    }

    fn open_blocking(config: &Config) -> Result<Self, KeyError> {
        let settings =
            config.bridge.as_ref().ok_or_else(|| KeyError::new("bridge", "this section is missing"))?;
        if !config.server.base_path().is_empty() {
            return Err(KeyError::new(
                "server.public_url",
                "a bridge needs a host or port of its own, without a path",
            ));
        }
        let outbound = Outbound::new(settings.ca_file.as_deref())
            .map_err(|cause| KeyError::new("bridge.ca_file", cause))?;
        Ok(Self {
            name: settings.name.clone().unwrap_or_else(|| settings.domain.to_string()),
            domain: settings.domain.clone(),
            origin: config.server.public_origin(),
            browser_origin: settings.browser_origin(&config.server),
            limits: settings.attempts.clone(),
            session_lifetime: settings.session_lifetime.0,
            directory: directory::open(settings, &config.server.data_dir, &outbound)?,
            providers: providers::Providers::open(settings, &outbound)?,
            issuer: issuer::Issuer::open(&config.server, settings)?,
        })
    }

    /// People type their bare name or their whole address.
    fn bare_name(&self, typed: &str) -> String {
        match Address::parse(typed) {
            Ok(address) if self.domain.covers(address.domain()) => address.name().to_owned(),
            _ => typed.trim().to_owned(),
        }
    }
}

/// One request, under the settings that were in force when it came.
struct Call<'a> {
    bridge: &'a Bridge,
    institute: Arc<Institute>,
    headers: HeaderMap,
    from: ClientAddress,
}

/// A user who has just given a password, or has a session.
struct SignedIn {
    person: DirectoryUser,
    session: Session,
    /// Set for a new session.
    cookie: Option<HeaderValue>,
}

impl Bridge {
    /// Loads the signing key, making it on first use. Contacts nobody.
    pub(crate) async fn open(config: &Arc<Config>) -> Result<Arc<Self>, ConfigError> {
        let institute = Institute::open(config).await?;
        let sessions = Sessions::new(&institute.browser_origin);
        Ok(Arc::new(Self {
            institute: ArcSwap::from_pointee(institute),
            attempts: attempts::Attempts::new(),
            sessions,
        }))
    }

    /// Sessions and counts of failed logins stay.
    pub(crate) async fn reload(&self, config: &Arc<Config>) -> Result<(), ConfigError> {
        let (new, old) = (Institute::open(config).await?, self.institute.load_full());
        if (&new.origin, &new.browser_origin) != (&old.origin, &old.browser_origin) {
            return Err(config.blame(KeyError::new("bridge", "a change of its URLs needs a restart")));
        }
        self.institute.store(Arc::new(new));
        Ok(())
    }

    pub(crate) fn metadata(&self) -> String {
        self.institute.load().issuer.metadata.clone()
    }

    /// For `fedav check`, which may name a user to look for.
    pub(crate) async fn check(&self, name: Option<&str>) -> Vec<Finding> {
        let institute = self.institute.load_full();
        let mut findings = institute.directory.check().await;
        if let Some(name) = name.filter(|_| findings.iter().any(Result::is_ok)) {
            findings.push(institute.directory.find(name).await.and_then(|user| {
                let user = user.ok_or_else(|| format!("the directory has no user {name:?}"))?;
                Ok(format!("{name:?} is {}@{}, in the groups {:?}", user.name, institute.domain, user.groups))
            }));
        }
        findings.extend(institute.providers.check().await);
        findings
    }

    pub(crate) async fn handle(self: Arc<Self>, request: Request) -> Response {
        let (path, from) =
            (request.uri().path().to_owned(), request.extensions().get::<ClientAddress>().copied());
        let mut response = self.route(request).await.unwrap_or_else(Refusal::into_response);
        // A 401 is a challenge, or a failed login, which has its own line.
        if let Some(Refusal { status, reason, .. }) = response.extensions().get()
            && ![StatusCode::UNAUTHORIZED, StatusCode::NOT_FOUND].contains(status)
        {
            let address = from.map(|from| from.0.to_string());
            tracing::info!(target: "audit", event = "refusal", address, path, status = status.as_u16(), reason);
        }
        web::set_header(&mut response, header::CACHE_CONTROL, "no-store");
        web::set_header(&mut response, header::X_CONTENT_TYPE_OPTIONS, "nosniff");
        response
    }

    async fn route(&self, request: Request) -> Result<Response> {
        let (head, body) = request.into_parts();
        let from = ClientAddress::of(&head);
        let call = Call { bridge: self, institute: self.institute.load_full(), headers: head.headers, from };
        let body = web::read_body(body, MAX_BODY_BYTES).await?;
        let body =
            str::from_utf8(&body).map_err(|_| Refusal::bad_request("the request body is not UTF-8"))?;
        let method = if head.method == Method::HEAD { Method::GET } else { head.method };
        let page = match (method, head.uri.path()) {
            (Method::GET, METADATA_PATH) => {
                return Ok(web::reply(StatusCode::OK, METADATA_TYPE, self.metadata()));
            }
            (Method::POST, ECP_PATH) => return ecp::answer(&call, body).await,
            (Method::GET, SSO_PATH) => {
                web_sso::begin(&call, request::Binding::Redirect, head.uri.query().unwrap_or("")).await
            }
            (Method::POST, SSO_PATH) => web_sso::begin(&call, request::Binding::Post, body).await,
            (Method::POST, LOGIN_PATH) => web_sso::log_in(&call, body).await,
            (Method::POST, LOGOUT_PATH) => web_sso::log_out(&call, body),
            (Method::GET, "/") => web_sso::home(&call),
            _ => Err(Refusal::not_found()),
        };
        page.or_else(|refusal| pages::problem(&call.institute.name, refusal))
    }
}

impl Call<'_> {
    /// Checks a password, and starts a session in place of any that the request had.
    async fn log_in(&self, typed: &str, password: &SecretString) -> Result<SignedIn> {
        let Self { bridge, institute, from, .. } = self;
        let name = institute.bare_name(typed);
        let address = from.0.to_string();
        let checked =
            bridge.attempts.check(&institute.limits, &*institute.directory, *from, &name, password).await;
        // What was typed as a name may be a password, so a failure is logged without it.
        let person = checked.inspect_err(|refusal| {
            tracing::info!(target: "audit", event = "login_failed", address = address.as_str(), reason = refusal.reason.as_str());
        })?;
        tracing::info!(target: "audit", event = "login", user = person.name.as_str(), address = address.as_str());
        bridge.sessions.end(&self.headers);
        let (session, cookie) = bridge.sessions.start(&person.name, name, institute.session_lifetime);
        Ok(SignedIn { person, session, cookie })
    }

    /// The request's session, with the user as the directory has them now.
    async fn resume(&self) -> Result<Option<SignedIn>> {
        let Some(session) = self.bridge.sessions.find(&self.headers) else { return Ok(None) };
        let person = self.institute.directory.find(&session.typed).await.map_err(attempts::directory_away)?;
        let person = person.filter(|person| person.name == session.user);
        Ok(person.map(|person| SignedIn { person, session, cookie: None }))
    }
}
