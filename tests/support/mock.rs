//! A loopback server from a closure, for peers that cannot run here and for faults.

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::task::{JoinHandle, JoinSet};
use tokio_rustls::TlsAcceptor;

/// Dropping it closes the port and every connection.
pub struct Mock {
    /// Without a final slash.
    pub url: String,
    pub port: u16,
    task: JoinHandle<()>,
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub async fn mock<F>(answer: impl Fn(Request<Bytes>) -> F + Send + Sync + 'static) -> Mock
where
    F: Future<Output = Response<Bytes>> + Send + 'static,
{
    serve(None, answer).await
}

/// As `mock`, over HTTPS with a certificate from the rig's CA.
pub async fn mock_tls<F>(answer: impl Fn(Request<Bytes>) -> F + Send + Sync + 'static) -> Mock
where
    F: Future<Output = Response<Bytes>> + Send + 'static,
{
    let (cert, key) = super::rig::tls_files();
    let (cert, key) =
        (CertificateDer::from_pem_file(cert).unwrap(), PrivateKeyDer::from_pem_file(key).unwrap());
    let config =
        rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![cert], key)
            .unwrap();
    serve(Some(Arc::new(config).into()), answer).await
}

async fn serve<F>(
    tls: Option<TlsAcceptor>,
    answer: impl Fn(Request<Bytes>) -> F + Send + Sync + 'static,
) -> Mock
where
    F: Future<Output = Response<Bytes>> + Send + 'static,
{
    let port = super::free_port();
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await.unwrap();
    let url = format!("{}://127.0.0.1:{port}", if tls.is_some() { "https" } else { "http" });
    let answer = Arc::new(answer);
    let service = hyper::service::service_fn(move |request: Request<hyper::body::Incoming>| {
        let answer = answer.clone();
        async move {
            let (head, body) = request.into_parts();
            let body = body.collect().await.map(|body| body.to_bytes()).unwrap_or_default();
            Ok::<_, Infallible>(answer(Request::from_parts(head, body)).await.map(Full::new))
        }
    });
    let task = tokio::spawn(async move {
        let mut connections = JoinSet::new();
        while let Ok((socket, _)) = listener.accept().await {
            let (tls, service, http) = (tls.clone(), service.clone(), http1::Builder::new());
            connections.spawn(async move {
                match tls {
                    Some(tls) => http
                        .serve_connection(TokioIo::new(tls.accept(socket).await.ok()?), service)
                        .await
                        .ok(),
                    None => http.serve_connection(TokioIo::new(socket), service).await.ok(),
                }
            });
        }
    });
    Mock { url, port, task }
}
