//! The passwords of links: hashing them, and checking them a capped number of times.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use aws_lc_rs::hmac;
use moka::future::Cache;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use super::credentials::MAX_PASSWORD_BYTES;
use super::{AuthError, Result};
use crate::access::AccessError;
use crate::base::address::network;
use crate::base::blocking::blocking;
use crate::base::secret::fingerprint;
use crate::base::time::now;
use crate::state::links::StoredLink;
use crate::state::{Db, attempts};

const LEAST_CHARS: usize = 8;
/// Wrong passwords for one link, from one network and from all.
const ATTEMPTS: [u32; 2] = [10, 100];
const WINDOW_SECONDS: i64 = 3600;
/// Each takes 19 MiB.
const PARALLEL_HASHES: usize = 2;

pub(crate) struct LinkPasswords {
    db: Db,
    /// Verdicts, since a mounted client sends its password with every request.
    known: Cache<Vec<u8>, bool>,
    turns: Arc<Semaphore>,
}

fn keyed(link: &StoredLink, purpose: &str, text: &str) -> hmac::Tag {
    hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, link.password.as_bytes()),
        [purpose, text].concat().as_bytes(),
    )
}

/// What a browser keeps once it has given the password. It takes both the link's secret and its row to make.
pub(crate) fn pass(link: &StoredLink, secret: &str) -> String {
    hex::encode(keyed(link, "pass ", secret))
}

impl LinkPasswords {
    pub(crate) fn new(db: &Db) -> Arc<Self> {
        let known = Cache::builder().max_capacity(10_000).time_to_live(Duration::from_secs(600)).build();
        Arc::new(Self { db: db.clone(), known, turns: Arc::new(Semaphore::new(PARALLEL_HASHES)) })
    }

    async fn in_turn<T: Send + 'static>(
        &self,
        password: &SecretString,
        work: impl FnOnce(&[u8]) -> T + Send + 'static,
    ) -> T {
        let password = SecretString::from(password.expose_secret().nfc().collect::<String>());
        let turn = self.turns.clone().acquire_owned().await;
        blocking(move || (work(password.expose_secret().as_bytes()), turn).0).await
    }

    pub(crate) async fn hash(&self, password: &SecretString) -> Result<String, AccessError> {
        let text = password.expose_secret();
        if text.chars().count() < LEAST_CHARS || text.len() > MAX_PASSWORD_BYTES {
            let reason = format!(
                "a link's password has at least {LEAST_CHARS} characters, and at most {MAX_PASSWORD_BYTES} bytes"
            );
            return Err(AccessError::Invalid(reason));
        }
        let hash = self
            .in_turn(password, |bytes| Argon2::default().hash_password(bytes).map(|hash| hash.to_string()))
            .await;
        hash.map_err(|error| AccessError::Unavailable(error.to_string()))
    }

    /// Whether it is the link's. Repeating a wrong one counts once.
    pub(crate) async fn check(
        &self,
        link: &StoredLink,
        password: &SecretString,
        client: IpAddr,
    ) -> Result<bool> {
        let subjects =
            [format!("link {} {}", link.id, network(client)), format!("link {}", link.id)].map(fingerprint);
        let verify = async {
            let caps = [(&*subjects[0], ATTEMPTS[0]), (&*subjects[1], ATTEMPTS[1])];
            if let Some(ends) = attempts::take(&self.db, &caps, now(), WINDOW_SECONDS).await? {
                return Err(AuthError::TooManyAttempts(Duration::from_secs(ends.abs_diff(now()))));
            }
            let hash = link.password.clone();
            let matches = move |bytes: &[u8]| {
                PasswordHash::new(&hash)
                    .is_ok_and(|hash| Argon2::default().verify_password(bytes, &hash).is_ok())
            };
            let is_right = self.in_turn(password, matches).await;
            if is_right {
                attempts::give_back(&self.db, &caps.map(|(subject, _)| subject)).await?;
            } else {
                tracing::info!(target: "audit", event = "link_password_refused", link = link.id, %client);
            }
            Ok(is_right)
        };
        // By network, or a guesser who is past the cap would still be told when a guess is a visitor's password.
        let key = keyed(link, &subjects[0], password.expose_secret()).as_ref().to_vec();
        self.known.try_get_with(key, verify).await.map_err(Arc::unwrap_or_clone)
    }
}
