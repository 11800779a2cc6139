//! A certificate that an authority has issued, and when it is due for renewal.

use std::sync::Arc;
use std::time::Duration;

use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::x509::X509;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use serde::{Deserialize, Serialize};

use super::Outcome;
use crate::base::outbound::cryptography;
use crate::server::tls;

/// Both in PEM.
#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct Certificate {
    pub(super) chain: String,
    pub(super) key: String,
}

impl Certificate {
    pub(super) fn tls(&self) -> Outcome<Arc<ServerConfig>> {
        let chain = CertificateDer::pem_slice_iter(self.chain.as_bytes()).collect::<Result<_, _>>()?;
        let key = PrivateKeyDer::from_pem_slice(self.key.as_bytes())?;
        Ok(tls::presenting(CertifiedKey::from_der(chain, key, &cryptography())?, &tls::HTTP)?)
    }

    pub(super) fn end(&self) -> String {
        X509::from_pem(self.chain.as_bytes()).map(|leaf| leaf.not_after().to_string()).unwrap_or_default()
    }

    /// The time until a third of its life is left.
    pub(super) fn fresh_for(&self) -> Duration {
        let seconds = |from: &Asn1TimeRef, to: &Asn1TimeRef| {
            from.diff(to).map(|it| i64::from(it.days) * 86_400 + i64::from(it.secs))
        };
        let left = || -> Outcome<u64> {
            let leaf = X509::from_pem(self.chain.as_bytes())?;
            let life = seconds(leaf.not_before(), leaf.not_after())?;
            Ok((seconds(&*Asn1Time::days_from_now(0)?, leaf.not_after())? - life / 3).try_into()?)
        };
        Duration::from_secs(left().unwrap_or(0))
    }
}
