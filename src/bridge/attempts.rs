//! Checks passwords, within limits on failures per name and per address.

use std::hash::Hash;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Mutex;

use super::directory::{Directory, DirectoryUser};
use crate::base::address::network;
use crate::config::bridge::Attempts as Limits;
use crate::web::{ClientAddress, Refusal, Result};

const MAX_COUNTERS: u64 = 100_000;
const MAX_CREDENTIAL_BYTES: usize = 1024;

struct Failures {
    count: u32,
    since: Instant,
}

impl Failures {
    /// Counts an attempt before its outcome is known, so that hanging up does not make it free.
    fn charge(&mut self, limit: u32, window: Duration) -> Result<()> {
        if self.count == 0 || self.since.elapsed() >= window {
            *self = Self { count: 0, since: Instant::now() };
        }
        if self.count >= limit {
            let wait = window.saturating_sub(self.since.elapsed());
            return Err(Refusal::too_many("too many failed logins; try again later", wait));
        }
        self.count += 1;
        Ok(())
    }

    fn refund(&mut self) {
        self.count = self.count.saturating_sub(1);
    }
}

struct Counters<K>(Cache<K, Arc<Mutex<Failures>>>);

impl<K: Hash + Eq + Send + Sync + 'static> Counters<K> {
    fn new() -> Self {
        Self(Cache::builder().max_capacity(MAX_COUNTERS).eviction_policy(EvictionPolicy::lru()).build())
    }

    fn of(&self, key: K) -> Arc<Mutex<Failures>> {
        self.0.get_with(key, || Arc::new(Mutex::new(Failures { count: 0, since: Instant::now() })))
    }
}

pub(super) struct Attempts {
    addresses: Counters<IpAddr>,
    users: Counters<String>,
    /// Apart from `users`, so that a flood of made-up names cannot push a real one's count out.
    unknown_names: Counters<String>,
}

impl Attempts {
    pub(super) fn new() -> Self {
        Self { addresses: Counters::new(), users: Counters::new(), unknown_names: Counters::new() }
    }

    /// 401 for a wrong name or password, 429 over a limit, 503 without the directory.
    pub(super) async fn check(
        &self,
        limits: &Limits,
        directory: &dyn Directory,
        from: ClientAddress,
        name: &str,
        password: &SecretString,
    ) -> Result<DirectoryUser> {
        let sizes = [name.len(), password.expose_secret().len()];
        if !sizes.iter().all(|size| (1..=MAX_CREDENTIAL_BYTES).contains(size)) {
            return Err(wrong_password());
        }
        if limits.gateways.iter().any(|gateway| gateway.contains(&from.0)) {
            return self.check_name(limits, directory, name, password).await;
        }
        let failures = self.addresses.of(network(from.0));
        failures.lock().await.charge(limits.per_address, limits.window.0)?;
        let outcome = self.check_name(limits, directory, name, password).await;
        if !outcome.as_ref().is_err_and(|refusal| refusal.status.is_client_error()) {
            failures.lock().await.refund();
        }
        outcome
    }

    async fn check_name(
        &self,
        limits: &Limits,
        directory: &dyn Directory,
        name: &str,
        password: &SecretString,
    ) -> Result<DirectoryUser> {
        // A directory takes many spellings of one name; they share the count of its own.
        let person = directory.find(name).await.map_err(directory_away)?;
        let failures = match &person {
            Some(person) => self.users.of(person.name.clone()),
            None => self.unknown_names.of(name.to_lowercase()),
        };
        // Held during the check, so that parallel logins with the right password use up nothing.
        let mut failures = failures.lock().await;
        failures.charge(limits.per_name, limits.window.0)?;
        let accepted = directory.accepts(person.as_ref(), password).await;
        if accepted != Ok(false) {
            failures.refund();
        }
        let accepted = accepted.map_err(directory_away)?;
        match &person {
            None => tracing::info!("a login was refused: the directory has no such user"),
            Some(person) if !accepted => tracing::info!(
                user = person.name,
                "a login was refused: the directory did not take the password"
            ),
            Some(_) => {}
        }
        person.filter(|_| accepted).ok_or_else(wrong_password)
    }
}

fn wrong_password() -> Refusal {
    Refusal::unauthorized("wrong name or password")
}

/// The cause names servers and entries, so only the log gets it.
pub(super) fn directory_away(cause: String) -> Refusal {
    tracing::error!(cause = cause.as_str(), "the user directory gave no answer");
    Refusal::unavailable("the user directory gave no answer; try again later")
}
