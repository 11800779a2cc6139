//! What all nodes need of ACME: the account, and the certificate with its key. Both are stored encrypted.

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::batch::texts;
use super::{Db, DbError, Result};
use crate::base::secret::fingerprint;

pub(crate) struct Secrets {
    db: Db,
    key: RandomizedNonceKey,
    /// Starts each name, so that a node with other keys replaces nothing.
    owner: String,
}

impl Secrets {
    pub(crate) fn new(db: &Db, key: &[u8]) -> Result<Self> {
        let owner = fingerprint(key);
        Ok(Self { db: db.clone(), key: RandomizedNonceKey::new(&AES_256_GCM, key).map_err(failure)?, owner })
    }

    /// None also for one that is damaged, which is then made anew.
    pub(crate) async fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let sql = "SELECT sealed FROM acme_secrets WHERE name = $1";
        let rows = self.db.query(sql, args![format!("{} {name}", self.owner)]).await?;
        Ok(texts(&rows)?.first().and_then(|sealed| {
            let mut bytes = hex::decode(sealed).ok()?;
            let (nonce, sealed) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
            serde_json::from_slice(
                self.key.open_in_place(Nonce::from(&*nonce), Aad::from(name), sealed).ok()?,
            )
            .ok()
        }))
    }

    pub(crate) async fn put(&self, name: &str, secret: &impl Serialize) -> Result<()> {
        let mut bytes = serde_json::to_vec(secret).map_err(failure)?;
        let nonce = self.key.seal_in_place_append_tag(Aad::from(name), &mut bytes).map_err(failure)?;
        let sealed = hex::encode([&nonce.as_ref()[..], &bytes].concat());
        let sql = "INSERT INTO acme_secrets (name, sealed) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET sealed = $2";
        self.db.execute(sql, args![format!("{} {name}", self.owner), sealed]).await.map(drop)
    }
}

fn failure(error: impl std::fmt::Display) -> DbError {
    DbError::new(format!("a secret cannot be encrypted: {error}"))
}
