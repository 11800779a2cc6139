//! How fedav reaches other servers: which roots it trusts and how long it waits.

use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use reqwest::{NoProxy, Proxy};
use rustls::{ClientConfig, RootCertStore};

use super::certificates::read_certificates;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
});

/// The environment's proxies. To a proxy, a loopback address would mean its own machine.
static PROXIES: LazyLock<Vec<Proxy>> = LazyLock::new(|| {
    let setting = |name: &str| std::env::var(name).or_else(|_| std::env::var(name.to_lowercase())).ok();
    let direct = format!("localhost,127.0.0.0/8,::1,{}", setting("NO_PROXY").unwrap_or_default());
    let proxies = [
        setting("HTTPS_PROXY").map(Proxy::https),
        setting("HTTP_PROXY").map(Proxy::http),
        setting("ALL_PROXY").map(Proxy::all),
    ];
    proxies
        .into_iter()
        .flatten()
        .flatten()
        .map(|proxy| proxy.no_proxy(NoProxy::from_string(&direct)))
        .collect()
});

/// The system's TLS roots and the operator's.
#[derive(Clone, Debug)]
pub(crate) struct Outbound {
    tls: Arc<ClientConfig>,
}

impl Outbound {
    /// Blocks, to read the roots.
    pub(crate) fn new(ca_file: Option<&Path>) -> Result<Self, String> {
        let mut roots = SYSTEM_ROOTS.clone();
        if let Some(file) = ca_file {
            for certificate in read_certificates(file)? {
                roots.add(certificate).map_err(|error| format!("{}: {error}", file.display()))?;
            }
        }
        let tls = ClientConfig::builder_with_provider(cryptography())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self { tls: Arc::new(tls) })
    }

    pub(crate) fn tls(&self) -> Arc<ClientConfig> {
        self.tls.clone()
    }

    /// A client that keeps no cookies and follows no redirects. The caller sets the read timeout.
    pub(crate) fn client(&self) -> reqwest::ClientBuilder {
        PROXIES
            .iter()
            .cloned()
            .fold(reqwest::Client::builder().no_proxy(), reqwest::ClientBuilder::proxy)
            .tls_backend_preconfigured(ClientConfig::clone(&self.tls))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .user_agent(concat!("fedav/", env!("CARGO_PKG_VERSION")))
    }
}

pub(crate) fn cryptography() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

pub(crate) async fn send(request: reqwest::RequestBuilder) -> Result<reqwest::Response, String> {
    request.send().await.map_err(|error| describe(&error))
}

/// Any status but 200 is an error.
pub(crate) fn require_success(reply: reqwest::Response) -> Result<reqwest::Response, String> {
    match reply.status().as_u16() {
        200 => Ok(reply),
        _ => Err(format!("{} answered {}", reply.url(), reply.status())),
    }
}

pub(crate) async fn read_success(reply: reqwest::Response, limit: usize) -> Result<Bytes, String> {
    read_reply(require_success(reply)?, limit).await
}

/// Reads a whole reply of at most `limit` bytes.
pub(crate) async fn read_reply(mut reply: reqwest::Response, limit: usize) -> Result<Bytes, String> {
    let mut bytes = Vec::new();
    while let Some(chunk) = reply.chunk().await.map_err(|error| describe(&error.without_url()))? {
        if bytes.len() + chunk.len() > limit {
            return Err(format!("the reply is over {limit} bytes"));
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes.into())
}

/// An error with its causes on one line; HTTP clients keep the useful part in the innermost.
pub(crate) fn describe(error: &(dyn std::error::Error + 'static)) -> String {
    let mut line = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()) {
        let cause = cause.to_string();
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    line
}
