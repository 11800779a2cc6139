//! The user's home IdP. It is found by DNS or a pin, never by a server's word.

use std::cell::{OnceCell, RefCell};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use reqwest::{Client, RequestBuilder, Response};
use secrecy::SecretString;

use super::failure::{Failure, Kind, Result};
use super::memory::Memory;
use crate::auth::app_passwords::looks_like_one;
use crate::base::address::{Address, Domain};
use crate::base::outbound::Outbound;
use crate::cli::terminal;
use crate::config::federation::{UrlOrFile, parse_dns_server};
use crate::config::saml::{LoginSettings, Saml, UserName};
use crate::federation::LoginError;
use crate::federation::discover::Discovery;
use crate::federation::login::{IdpSession, ProviderSession};
use crate::saml::metadata::{self, IdpMetadata};

#[derive(clap::Args)]
#[command(next_help_heading = "Login")]
pub(super) struct Identity {
    /// Your address, such as name@institute.example; an app password needs none
    #[arg(long, value_name = "ID", env = "FEDAV_USER", value_parser = Address::parse)]
    pub(super) user: Option<Address>,
    /// TLS roots besides the system's
    #[arg(long, value_name = "FILE", env = "FEDAV_CA_FILE")]
    pub(super) ca_file: Option<PathBuf>,
    /// Ask this DNS server for your identity provider, and believe it
    #[arg(long, value_name = "ADDR", env = "FEDAV_DNS_SERVER", value_delimiter = ',', value_parser = parse_dns_server)]
    pub(super) dns_server: Vec<SocketAddr>,
    /// Check the DNS answer against these DNSSEC keys, even with --dns-server
    #[arg(long, value_name = "FILE")]
    pub(super) dnssec_anchor: Option<PathBuf>,
    /// Use this identity provider, and ask no DNS
    #[arg(long, value_name = "ENTITY_ID", env = "FEDAV_IDP")]
    pub(super) idp: Option<String>,
    /// Where its metadata is, if not at the entity id
    #[arg(long, value_name = "URL|FILE", requires = "idp")]
    pub(super) idp_metadata: Option<String>,
    /// Whether the identity provider wants your bare name or your whole address
    #[arg(long, value_name = "FORM")]
    pub(super) user_name: Option<UserName>,
    /// Agree if the identity provider asks whether it may release your attributes
    #[arg(long)]
    pub(super) accept_consent: bool,
    /// Log in afresh, and keep no session for the next command
    #[arg(long)]
    pub(super) no_session: bool,
}

pub(super) struct Home {
    user: Address,
    keeps_sessions: bool,
    http: Client,
    /// Gets an app password that is typed, which must not go to the IdP.
    app_password: Rc<OnceCell<SecretString>>,
    session: IdpSession,
    with_password: OnceCell<IdpSession>,
    memory: RefCell<Memory>,
}

impl Home {
    pub(super) async fn find(
        identity: &Identity,
        outbound: &Outbound,
        http: &Client,
        app_password: Rc<OnceCell<SecretString>>,
    ) -> Result<Self> {
        let nameless = || Kind::Usage.because("give your address with --user or FEDAV_USER");
        let user = identity.user.clone().ok_or_else(nameless)?;
        let mut memory = Memory::load(&user);
        let idp = match &identity.idp {
            Some(pinned) => read_metadata(http, pinned, identity.idp_metadata.as_ref()).await?,
            None => discover(identity, user.domain(), http, &mut memory).await?,
        };
        let settings = LoginSettings {
            user_name: identity.user_name,
            accept_consent: identity.accept_consent,
            ..Saml::default().login_settings(&idp.entity_id)
        };
        if identity.no_session {
            memory.cookies.clear();
        }
        let saved = memory.cookies.get(&idp.entity_id).cloned();
        let session = IdpSession::new(Arc::new(idp), outbound.clone(), user.clone(), settings);
        let (http, keeps_sessions) = (http.clone(), !identity.no_session);
        let home = Self {
            user,
            keeps_sessions,
            http,
            app_password,
            session,
            with_password: OnceCell::new(),
            memory: memory.into(),
        };
        if saved.is_none() || (terminal::has_password() && home.app_password.get().is_none()) {
            home.ask_password()?;
        }
        saved.into_iter().for_each(|cookies| home.session.cookies().import(cookies));
        Ok(home)
    }

    pub(super) fn user(&self) -> &Address {
        &self.user
    }

    pub(super) fn entity_id(&self) -> &str {
        &self.session.idp().entity_id
    }

    pub(super) fn keeps_sessions(&self) -> bool {
        self.keeps_sessions
    }

