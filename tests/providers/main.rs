//! Stores that the user's own login opens: Apache behind two SAML service providers, and STS keys from moto.

mod faults;
mod files;
mod sessions;
mod sts;
#[path = "../support/mod.rs"]
mod support;
#[path = "../portal/visitor.rs"]
mod visitor;

fn random_bytes(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    openssl::rand::rand_bytes(&mut bytes).unwrap();
    bytes
}

/// How many lines of a log hold all of `words`.
fn count(log: &str, words: &[&str]) -> usize {
    log.lines().filter(|line| words.iter().all(|word| line.contains(word))).count()
}
