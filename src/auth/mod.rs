//! Credentials to a session.

pub(crate) mod all_sessions;
pub(crate) mod app_passwords;
mod attempts;
mod credentials;
mod error;
mod failures;
pub(crate) mod link_passwords;
mod memory;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crate::base::address::Address;
use app_passwords::AppPasswords;
use attempts::Attempt;
pub(crate) use credentials::{Credentials, basic_password, bearer_token};
pub(crate) use error::AuthError;
use error::Result;
use failures::FailedLogin;
use memory::{Hasher, Key, Session};
use moka::future::Cache;
use secrecy::SecretString;
use tracing::Instrument;

use crate::access::{Access, AccessError, Principal};
use crate::base::time;
use crate::config::LiveConfig;
use crate::federation::{Federation, Login, LoginError};
use crate::state::{self, Db, DbError};

const ORDER_POLL: Duration = Duration::from_secs(2);
const SWEEP: Duration = Duration::from_secs(600);

pub(crate) struct Auth {
    config: LiveConfig,
    db: Db,
    federation: Arc<Federation>,
    access: Arc<Access>,
    app_passwords: Arc<AppPasswords>,
    hasher: Hasher,
    sessions: Cache<Key, Arc<Session>>,
    failures: Cache<Key, FailedLogin>,
}

impl Auth {
    pub(crate) fn new(
        config: &LiveConfig,
        db: &Db,
        federation: &Arc<Federation>,
        access: &Arc<Access>,
        app_passwords: &Arc<AppPasswords>,
    ) -> Arc<Self> {
        let capacity = config.load().sessions.capacity;
        Arc::new(Self {
            config: config.clone(),
            db: db.clone(),
            federation: federation.clone(),
            access: access.clone(),
            app_passwords: app_passwords.clone(),
            hasher: Hasher::new(),
            sessions: memory::cache(capacity),
            failures: memory::cache(capacity),
        })
    }

