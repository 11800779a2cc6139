//! Browser logins and what they lead to.

pub(crate) mod app_passwords;
pub(crate) mod profiles;
pub(crate) mod sessions;
pub(crate) mod tickets;

use aws_lc_rs::digest::{SHA256, digest};

/// What is stored in place of a secret. These are long and random, so a fast hash is enough.
pub(crate) fn fingerprint(secret: &str) -> String {
    hex::encode(digest(&SHA256, secret.as_bytes()))
}
