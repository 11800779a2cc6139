//! The listener's certificate.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;

use crate::base::outbound::{cryptography, read_certificates};
use crate::base::text;
use crate::config::KeyError;
use crate::config::server::Tls;

/// Blocks.
pub(crate) fn load(files: &Tls) -> Result<Arc<ServerConfig>, KeyError> {
    let chain = read_certificates(&files.cert).map_err(|cause| KeyError::new("server.tls.cert", cause))?;
    let bad_key = |cause: &dyn std::fmt::Display| {
        KeyError::new("server.tls.key", format!("{}: {cause}", files.key.display()))
    };
    let pem = text::read(&files.key).map_err(|error| bad_key(&error))?;
    let key = PrivateKeyDer::from_pem_slice(pem.as_bytes())
        .map_err(|_| bad_key(&"holds no unencrypted PEM key"))?;
    let mut config = ServerConfig::builder_with_provider(cryptography())
        .with_safe_default_protocol_versions()
        .map_err(|error| KeyError::new("server.tls", error))?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .map_err(|error| {
            bad_key(&format!("does not fit the first certificate in server.tls.cert ({error})"))
        })?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config))
}
