//! One user's session at the home IdP.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use moka::sync::Cache;
use parking_lot::Mutex;
use secrecy::SecretString;

use super::cookies::Jar;
use super::ways::Pair;
use crate::base::address::Address;
use crate::base::outbound::Outbound;
use crate::config::saml::{LoginSettings, UserName};
use crate::saml::metadata::IdpMetadata;

/// Each login brings its own copy of the metadata, which would be the largest part of a session.
static METADATA: LazyLock<Cache<String, Arc<IdpMetadata>>> = LazyLock::new(|| Cache::new(1000));

fn shared_copy(idp: Arc<IdpMetadata>) -> Arc<IdpMetadata> {
    METADATA.get(&idp.entity_id).filter(|known| *known == idp).unwrap_or_else(|| {
        METADATA.insert(idp.entity_id.clone(), idp.clone());
        idp
    })
}

/// The cookies of a login at the IdP, which open other service providers.
pub(crate) struct IdpSession {
    pub(super) shared: Arc<Shared>,
    password: Option<SecretString>,
}

pub(super) struct Shared {
    pub(super) idp: Arc<IdpMetadata>,
    pub(super) outbound: Outbound,
    pub(super) settings: LoginSettings,
    cookies: Jar,
    /// Visits take turns, so that an expired session costs one password check and not one per provider.
    pub(super) visiting: tokio::sync::Mutex<()>,
    address: Address,
    wanted_password: AtomicBool,
    rejected: AtomicBool,
    pub(super) passwords_sent: AtomicU32,
    /// When a password was last sent, if no assertion has come of it.
    pub(super) unanswered: Mutex<Option<Instant>>,
    /// Set while Web SSO is to show whether ECP has turned down a right password.
    pub(super) doubted_ecp: Mutex<Option<Box<Pair>>>,
}

impl IdpSession {
    /// A session that has not logged in yet. The caller vouches that `idp` may see this user's password.
    pub(crate) fn new(
        idp: Arc<IdpMetadata>,
        outbound: Outbound,
        address: Address,
        settings: LoginSettings,
    ) -> Self {
        let shared = Shared {
            idp: shared_copy(idp),
            outbound,
            settings,
            address,
            cookies: Jar::default(),
            visiting: tokio::sync::Mutex::default(),
            wanted_password: AtomicBool::new(false),
            rejected: AtomicBool::new(false),
            passwords_sent: AtomicU32::new(0),
            unanswered: Mutex::default(),
            doubted_ecp: Mutex::default(),
        };
        Self { shared: Arc::new(shared), password: None }
    }

    /// A handle on the same session that logs in if the IdP asks for it. Only the handle holds the
    /// password, so keep it no longer than the request that brought the password.
    pub(crate) fn with_password(&self, password: SecretString) -> Self {
        Self { shared: self.shared.clone(), password: Some(password) }
    }

    /// Whether the IdP has turned the password down since the login, so that the user's session should end.
    pub(crate) fn is_rejected(&self) -> bool {
        self.shared.rejected.load(Ordering::Relaxed)
    }

    /// Whether a visit has failed for lack of a password.
    pub(crate) fn wanted_password(&self) -> bool {
        self.shared.wanted_password.load(Ordering::Relaxed)
    }

    pub(crate) fn passwords_sent(&self) -> u32 {
        self.shared.passwords_sent.load(Ordering::Relaxed)
    }

    pub(crate) fn cookies(&self) -> &Jar {
        &self.shared.cookies
    }

    pub(crate) fn idp(&self) -> &IdpMetadata {
        &self.shared.idp
    }

    pub(super) fn password(&self) -> Option<&SecretString> {
        self.password.as_ref()
    }

    pub(super) fn offers_ecp(&self) -> bool {
        self.shared.settings.ecp && self.shared.idp.sso_soap.is_some()
    }

    pub(super) fn note_wanted_password(&self) {
        self.shared.wanted_password.store(true, Ordering::Relaxed);
    }

    pub(super) fn note_rejected(&self) {
        self.shared.rejected.store(true, Ordering::Relaxed);
    }

    pub(super) fn user_name(&self, form_wants_address: bool) -> String {
        match (self.shared.settings.user_name, form_wants_address) {
            (Some(UserName::Address), _) | (None, true) => self.shared.address.to_string(),
            (Some(UserName::Bare), _) | (None, false) => self.shared.address.name().to_owned(),
        }
    }
}
