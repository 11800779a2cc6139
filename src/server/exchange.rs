//! What every request goes through: who sent it, its id, and the checks on its head.

use std::net::{IpAddr, SocketAddr};
use std::panic::AssertUnwindSafe;

use futures::FutureExt;
use http::{HeaderMap, StatusCode};
use tracing::Instrument;

use super::listener::Listener;
use crate::base::secret::random_bytes;
use crate::config::server::Server;
use crate::web::{self, ClientAddress, HungUp, Refusal, Request, Response, Result};

pub(super) const LIVENESS: &str = "/.fedav/healthz";
pub(super) const READINESS: &str = "/.fedav/readyz";

pub(super) async fn answer(listener: &Listener, peer: IpAddr, mut request: Request) -> Response {
    let id = hex::encode(random_bytes::<8>());
    let checked = {
        let server = &listener.config.load().server;
        let client = client_address(server, peer, request.headers());
        request.extensions_mut().insert(ClientAddress(client));
        check_size(server, &request).and_then(|()| {
            if listener.takes_passwords { check_privacy(server, peer, &request) } else { Ok(()) }
        })
    };
    let mut response = match checked {
        Ok(()) => run(listener, request, &id).await,
        Err(refusal) => refusal.into_response(),
    };
    web::set_header(&mut response, "x-request-id", id);
    response
}

/// A change gets a task of its own: a client that hangs up must not stop it between two steps.
async fn run(listener: &Listener, mut request: Request, id: &str) -> Response {
    let only_reads = web::only_reads(request.method());
    let _waiting = (!only_reads).then(|| {
        let hung_up = HungUp::default();
        request.extensions_mut().insert(hung_up.clone());
        hung_up.0.drop_guard()
    });
    let work = (listener.handler)(request).instrument(tracing::error_span!("request", id));
    let outcome = if only_reads {
        AssertUnwindSafe(work).catch_unwind().await.ok()
    } else {
        listener.tasks.spawn(work).await.ok()
    };
    outcome.unwrap_or_else(|| {
        Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "fedav failed; its log has the cause").into_response()
    })
}

fn check_size(server: &Server, request: &Request) -> Result<()> {
    let size: usize = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if size as u64 > server.limits.header_size.0 {
        let reason = format!("the request's headers are over {} bytes", server.limits.header_size.0);
        return Err(Refusal::new(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, reason));
    }
    Ok(())
}

fn check_privacy(server: &Server, peer: IpAddr, request: &Request) -> Result<()> {
    let private = server.serves_tls() || peer.is_loopback() || server.is_trusted_proxy(peer);
    let path = request.uri().path();
    if !private && !matches!(server.below_base(path).unwrap_or(path), LIVENESS | READINESS) {
        return Err(Refusal::forbidden(format!(
            "plain HTTP is served only to the proxy; use {}",
            server.public_url()
        )));
    }
    Ok(())
}

/// Each proxy appends its own client, so the list is believed from the right for as long as
/// the one who wrote the entry is trusted.
fn client_address(server: &Server, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
    let entries = headers
        .get_all("x-forwarded-for")
        .iter()
        .flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
    let mut hops = entries.rev().map(|entry| {
        let entry = str::from_utf8(entry).ok()?.trim();
        entry.parse().or_else(|_| entry.parse::<SocketAddr>().map(|socket| socket.ip())).ok()
    });
    let mut client = peer;
    while server.is_trusted_proxy(client)
        && let Some(Some(earlier)) = hops.next()
    {
        client = earlier.to_canonical();
    }
    client
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_entries_written_by_trusted_proxies_are_believed() {
        let server: Server = toml::from_str("trusted_proxies = ['10.0.0.0/8']").unwrap();
        for (peer, forwarded, client) in [
            ("192.0.2.9", "192.0.2.1", "192.0.2.9"),
            ("10.0.0.1", "192.0.2.1", "192.0.2.1"),
            ("10.0.0.1", "192.0.2.66, 192.0.2.1:443, 10.0.0.2", "192.0.2.1"),
            ("10.0.0.1", "ä, [2001:db8::1]:443", "2001:db8::1"),
            ("10.0.0.1", "192.0.2.66, unknown", "10.0.0.1"),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", http::HeaderValue::from_bytes(forwarded.as_bytes()).unwrap());
            assert_eq!(client_address(&server, peer.parse().unwrap(), &headers).to_string(), client);
        }
    }

    #[test]
    fn plain_http_from_beside_the_proxy_reaches_only_the_probes() {
        let server: Server = toml::from_str("trusted_proxies = ['10.0.0.1']").unwrap();
        let allowed = |peer: &str, path| {
            let request = http::Request::get(path).body(Default::default()).unwrap();
            check_privacy(&server, peer.parse().unwrap(), &request).is_ok()
        };
        assert!(allowed("10.0.0.1", "/") && allowed("10.0.0.2", READINESS));
        assert!(!allowed("10.0.0.2", "/"));
    }
}
