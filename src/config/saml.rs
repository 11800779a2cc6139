//! `[saml]`

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use super::registration::{
    Category, Contact, ContactKind, Line, Localized, Logo, Mail, Organization, SubjectRequirement, WebPage,
};
use super::units::Span;
use super::{KeyError, require};
use crate::base::address::Domain;

const REFEDS_MFA: &str = "https://refeds.org/profile/mfa";

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Saml {
    pub(crate) display_name: Localized<Line>,
    pub(crate) description: Localized<Line>,
    pub(crate) information_url: Localized<WebPage>,
    pub(crate) privacy_url: Localized<WebPage>,
    pub(crate) logo: Option<Logo>,
    pub(crate) organization: Option<Organization>,
    /// A technical one, which joins `contacts`.
    contact: Option<Mail>,
    pub(crate) contacts: Vec<Contact>,
    pub(crate) categories: Vec<Category>,
    pub(crate) subject_id: SubjectRequirement,
    pub(crate) required_attributes: Vec<Line>,
    pub(crate) optional_attributes: Vec<Line>,
    /// Signs requests to every IdP, and not only to those that ask.
    pub(crate) sign_requests: bool,
    pub(crate) require_mfa: bool,
    pub(crate) clock_skew: Span,
    pub(crate) login_timeout: Span,
    accept_consent: bool,
    #[serde(rename = "idp")]
    pub(crate) idps: Vec<Idp>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Idp {
    pub(crate) entity_id: String,
    user_name: Option<UserName>,
    ecp: Option<bool>,
    name_id: Option<bool>,
    accept_consent: Option<bool>,
    mfa_context: Option<Line>,
    /// For each attribute, the one that this IdP sends in its place.
    #[serde(default)]
    pub(crate) attributes: BTreeMap<String, Line>,
    /// The domain of its identifiers that name none.
    pub(crate) scope: Option<Domain>,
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
        let lines = |names: &[&str]| names.iter().map(|name| Line((*name).into())).collect();
        Self {
            display_name: Localized([("en".into(), Line("fedav".into()))].into()),
            description: Localized::default(),
            information_url: Localized::default(),
            privacy_url: Localized::default(),
            logo: None,
            organization: None,
            contact: None,
            contacts: Vec::new(),
            categories: Vec::new(),
            subject_id: SubjectRequirement::SubjectId,
            required_attributes: lines(&["eduPersonPrincipalName"]),
            optional_attributes: lines(&[
                "subject-id",
                "eduPersonScopedAffiliation",
                "eduPersonEntitlement",
                "isMemberOf",
                "displayName",
                "mail",
            ]),
            sign_requests: false,
            require_mfa: false,
            clock_skew: Span::seconds(180),
            login_timeout: Span::seconds(20),
            accept_consent: false,
            idps: Vec::new(),
        }
    }
}

impl Saml {
    pub(crate) fn idp(&self, entity_id: &str) -> Option<&Idp> {
        self.idps.iter().find(|idp| idp.entity_id == entity_id)
    }

    pub(crate) fn login_settings(&self, entity_id: &str) -> LoginSettings {
        let idp = self.idp(entity_id);
        LoginSettings {
            user_name: idp.and_then(|idp| idp.user_name),
            ecp: idp.and_then(|idp| idp.ecp).unwrap_or(true),
            accept_consent: idp.and_then(|idp| idp.accept_consent).unwrap_or(self.accept_consent),
            timeout: self.login_timeout.0,
        }
    }

    /// Whether an IdP's persistent NameIDs really last.
    pub(crate) fn takes_name_id(&self, entity_id: &str) -> bool {
        self.idp(entity_id).and_then(|idp| idp.name_id).unwrap_or(true)
    }

    /// The authentication context by which an IdP says that it checked a second factor.
    pub(crate) fn mfa_context(&self, entity_id: &str) -> &str {
        self.idp(entity_id).and_then(|idp| idp.mfa_context.as_ref()).map_or(REFEDS_MFA, |context| &context.0)
    }

    pub(super) fn finish(&mut self) -> Result<(), KeyError> {
        let technical = |email| Contact { kind: ContactKind::Technical, email, name: None };
        self.contacts.extend(self.contact.take().map(technical));
        let is_image = |logo: &Logo| ["https://", "data:image/"].iter().any(|it| logo.url.0.starts_with(it));
        require(self.logo.iter().all(is_image), "saml.logo.url", "must begin with https:// or data:image/")?;
        require(self.clock_skew <= Span::seconds(3600), "saml.clock_skew", "must be at most an hour")?;
        require(!self.login_timeout.0.is_zero(), "saml.login_timeout", "must be longer than 0")?;
        for (index, idp) in self.idps.iter().enumerate() {
            let is_first = self.idps[..index].iter().all(|earlier| earlier.entity_id != idp.entity_id);
            require(is_first, &format!("saml.idp[{index}].entity_id"), "is listed twice")?;
        }
        Ok(())
    }
}
