//! What is kept in memory under a name and a keyed hash of its password.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use aws_lc_rs::hmac;
use moka::Expiry;
use moka::future::Cache;
use moka::policy::EvictionPolicy;
use schemars::JsonSchema;
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::Credentials;
use super::failures::FailedLogin;
use crate::access::Account;
use crate::base::address::Address;
use crate::base::secret::random_bytes;
use crate::base::time;
use crate::federation::login::IdpSession;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    name: Address,
    password_hash: Box<[u8]>,
}

/// Its secret lives and dies with the process.
pub(super) struct Hasher(hmac::Key);

impl Hasher {
    pub(super) fn new() -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, &random_bytes::<32>()))
    }

    pub(super) fn key(&self, credentials: &Credentials) -> Key {
        let hash = hmac::sign(&self.0, credentials.password.expose_secret().as_bytes());
        Key { name: credentials.address.clone(), password_hash: hash.as_ref().into() }
    }
}

/// Times are milliseconds since 1970.
pub(super) struct Session {
    pub(super) account: Arc<Account>,
    /// Keeps no password.
    pub(super) idp_session: Arc<IdpSession>,
    pub(super) client: IpAddr,
    pub(super) started: i64,
    pub(super) last_used: AtomicI64,
    pub(super) ends: i64,
    pub(super) idle: Duration,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct SessionInfo {
    /// The person's.
    pub(super) id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) idp: Option<String>,
    /// The client's network address.
    pub(super) address: String,
    pub(super) started: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) last_used: Option<i64>,
    pub(super) ends: i64,
}

impl Session {
    pub(super) fn describe(&self) -> SessionInfo {
        SessionInfo {
            id: self.account.id.to_string(),
            idp: Some(self.account.idp.clone()),
            address: self.client.to_string(),
            started: self.started / 1000,
            last_used: Some(self.last_used.load(Ordering::Relaxed) / 1000),
            ends: self.ends / 1000,
        }
    }

    fn time_left(&self) -> Duration {
        Duration::from_millis((self.ends - time::now_ms()).max(0).cast_unsigned()).min(self.idle)
    }
}

pub(super) struct Lifetimes;

impl Expiry<Key, Arc<Session>> for Lifetimes {
    fn expire_after_create(&self, _: &Key, session: &Arc<Session>, _: Instant) -> Option<Duration> {
        Some(session.time_left())
    }

    fn expire_after_read(
        &self,
        _: &Key,
        session: &Arc<Session>,
        _: Instant,
        _: Option<Duration>,
        _: Instant,
    ) -> Option<Duration> {
        Some(session.time_left())
    }

    fn expire_after_update(
        &self,
        _: &Key,
        session: &Arc<Session>,
        _: Instant,
        _: Option<Duration>,
    ) -> Option<Duration> {
        Some(session.time_left())
    }
}

impl Expiry<Key, FailedLogin> for Lifetimes {
    fn expire_after_create(&self, _: &Key, failure: &FailedLogin, _: Instant) -> Option<Duration> {
        Some(failure.kept_for())
    }

    fn expire_after_update(
        &self,
        _: &Key,
        failure: &FailedLogin,
        _: Instant,
        _: Option<Duration>,
    ) -> Option<Duration> {
        Some(failure.kept_for())
    }
}

/// The default policy may turn a new entry away, which would cost a login per request.
pub(super) fn cache<V: Clone + Send + Sync + 'static>(capacity: u64) -> Cache<Key, V>
where
    Lifetimes: Expiry<Key, V>,
{
    Cache::builder()
        .max_capacity(capacity)
        .eviction_policy(EvictionPolicy::lru())
        .expire_after(Lifetimes)
        .build()
}
