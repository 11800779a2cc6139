//! Unguessable values, and fingerprints.

use aws_lc_rs::digest::{SHA256, digest};
use rand::RngCore;

/// Bytes from a cryptographically secure generator.
pub(crate) fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    rand::rng().fill_bytes(&mut bytes);
    bytes
}

/// 192 random bits in hex, safe in URLs, cookies and XML ids.
pub(crate) fn random_token() -> String {
    hex::encode(random_bytes::<24>())
}

/// SHA-256 in hex. It may be stored in place of a long, random secret, but never of a person's password.
pub(crate) fn fingerprint(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(digest(&SHA256, bytes.as_ref()))
}
