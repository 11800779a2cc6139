//! Caps on passwords that were sent and opened no session, per name and per network address.

use std::net::IpAddr;
use std::time::Duration;

use unicode_normalization::UnicodeNormalization;

use super::AuthError;
use crate::base::address::{Address, network};
use crate::base::secret::fingerprint;
use crate::base::time;
use crate::config::sessions::Sessions;
use crate::state::{Db, attempts};

/// Counted before the password is sent, so that guesses made at once cannot pass the cap.
pub(super) struct Attempt {
    name: String,
    network: String,
}

impl Attempt {
    pub(super) async fn begin(
        db: &Db,
        limits: &Sessions,
        address: &Address,
        client: IpAddr,
    ) -> Result<Self, AuthError> {
        let attempt =
            Self { name: fingerprint(account(address)), network: fingerprint(network(client).to_string()) };
        let caps =
            [(&*attempt.name, limits.attempts_per_name), (&*attempt.network, limits.attempts_per_address)];
        let now = time::now();
        match attempts::take(db, &caps, now, limits.attempt_window.0.as_secs().cast_signed()).await? {
            None => Ok(attempt),
            Some(ends) => Err(AuthError::TooManyAttempts(Duration::from_secs(ends.abs_diff(now)))),
        }
    }

    pub(super) async fn give_back(self, db: &Db) {
        if let Err(error) = attempts::give_back(db, &[&self.name, &self.network]).await {
            tracing::warn!(%error, "a good login stays counted as an attempt");
        }
    }
}

/// Spellings and sub-domains that an IdP may take for one account share one count.
fn account(address: &Address) -> String {
    let name: String =
        address.name().nfkc().flat_map(char::to_lowercase).filter(|c| !c.is_whitespace()).collect();
    let domain = address.domain().as_str();
    format!("{name}@{}", psl::domain_str(domain).unwrap_or(domain))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_account_share_a_count() {
        for text in ["ALICE@alpha.example", "alice @x1.alpha.example", "ａlice@alpha.example"] {
            assert_eq!(account(&Address::parse(text).unwrap()), "alice@alpha.example");
        }
    }
}
