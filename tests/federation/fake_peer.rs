//! A mock trust node that says whatever a test wants. It follows docs/trust-protocol.md, not fedav's code.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::reply;
use crate::support::{Mock, eventually, mock};

pub fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs().cast_signed()
}

pub struct Signer {
    pair: Ed25519KeyPair,
    pub key: String,
}

impl Signer {
    pub fn new() -> Self {
        let pair = Ed25519KeyPair::generate().unwrap();
        Self { key: format!("ed25519:{}", URL_SAFE_NO_PAD.encode(pair.public_key())), pair }
    }

    pub fn seal(&self, kind: &str, payload: &Value) -> Value {
        let signature = self.pair.sign(format!("fedav-trust-v1 {kind}\n{payload}").as_bytes());
        json!({ "version": 1, "key": self.key, "payload": payload.to_string(), "signature": STANDARD.encode(signature) })
    }

    pub fn advertise(&self, sequence: i64, idps: &[Value], peers: &[Value]) -> Value {
        self.seal("advertisement", &claims(sequence, idps, peers))
    }
}

pub fn claims(sequence: i64, idps: &[Value], peers: &[Value]) -> Value {
    json!({ "sequence": sequence, "issued": now(), "expires": now() + 3600, "idps": idps, "peers": peers })
}

#[derive(Default)]
struct State {
    /// By key: the sequence number to announce, and the envelope to send.
    offers: BTreeMap<String, (i64, String)>,
    voucher: String,
    fetches: usize,
}

pub struct FakePeer {
    pub mock: Mock,
    state: Arc<Mutex<State>>,
}

impl FakePeer {
    pub async fn start() -> Self {
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        let mock = mock(move |request| {
            let mut state = shared.lock();
            let body = match request.uri().path() {
                "/.fedav/trust/v1/summary" => {
                    json!(state.offers.iter().map(|(key, offer)| (key, offer.0)).collect::<BTreeMap<_, _>>())
                        .to_string()
                }
                "/.fedav/trust/v1/advertisements" => {
                    state.fetches += 1;
                    let keys: Vec<String> = serde_json::from_slice(request.body()).unwrap();
                    let mut lines = String::new();
                    for (_, envelope) in keys.iter().filter_map(|key| state.offers.get(key)) {
                        if lines.len() + envelope.len() > 4 << 20 {
                            break;
                        }
                        lines += &format!("{envelope}\n");
                    }
                    lines
                }
                _ => state.voucher.clone(),
            };
            async { reply(200, body) }
        });
        Self { mock: mock.await, state }
    }

    pub fn offer(&self, key: &str, announced: i64, envelope: &Value) {
        self.state.lock().offers.insert(key.into(), (announced, envelope.to_string()));
    }

    pub fn vouch(&self, envelope: &Value) {
        self.state.lock().voucher = envelope.to_string();
    }

    /// Offers an envelope, and waits until the node has dealt with it: only then does it fetch again.
    pub async fn deliver(&self, key: &str, announced: i64, envelope: &Value) {
        for announced in [announced, announced + 1] {
            let before = self.state.lock().fetches;
            self.offer(key, announced, envelope);
            eventually("the node fetches", async || self.state.lock().fetches > before).await;
        }
    }
}