    fn ask_password(&self) -> Result<&IdpSession> {
        let prompt = terminal::printable(&format!("Password of {} at {}: ", self.user(), self.entity_id()));
        let password = terminal::password(&prompt).map_err(|cause| Kind::Login.because(cause))?;
        if looks_like_one(&password) {
            self.app_password.get_or_init(|| password);
            return Err(Kind::Login.because("this needs your institute's password; an app password works only at its own fedav server, and makes no others"));
        }
        Ok(self.with_password.get_or_init(|| self.session.with_password(password)))
    }

    /// A session at the provider of `entry`, with the cookies that it set before.
    pub(super) fn provider(&self, entry: url::Url) -> ProviderSession {
        let saved = self.memory.borrow().cookies.get(&entry.origin().ascii_serialization()).cloned();
        let provider = ProviderSession::new(self.http.clone(), entry);
        saved.into_iter().for_each(|cookies| provider.cookies().import(cookies));
        provider
    }

    pub(super) fn remember(&self, origin: String, provider: &ProviderSession) {
        let mut memory = self.memory.borrow_mut();
        memory.cookies.insert(origin, provider.cookies().export());
        memory.cookies.insert(self.entity_id().to_owned(), self.session.cookies().export());
        if self.keeps_sessions() {
            memory.save_or_warn();
        }
    }

    /// Sends a request to a provider. The password is asked for only when the IdP wants it.
    pub(super) async fn send(
        &self,
        provider: &ProviderSession,
        build: impl Fn(&Client) -> RequestBuilder,
    ) -> Result<Response> {
        let mut outcome = provider.send(self.with_password.get().unwrap_or(&self.session), &build).await;
        if outcome.is_err() && self.with_password.get().is_none() && self.session.wanted_password() {
            outcome = provider.send(self.ask_password()?, &build).await;
        }
        Ok(outcome?)
    }
}

/// The first IdP that the DNS names, that may be believed, and whose metadata can be had.
async fn discover(
    identity: &Identity,
    domain: &Domain,
    http: &Client,
    memory: &mut Memory,
) -> Result<IdpMetadata> {
    let dns = Discovery::new(&identity.dns_server, identity.dnssec_anchor.as_deref(), &[]);
    let dns = dns.map_err(|cause| Kind::Usage.because(cause))?;
    let mut failure = Failure::from(LoginError::NoIdp(format!("{domain}; name it with --idp")));
    let Some(proposal) = dns.discover(domain).await.map_err(LoginError::Unreachable)? else {
        return Err(failure);
    };
    let believes_server = !identity.dns_server.is_empty() && identity.dnssec_anchor.is_none();
    for entity_id in &proposal.entity_ids {
        if !believes_server
            && !memory.confirmed.contains(entity_id)
            && dns.is_secure(&proposal.domain, entity_id).await != Ok(true)
        {
            confirm(domain, entity_id, memory)?;
        }
        match read_metadata(http, entity_id, None).await {
            Ok(idp) => return Ok(idp),
            Err(cause) => failure = cause,
        }
    }
    Err(failure)
}

fn confirm(domain: &Domain, entity_id: &str, memory: &mut Memory) -> Result<()> {
    // Escaped, so that a look-alike letter shows.
    let shown = entity_id.escape_default();
    let finding = format!("DNS names {shown} as the identity provider of {domain}, without DNSSEC");
    match terminal::confirm(&format!("{finding}.\nIs it your institute's, and may it have your password?")) {
        Some(true) => {
            memory.confirmed.push(entity_id.to_owned());
            memory.save_or_warn();
            Ok(())
        }
        Some(false) => Err(Kind::Login.because("the identity provider was not confirmed")),
        None => Err(Kind::Login.because(format!("{finding}; if that is right, name it with --idp"))),
    }
}

/// Only a `place` that the user gave may be a file.
async fn read_metadata(http: &Client, entity_id: &str, place: Option<&String>) -> Result<IdpMetadata> {
    let unusable = |cause| Kind::Login.because(format!("the metadata of {entity_id}: {cause}"));
    match UrlOrFile::try_from(place.map_or(entity_id, String::as_str).to_owned()).map_err(unusable)? {
        url @ UrlOrFile::Web(_) => {
            let document = metadata::read(http, &url, entity_id).await.map_err(LoginError::Unreachable)?;
            Ok(IdpMetadata::from(&document.entity))
        }
        UrlOrFile::File(_) if place.is_none() => {
            Err(unusable("give its place with --idp and --idp-metadata".into()))
        }
        UrlOrFile::File(file) => {
            let source = metadata::read_file(&file).map_err(unusable)?;
            let idp = IdpMetadata::parse(source.as_bytes()).map_err(unusable)?;
            if idp.entity_id == entity_id {
                Ok(idp)
            } else {
                Err(unusable(format!("it describes {}", idp.entity_id)))
            }
        }
    }
}