    /// Starts the background work of a running node.
    pub(crate) fn start(self: &Arc<Self>) {
        let (auth, db) = (self.clone(), self.db.clone());
        tokio::spawn(all_sessions::answer_questions(db.clone(), auth.clone()));
        tokio::spawn(async move {
            let mut obeyed = Default::default();
            loop {
                tokio::time::sleep(ORDER_POLL).await;
                // A database that is away is reported by the requests that need it.
                if let Ok(orders) = auth.orders().await
                    && orders != obeyed
                {
                    auth.drop_sessions(|session| {
                        orders.get(&*session.account.id).is_some_and(|at| session.started <= *at)
                    })
                    .await;
                    obeyed = orders;
                }
            }
        });
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(SWEEP).await;
                let _ = state::attempts::forget_old(&db, time::now()).await;
            }
        });
    }

    pub(crate) async fn authenticate(
        self: &Arc<Self>,
        credentials: Credentials,
        client: IpAddr,
    ) -> Result<Principal> {
        if app_passwords::looks_like_one(&credentials.password) {
            return self.by_app_password(Some(&credentials.address), &credentials.password).await;
        }
        let key = self.hasher.key(&credentials);
        let password = credentials.password.clone();
        let session = match self.sessions.get(&key).await {
            Some(session) => session,
            None => self.log_in_once(key.clone(), credentials, client).await?,
        };
        session.last_used.store(time::now_ms(), Ordering::Relaxed);
        let principal = if session.idp_session.is_rejected() {
            let failure = FailedLogin::new(LoginError::WrongPassword.into(), None, None, &self.config.load());
            self.failures.insert(key.clone(), failure.clone()).await;
            Err(failure.error)
        } else if app_passwords::takes_passwords(&self.config.load(), &session.account.idp) {
            self.access.principal(&self.federation, session.account.clone()).await.map_err(AuthError::from)
        } else {
            Err(AccessError::Denied(
                "this server takes only app passwords from your institute's users".into(),
            )
            .into())
        };
        if principal
            .as_ref()
            .is_err_and(|error| !matches!(error, AuthError::Access(AccessError::Unavailable(_))))
        {
            self.sessions.invalidate(&key).await;
        }
        let mut principal = principal?;
        principal.idp_session = Some(Arc::new(session.idp_session.with_password(password)));
        Ok(principal)
    }

    pub(crate) async fn by_app_password(
        &self,
        address: Option<&Address>,
        password: &SecretString,
    ) -> Result<Principal> {
        let account = self.app_passwords.authenticate(address, password).await?;
        Ok(self.access.principal(&self.federation, account).await?)
    }

    fn sessions(&self) -> Vec<memory::SessionInfo> {
        self.sessions.iter().map(|(_, session)| session.describe()).collect()
    }

    pub(crate) async fn session_count(&self) -> u64 {
        self.sessions.run_pending_tasks().await;
        self.sessions.entry_count()
    }

    /// Requests that arrive together share one login. It runs in a task of its own, so that a
    /// client that hangs up cannot make the next one send the password again.
    async fn log_in_once(
        self: &Arc<Self>,
        key: Key,
        credentials: Credentials,
        client: IpAddr,
    ) -> Result<Arc<Session>> {
        let auth = self.clone();
        let login = async move {
            auth.sessions.try_get_with_by_ref(&key, auth.log_in(&key, &credentials, client)).await
        };
        match tokio::spawn(login.in_current_span()).await {
            Ok(outcome) => outcome.map_err(Arc::unwrap_or_clone),
            Err(_) => Err(LoginError::Failed("the login broke off".into()).into()),
        }
    }

    async fn log_in(&self, key: &Key, credentials: &Credentials, client: IpAddr) -> Result<Arc<Session>> {
        let (earlier, config) = (self.failures.get(key).await, self.config.load_full());
        if let Some(failure) = earlier.clone().filter(|failure| failure.holds_back(&config)) {
            let Some(login) = failure.login_to_recheck() else { return Err(failure.error) };
            let outcome = self.open_session(key, &login, client).await;
            if let Err(error) = &outcome {
                self.failures.insert(key.clone(), failure.rechecked(error.clone())).await;
            }
            return outcome;
        }
        let Credentials { address, password } = credentials;
        let attempt = Attempt::begin(&self.db, &config.sessions, address, client).await?;
        let began = Instant::now();
        let (takes_passwords, mut sent) = (|idp: &str| app_passwords::takes_passwords(&config, idp), 0);
        let login =
            self.federation.log_in(address, password, &takes_passwords, &mut sent).await.map(Arc::new);
        let outcome = match &login {
            Ok(login) => self.open_session(key, login, client).await,
            Err(error) => Err(error.clone().into()),
        };
        if outcome.is_ok() || sent == 0 {
            let db = self.db.clone();
            tokio::spawn(async move { attempt.give_back(&db).await });
        } else if sent > 1 {
            let _ = Attempt::begin(&self.db, &config.sessions, address, client).await;
        }
        if let Err(refusal) = &outcome {
            // A name that led to no IdP may be a password in the wrong field.
            let name = (!matches!(login, Err(LoginError::NoIdp(_)))).then(|| address.to_string());
            tracing::info!(target: "audit", event = "login refused", name, %client, reason = refusal.to_string());
            if sent > 0 {
                let timed_out = matches!(login, Err(LoginError::Failed(_)))
                    && began.elapsed() >= config.saml.login_timeout.0;
                let failure = FailedLogin::new(refusal.clone(), login.ok(), earlier.as_ref(), &config);
                let failure = if timed_out { failure.after_silence(&config) } else { failure };
                self.failures.insert(key.clone(), failure).await;
            }
        }
        outcome
    }

    async fn open_session(&self, key: &Key, login: &Login, client: IpAddr) -> Result<Arc<Session>> {
        let account = Box::pin(self.access.sign_in(&self.federation, &login.user)).await?;
        tracing::info!(target: "audit", event = "login", user = &*account.id, idp = account.idp, %client, mfa = account.mfa);
        self.failures.invalidate(key).await;
        let (started, config) = (time::now_ms(), self.config.load());
        let at_idp =
            login.user.session_ends().map_or(i64::MAX, |ends| time::unix_seconds(ends).saturating_mul(1000));
        Ok(Arc::new(Session {
            account,
            idp_session: login.idp_session.clone(),
            client,
            started,
            last_used: started.into(),
            ends: at_idp.min(started + time::milliseconds(config.sessions.lifetime.0)),
            idle: config.sessions.idle.0,
        }))
    }

    async fn orders(&self) -> Result<std::collections::HashMap<String, i64>, DbError> {
        let lifetime = time::milliseconds(self.config.load().sessions.lifetime.0);
        state::sessions::ended_since(&self.db, time::now_ms() - lifetime).await
    }

    async fn drop_sessions(&self, doomed: impl Fn(&Session) -> bool) {
        let keys: Vec<_> =
            self.sessions.iter().filter(|(_, session)| doomed(session)).map(|(key, _)| key).collect();
        for key in keys {
            self.sessions.invalidate(&*key).await;
        }
    }
}
