//! A node's key, and the signed envelope around everything that it says.

use std::io;
use std::path::Path;

use aws_lc_rs::encoding::AsBigEndian;
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::hkdf;
use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::time;
use crate::config::federation::{LONGEST_LIFETIME, NodeKey};
use crate::state::keys;

const KEY_FILE: &str = "keys/trust.key";
const VERSION: u32 = 1;
/// How far two nodes' clocks may differ, in seconds.
pub(crate) const CLOCK_SKEW: i64 = 300;

/// A kind of statement. Its name is signed too, so that one kind never passes for another.
pub(crate) trait Statement: Serialize + DeserializeOwned {
    const KIND: &str;
}

#[derive(Serialize, Deserialize)]
struct Envelope {
    version: u32,
    key: NodeKey,
    /// JSON in a string: the signature covers these very bytes, so nothing needs a canonical form.
    payload: String,
    signature: String,
}

pub(crate) struct Identity {
    pair: Ed25519KeyPair,
    pub(crate) key: NodeKey,
}

impl Identity {
    /// Reads the node's key, making it on first use. Blocks.
    pub(crate) fn load(data_dir: &Path) -> Result<Self, String> {
        let file = data_dir.join(KEY_FILE);
        let generate = || {
            let document = Ed25519KeyPair::generate().and_then(|pair| pair.to_pkcs8v1());
            Ok(document.map_err(io::Error::other)?.as_ref().to_vec())
        };
        let der = keys::load_or_create(&file, generate).map_err(|error| error.to_string())?;
        let pair = Ed25519KeyPair::from_pkcs8(&der).ok();
        pair.and_then(Self::of)
            .ok_or_else(|| format!("{} is not an Ed25519 key in PKCS#8 DER", file.display()))
    }

    #[cfg(any(test, fuzzing))]
    pub(super) fn numbered(number: usize) -> Self {
        let mut seed = [0; 32];
        seed[..size_of::<usize>()].copy_from_slice(&number.to_le_bytes());
        Ed25519KeyPair::from_seed_unchecked(&seed).ok().and_then(Self::of).expect("any 32 bytes are a seed")
    }

    fn of(pair: Ed25519KeyPair) -> Option<Self> {
        Some(Self { key: NodeKey(pair.public_key().as_ref().try_into().ok()?), pair })
    }

    /// 32 secret bytes that all nodes with this key agree on, and that differ for each purpose.
    pub(crate) fn derive_key(&self, purpose: &str) -> Result<[u8; 32], Unspecified> {
        let (seed, mut key) = (self.pair.seed()?.as_be_bytes()?, [0; 32]);
        let source = hkdf::Salt::new(hkdf::HKDF_SHA256, b"fedav").extract(seed.as_ref());
        source.expand(&[purpose.as_bytes()], hkdf::HKDF_SHA256)?.fill(&mut key).map(|()| key)
    }

    /// The envelope, as one line of JSON.
    pub(crate) fn seal<S: Statement>(&self, statement: &S) -> Vec<u8> {
        self.seal_text(S::KIND, serde_json::json!(statement).to_string())
    }

    pub(super) fn seal_text(&self, kind: &str, payload: String) -> Vec<u8> {
        let signature = STANDARD.encode(self.pair.sign(&signed_bytes(kind, &payload)));
        serde_json::json!(Envelope { version: VERSION, key: self.key, payload, signature }).to_string().into()
    }
}

/// Checks an envelope's signature, and only then reads what it holds.
pub(crate) fn open<S: Statement>(bytes: &[u8]) -> Result<(NodeKey, S), String> {
    let Envelope { version, key, payload, signature } =
        serde_json::from_slice(bytes).map_err(|error| format!("it is not an envelope: {}", brief(&error)))?;
    if version != VERSION {
        return Err(format!("it is of version {version}, and this fedav knows version {VERSION}"));
    }
    let signature = STANDARD.decode(signature).unwrap_or_default();
    UnparsedPublicKey::new(&ED25519, key.0)
        .verify(&signed_bytes(S::KIND, &payload), &signature)
        .map_err(|_| format!("it does not bear the signature of {key}"))?;
    let statement = serde_json::from_str(&payload)
        .map_err(|error| format!("the {} of {key} is malformed: {}", S::KIND, brief(&error)))?;
    Ok((key, statement))
}

/// Checks that a statement is valid now, and not for too long.
pub(crate) fn check_period(issued: i64, expires: i64) -> Result<(), &'static str> {
    let now = time::now();
    if expires <= now {
        Err("it has expired")
    } else if issued > now + CLOCK_SKEW {
        Err("it is dated in the future; check both clocks")
    } else if expires.abs_diff(issued) > LONGEST_LIFETIME {
        Err("it claims to be valid for more than 30 days")
    } else {
        Ok(())
    }
}

fn signed_bytes(kind: &str, payload: &str) -> Vec<u8> {
    format!("fedav-trust-v{VERSION} {kind}\n{payload}").into()
}

/// The parser quotes its input, which may be long.
pub(super) fn brief(error: &serde_json::Error) -> String {
    error.to_string().chars().take(200).collect()
}
