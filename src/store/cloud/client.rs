//! The HTTP client of a cloud mount, from object_store's client options.
//!
//! It is built here because object_store's own client can send only bodies that are in memory.

use std::time::Duration;

use object_store::ClientConfigKey as Key;
use reqwest::{Certificate, ClientBuilder, NoProxy, Proxy};

use super::options::{ClientOptions, bad_options};
use super::transport::Transport;
use crate::base::certificates::read_certificates;
use crate::base::outbound::{Outbound, describe};
use crate::config::mount::Mount;
use crate::store::error::BadKey;

const UNSUPPORTED: [Key; 7] = [
    Key::DefaultContentType,
    Key::Http2Only,
    Key::Http2KeepAliveInterval,
    Key::Http2KeepAliveTimeout,
    Key::Http2KeepAliveWhileIdle,
    Key::Http2MaxFrameSize,
    Key::RandomizeAddresses,
];

/// Blocks, to read certificates.
pub(super) fn transport(
    mount: &Mount,
    options: &ClientOptions,
    timeout: Duration,
) -> Result<Transport, BadKey> {
    let fault = |key: Key, cause: &str| BadKey(format!("options.{}", key.as_ref()), cause.into());
    let span = |key| {
        let parsed = options.get(key).map(humantime::parse_duration).transpose();
        parsed.map_err(|_| fault(key, "is not a duration such as \"30s\""))
    };
    if let Some(key) = UNSUPPORTED.into_iter().find(|key| options.get(*key).is_some()) {
        return Err(fault(key, "fedav does not support this option"));
    }
    let mut client = with_roots(mount, options)?.http1_only().no_gzip();
    if let Some(wait) = span(Key::ConnectTimeout)? {
        client = client.connect_timeout(wait);
    }
    // S3 closes a connection after 20 idle seconds.
    client = client.pool_idle_timeout(span(Key::PoolIdleTimeout)?.unwrap_or(Duration::from_secs(15)));
    if let Some(count) = options.get(Key::PoolMaxIdlePerHost) {
        client = client.pool_max_idle_per_host(
            count.parse().map_err(|_| fault(Key::PoolMaxIdlePerHost, "is not a number"))?,
        );
    }
    if let Some(agent) = options.get(Key::UserAgent) {
        client = client.user_agent(agent);
    }
    if let Some(url) = options.get(Key::ProxyUrl) {
        let proxy = Proxy::all(url).map_err(|_| fault(Key::ProxyUrl, "is not a proxy's URL"))?;
        client = client.proxy(proxy.no_proxy(options.get(Key::ProxyExcludes).and_then(NoProxy::from_string)));
    }
    let silence = span(Key::ReadTimeout)?.or(span(Key::Timeout)?).unwrap_or(timeout);
    let client = client.build().map_err(|error| bad_options(describe(&error)))?;
    Ok(Transport::new(client, silence))
}

fn with_roots(mount: &Mount, options: &ClientOptions) -> Result<ClientBuilder, BadKey> {
    let bad_file = |cause| BadKey("ca_file".into(), cause);
    let (unchecked, own_only) =
        (options.is_on(Key::AllowInvalidCertificates), options.is_on(Key::NoSystemCertificates));
    let proxy_root = options.get(Key::ProxyCaCertificate);
    if !unchecked && !own_only && proxy_root.is_none() {
        return Ok(Outbound::new(mount.ca_file.as_deref()).map_err(bad_file)?.client());
    }
    let from_file = mount.ca_file.as_deref().map(read_certificates).transpose().map_err(bad_file)?;
    let roots = from_file.iter().flatten().map(|der| Certificate::from_der(der));
    let roots = roots.chain(proxy_root.map(|pem| Certificate::from_pem(pem.as_bytes())));
    let roots = roots.collect::<Result<Vec<_>, _>>().map_err(bad_options)?;
    let client = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none());
    let client = if own_only { client.tls_certs_only(roots) } else { client.tls_certs_merge(roots) };
    Ok(client.danger_accept_invalid_certs(unchecked))
}
