//! Who runs the command, and what they have to sign in with.

use std::cell::OnceCell;
use std::rc::Rc;

use reqwest::Client;
use secrecy::SecretString;

use super::failure::{Failure, Kind, Result};
use super::home::{Home, Identity};
use super::memory;
use crate::auth::app_passwords::looks_like_one;
use crate::base::outbound::Outbound;
use crate::cli::terminal;

pub(super) struct User {
    pub(super) identity: Identity,
    pub(super) http: Client,
    outbound: Outbound,
    home: OnceCell<Home>,
    /// From the environment, or typed in place of the institute's password.
    app_password: Rc<OnceCell<SecretString>>,
    /// The one server that gets it.
    app_password_site: OnceCell<String>,
}

impl User {
    pub(super) fn new(identity: Identity) -> Result<Self> {
        let outbound =
            Outbound::new(identity.ca_file.as_deref()).map_err(|cause| Kind::Usage.because(cause))?;
        let http = outbound.client().build().map_err(|error| Kind::Other.because(error))?;
        let given = terminal::has_password().then(|| terminal::password("").ok()).flatten();
        let app_password = Rc::new(given.filter(looks_like_one).map(OnceCell::from).unwrap_or_default());
        Ok(Self {
            identity,
            http,
            outbound,
            home: OnceCell::new(),
            app_password,
            app_password_site: OnceCell::new(),
        })
    }

    /// It is looked for only once a login needs it.
    pub(super) async fn home(&self) -> Result<&Home> {
        if let Some(home) = self.home.get() {
            return Ok(home);
        }
        let home = Home::find(&self.identity, &self.outbound, &self.http, self.app_password.clone()).await;
        let home = home.map_err(Failure::ending)?;
        Ok(self.home.get_or_init(|| home))
    }

    /// The app password that was given, unless another server has had it.
    pub(super) fn given_password(&self, site: &str) -> Option<SecretString> {
        let password = self.app_password.get()?;
        (self.app_password_site.get_or_init(|| site.into()) == site).then(|| password.clone())
    }

    /// The app password that `fedav login` has left.
    pub(super) fn kept_password(&self, site: &str) -> Option<SecretString> {
        let kept = memory::kept_password(self.identity.user.as_ref(), site);
        kept.filter(|_| !self.identity.no_session).map(Into::into)
    }
}
