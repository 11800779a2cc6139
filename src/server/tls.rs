//! The listener's certificate.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use crate::base::certificates::{read_certificates, read_key};
use crate::base::outbound::cryptography;
use crate::config::KeyError;
use crate::config::server::Tls;

pub(super) const HTTP: [&[u8]; 2] = [b"h2", b"http/1.1"];

/// Blocks.
pub(crate) fn load(files: &Tls) -> Result<Arc<ServerConfig>, KeyError> {
    let chain = read_certificates(&files.cert).map_err(|cause| KeyError::new("server.tls.cert", cause))?;
    let key = read_key(&files.key).map_err(|cause| KeyError::new("server.tls.key", cause))?;
    CertifiedKey::from_der(chain, key, &cryptography()).and_then(|key| presenting(key, &HTTP)).map_err(
        |error| {
            let cause = format!("does not fit the first certificate in server.tls.cert ({error})");
            KeyError::new("server.tls.key", format!("{}: {cause}", files.key.display()))
        },
    )
}

pub(super) fn presenting(key: CertifiedKey, protocols: &[&[u8]]) -> Result<Arc<ServerConfig>, rustls::Error> {
    let mut config = ServerConfig::builder_with_provider(cryptography())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(key)));
    config.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
    Ok(Arc::new(config))
}
