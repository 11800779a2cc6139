//! Accepts connections and speaks HTTP/1.1 or HTTP/2 on them.

use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::Version;
use http::header::CONNECTION;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_rustls::LazyConfigAcceptor;
use tokio_util::sync::CancellationToken;

use super::acme::TLS_ALPN;
use super::activity::{Activity, ReplyBody, RequestBody};
use super::connection_limits::Permit;
use super::linger::Lingering;
use super::listener::Listener;
use super::windows::Window;
use super::{exchange, fragments, streams};
use crate::config::server::Limits;
use crate::web::{self, Refusal};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(5);
const WATCH_INTERVAL: Duration = Duration::from_secs(1);
const STREAMS_PER_CONNECTION: u32 = 100;
/// Each may end in a reset. After 1,024 of those the HTTP library drops the connection, with all its transfers.
const UNREAD_BODIES_PER_CONNECTION: usize = 500;

pub(super) async fn accept(listener: Arc<Listener>, socket: TcpListener) {
    while let Some(accepted) = listener.stopping.run_until_cancelled(socket.accept()).await {
        match accepted {
            Ok((stream, peer)) => {
                let peer = peer.ip().to_canonical();
                if let Some(permit) = listener.connections.permit(peer, &listener.config.load().server) {
                    let serving = connect(listener.clone(), stream, peer, permit);
                    listener.tasks.spawn(listener.cut.child_token().run_until_cancelled_owned(serving));
                }
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn connect(listener: Arc<Listener>, stream: TcpStream, peer: IpAddr, permit: Permit) {
    let _ = stream.set_nodelay(true);
    let activity = Activity::new();
    let watched = activity.clone();
    let stream = Lingering::new(stream, move || watched.unread_bodies() > 0);
    let stopping = listener.stopping.child_token();
    let connection =
        Arc::new(Connection { listener, peer, activity, stopping, refusal: permit.refusal.clone() });
    let serving = async {
        let (tls, acme) = (connection.listener.tls.load_full(), &connection.listener.acme);
        if tls.is_none() && acme.is_none() {
            return connection.serve(stream, Window::default()).await;
        }
        let handshake = async {
            let begun = LazyConfigAcceptor::new(Default::default(), stream).await?;
            let tls = if let Some(acme) = acme { acme.tls_for(begun.client_hello()).await } else { tls };
            begun.into_stream(tls.ok_or_else(|| io::Error::other("there is no certificate yet"))?).await
        };
        let began = Instant::now();
        match timeout(HANDSHAKE_TIMEOUT, handshake).await {
            Ok(Ok(stream)) if stream.get_ref().1.alpn_protocol() == Some(TLS_ALPN) => {}
            Ok(Ok(stream)) => {
                let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
                let window = is_http2.then(|| connection.listener.windows.after_handshake(began.elapsed()));
                connection.serve(stream, window.unwrap_or_default()).await
            }
            Ok(Err(error)) => tracing::debug!(%peer, %error, "no TLS handshake"),
            Err(_) => {}
        }
    };
    match permit.refusal {
        Some(_) => drop(timeout(REFUSAL_TIMEOUT, serving).await),
        None => serving.await,
    }
}

struct Connection {
    listener: Arc<Listener>,
    peer: IpAddr,
    activity: Arc<Activity>,
    /// Once cancelled, running requests finish and no new ones are taken.
    stopping: CancellationToken,
    refusal: Option<Refusal>,
}

impl Connection {
    async fn serve(
        self: &Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        window: Window,
    ) {
        let limits = self.listener.config.load().server.limits;
        let connection = self.clone();
        let (stream, fragments) = fragments::watch(stream);
        let service = hyper::service::service_fn(move |request| {
            let refusal = connection.refusal.clone().or_else(|| fragments.check_next().err());
            connection.clone().answer(request, refusal, limits)
        });
        let (executor, streams) = streams::executor();
        let protocols = protocols(&limits, &window, executor);
        let mut streams = pin!(streams);
        let mut http = pin!(protocols.serve_connection(TokioIo::new(stream), service));
        let mut stopping = pin!(self.stopping.cancelled());
        let mut watch = tokio::time::interval(WATCH_INTERVAL);
        let mut closing = false;
        loop {
            let close = tokio::select! {
                _ = &mut http => return,
                () = &mut streams => return,
                () = &mut stopping, if !closing => true,
                _ = watch.tick() => {
                    let idle = self.activity.idle_for();
                    // A client that stopped inside a request's head does not go when asked.
                    let overdue = closing && idle > limits.header_timeout.0 + 2 * WATCH_INTERVAL;
                    if overdue || self.activity.stalled_for() > limits.stall_timeout.0 {
                        return;
                    }
                    !closing && idle > limits.header_timeout.0
                }
            };
            if close {
                closing = true;
                http.as_mut().graceful_shutdown();
            }
        }
    }

    async fn answer(
        self: Arc<Self>,
        request: http::Request<Incoming>,
        refusal: Option<Refusal>,
        limits: Limits,
    ) -> Result<http::Response<ReplyBody>, Infallible> {
        let open = self.activity.begin_request();
        let (http1, is_head) = (request.version() < Version::HTTP_2, request.method() == "HEAD");
        let request = request.map(|body| {
            RequestBody::new(body, &self.activity, limits.stall_timeout.0, !http1).boxed_unsync()
        });
        let mut response = match &refusal {
            Some(refusal) => refusal.clone().into_response(),
            None => exchange::answer(&self.listener, self.peer, request).await,
        };
        if self.activity.unread_bodies() >= UNREAD_BODIES_PER_CONNECTION {
            self.stopping.cancel();
        }
        if http1 && (refusal.is_some() || self.activity.unread_bodies() > 0) {
            web::set_header(&mut response, CONNECTION, "close");
        } else if is_head && !http1 {
            // hyper would send it, and the client would drop the stream.
            *response.body_mut() = web::Body::default();
        }
        Ok(response.map(|body| ReplyBody::new(body, open)))
    }
}

fn protocols(
    limits: &Limits,
    window: &Window,
    executor: streams::Executor,
) -> auto::Builder<streams::Executor> {
    let mut builder = auto::Builder::new(executor);
    // Some WebDAV clients compare header names by case.
    builder.http1().title_case_headers(true).header_read_timeout(None);
    builder
        .http2()
        .timer(TokioTimer::new())
        .max_concurrent_streams(STREAMS_PER_CONNECTION)
        .initial_stream_window_size(window.of_stream())
        .initial_connection_window_size(window.of_connection())
        .max_frame_size(256 << 10)
        // Twice the limit, so that `exchange` can name the cause.
        .max_header_list_size(u32::try_from(2 * limits.header_size.0).unwrap_or(u32::MAX));
    builder
}
