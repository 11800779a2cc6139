//! Passwords that fedav issues for mounting.

mod shape;

use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;
use secrecy::{ExposeSecret, SecretString};
pub(crate) use shape::looks_like_one;

use super::{AuthError, Result};
use crate::access::{AccessError, Account, Restriction};
use crate::base::address::Address;
use crate::base::path::TreePath;
use crate::base::secret::{fingerprint, random_bytes};
use crate::base::time::now;
use crate::config::{Config, LiveConfig};
use crate::saml::is_called;
use crate::state::Db;
use crate::state::people::logins;
use crate::state::portal::app_passwords::{self, AppPassword};

const MAX_PER_USER: i64 = 100;
const MAX_NAME_CHARS: usize = 100;
const DEFAULT_DAYS: u32 = 90;
/// A revocation on another node takes this long to hold here.
const REMEMBERED: Duration = Duration::from_secs(2);
/// Last use is recorded no more finely than this.
const USE_SECONDS: i64 = 60;

/// Whether the operator lets users of this IdP mount with their institute's password.
pub(crate) fn takes_passwords(config: &Config, idp: &str) -> bool {
    !config.portal.app_passwords_only.iter().any(|listed| listed == "*" || listed == idp)
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
pub(crate) struct AppPasswordRequest {
    pub(crate) name: String,
    /// By default 90, or as many as the operator allows.
    pub(crate) days: Option<u32>,
    #[serde(default)]
    pub(crate) read_only: bool,
    #[serde(default)]
    #[schemars(with = "String")]
    pub(crate) folder: TreePath,
}

struct Loaded {
    account: Arc<Account>,
    stored: AppPassword,
    signed_in: i64,
}

pub(crate) struct AppPasswords {
    config: LiveConfig,
    db: Db,
    known: Cache<String, Arc<Loaded>>,
}

impl AppPasswords {
    pub(crate) fn new(config: &LiveConfig, db: &Db) -> Arc<Self> {
        let known = Cache::builder().max_capacity(100_000).time_to_live(REMEMBERED).build();
        Arc::new(Self { config: config.clone(), db: db.clone(), known })
    }

    /// The caller checks the account's trust. A bearer token comes without an `address`.
    pub(crate) async fn authenticate(
        &self,
        address: Option<&Address>,
        password: &SecretString,
    ) -> Result<Arc<Account>> {
        let hash = fingerprint(shape::tidy(password).expose_secret());
        let loading = self.known.try_get_with_by_ref(&hash, self.load(&hash));
        let known = loading.await.map_err(Arc::unwrap_or_clone)?;
        if let Some(address) = address
            && ![&known.stored.user_id, &known.stored.address].contains(&&address.id())
            && !is_called(&known.account.attributes, address)
        {
            return Err(unknown());
        }
        let config = self.config.load();
        if known.signed_in + config.portal.attribute_max_age.0.as_secs().cast_signed() <= now() {
            // Not `BadCredentials`, on which a client would forget a password that is about to work again.
            let portal = config.server.public_url();
            return Err(AccessError::Denied(format!(
                "sign in at {portal} once, and this app password works again"
            ))
            .into());
        }
        Ok(known.account.clone())
    }

    async fn load(&self, hash: &str) -> Result<Arc<Loaded>> {
        let stored = app_passwords::find(&self.db, hash).await?.ok_or_else(unknown)?;
        if stored.ends <= now() {
            return Err(AuthError::BadCredentials("this app password has expired".into()));
        }
        let login = logins::at(&self.db, &stored.user_id, &stored.idp).await?.ok_or_else(unknown)?;
        let folder = TreePath::parse(&stored.folder).map_err(|_| unknown())?;
        if stored.last_used.is_none_or(|used| used + USE_SECONDS <= now()) {
            app_passwords::note_use(&self.db, &stored.id).await?;
        }
        let (signed_in, restriction) =
            (login.signed_in, Some(Restriction { read_only: stored.read_only, folder }));
        let account = Arc::new(Account { restriction, ..Account::after(login, stored.mfa) });
        Ok(Arc::new(Loaded { account, stored, signed_in }))
    }

    /// The password belongs to the person, and to the IdP that proved this account.
    pub(crate) async fn issue(
        &self,
        account: &Account,
        request: AppPasswordRequest,
    ) -> Result<(SecretString, AppPassword), AccessError> {
        let (user_id, name) = (&*account.id, request.name.trim());
        if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) || name.contains(char::is_control) {
            let reason =
                format!("an app password needs a name of one line and up to {MAX_NAME_CHARS} characters");
            return Err(AccessError::Invalid(reason));
        }
        let stored = AppPassword {
            id: hex::encode(random_bytes::<8>()),
            user_id: user_id.to_owned(),
            address: account.user_name(),
            name: name.to_owned(),
            read_only: request.read_only,
            folder: request.folder.nfc().to_string(),
            created: now(),
            ends: now() + self.lifetime(request.days)?.as_secs().cast_signed(),
            last_used: None,
            idp: account.idp.clone(),
            mfa: account.mfa,
        };
        let password = shape::generate();
        if !app_passwords::add(&self.db, &fingerprint(password.expose_secret()), &stored, MAX_PER_USER)
            .await?
        {
            let reason = format!("you have {MAX_PER_USER} app passwords; revoke one first");
            return Err(AccessError::Conflict(reason));
        }
        tracing::info!(target: "audit", event = "app_password_issue", user = user_id, id = stored.id.as_str());
        Ok((password, stored))
    }

    fn lifetime(&self, days: Option<u32>) -> Result<Duration, AccessError> {
        let longest = self.config.load().portal.app_password_lifetime.0;
        let asked = Duration::from_hours(24) * days.unwrap_or(DEFAULT_DAYS);
        match days {
            Some(0) => Err(AccessError::Invalid("an app password lasts at least one day".into())),
            Some(_) if asked > longest => {
                let most = longest.as_secs() / 86_400;
                Err(AccessError::Invalid(format!("an app password lasts at most {most} days here")))
            }
            _ => Ok(asked.min(longest)),
        }
    }

    /// Revokes one of a user's app passwords or, without an id, all of them. Gives their number.
    pub(crate) async fn revoke(
        &self,
        actor: &str,
        user_id: &str,
        id: Option<&str>,
    ) -> Result<usize, AccessError> {
        let revoked = app_passwords::remove(&self.db, user_id, id).await?;
        if revoked.is_empty() && id.is_some() {
            return Err(AccessError::Unknown(format!("{user_id} has no such app password")));
        }
        self.known.invalidate_all();
        for id in &revoked {
            tracing::info!(target: "audit", event = "app_password_revoke", user = actor, owner = user_id, id = id.as_str());
        }
        Ok(revoked.len())
    }
}

fn unknown() -> AuthError {
    AuthError::BadCredentials("wrong name, or a mistyped or revoked app password".into())
}
