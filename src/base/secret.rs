//! Unguessable values.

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
