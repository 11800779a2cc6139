//! `[saml]`

use std::time::Duration;

use serde::Deserialize;

use super::units::Span;
use super::{KeyError, require};
use crate::base::address::Address;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Saml {
    pub(crate) display_name: String,
    /// The operator's mail address, for the metadata.
    pub(crate) contact: Option<String>,
    /// Signs requests to every IdP, and not only to those that ask.
    pub(crate) sign_requests: bool,
    pub(crate) clock_skew: Span,
    login_timeout: Span,
    accept_consent: bool,
    #[serde(rename = "idp")]
    idps: Vec<Idp>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Idp {
    entity_id: String,
    user_name: Option<UserName>,
    ecp: Option<bool>,
    name_id: Option<bool>,
    accept_consent: Option<bool>,
}

/// What an IdP wants to be told of `name@domain`.
#[derive(Clone, Copy, Debug, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum UserName {
    Bare,
    Address,
}

/// How to log in at one IdP.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LoginSettings {
    /// None leaves it to the IdP's form; without one the name is bare.
    pub(crate) user_name: Option<UserName>,
    pub(crate) ecp: bool,
    pub(crate) accept_consent: bool,
    pub(crate) timeout: Duration,
}

impl Default for Saml {
    fn default() -> Self {
        Self {
            display_name: "fedav".into(),
            contact: None,
            sign_requests: false,
            clock_skew: Span::seconds(180),
            login_timeout: Span::seconds(20),
            accept_consent: false,
            idps: Vec::new(),
        }
    }
}

impl Saml {
    pub(crate) fn login_settings(&self, entity_id: &str) -> LoginSettings {
        let idp = self.idps.iter().find(|idp| idp.entity_id == entity_id);
        LoginSettings {
            user_name: idp.and_then(|idp| idp.user_name),
            ecp: idp.and_then(|idp| idp.ecp).unwrap_or(true),
            accept_consent: idp.and_then(|idp| idp.accept_consent).unwrap_or(self.accept_consent),
            timeout: self.login_timeout.0,
        }
    }

    /// Whether an IdP's persistent NameIDs really last.
    pub(crate) fn takes_name_id(&self, entity_id: &str) -> bool {
        self.idps.iter().all(|idp| idp.entity_id != entity_id || idp.name_id != Some(false))
    }

    pub(super) fn finish(&mut self) -> Result<(), KeyError> {
        if self.display_name.trim().is_empty() || self.display_name.contains(char::is_control) {
            return Err(KeyError::new("saml.display_name", "must be one line of text"));
        }
        if let Some(contact) = &mut self.contact {
            let address = Address::parse(contact.trim_start_matches("mailto:"));
            *contact = address.map_err(|cause| KeyError::new("saml.contact", cause))?.to_string();
        }
        require(self.clock_skew <= Span::seconds(3600), "saml.clock_skew", "must be at most an hour")?;
        require(!self.login_timeout.0.is_zero(), "saml.login_timeout", "must be longer than 0")?;
        for (index, idp) in self.idps.iter().enumerate() {
            let is_first = self.idps[..index].iter().all(|earlier| earlier.entity_id != idp.entity_id);
            require(is_first, &format!("saml.idp[{index}].entity_id"), "is listed twice")?;
        }
        Ok(())
    }
}
