//! Closing a socket with unread data resets it, and the client may lose the refusal it was sent.
//! So after an early reply the rest of the upload is read and dropped for a short while.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::future::BoxFuture;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;

const LONGEST: Duration = Duration::from_secs(30);
const LONGEST_SILENCE: Duration = Duration::from_secs(2);

pub(super) struct Lingering {
    socket: Option<TcpStream>,
    closing: Option<BoxFuture<'static, ()>>,
    has_unread_body: Box<dyn Fn() -> bool + Send>,
}

impl Lingering {
    pub(super) fn new(socket: TcpStream, has_unread_body: impl Fn() -> bool + Send + 'static) -> Self {
        Self { socket: Some(socket), closing: None, has_unread_body: Box::new(has_unread_body) }
    }

    fn socket(&mut self) -> io::Result<Pin<&mut TcpStream>> {
        self.socket.as_mut().map(Pin::new).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }
}

async fn close(mut socket: TcpStream, linger: bool) {
    if socket.shutdown().await.is_ok() && linger {
        let mut waste = vec![0; 64 << 10];
        let drain =
            async { while let Ok(Ok(1..)) = timeout(LONGEST_SILENCE, socket.read(&mut waste)).await {} };
        let _ = timeout(LONGEST, drain).await;
    }
}

/// The same for one stream of HTTP/2, whose reset some clients take for a failure, whatever came before it.
pub(super) async fn drain(mut body: Incoming) {
    let drain = async { while let Ok(Some(Ok(_))) = timeout(LONGEST_SILENCE, body.frame()).await {} };
    let _ = timeout(LONGEST, drain).await;
}

impl AsyncRead for Lingering {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.socket()?.poll_read(context, buffer)
    }
}

impl AsyncWrite for Lingering {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.socket()?.poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.socket()?.poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(socket) = self.socket.take() {
            self.closing = Some(Box::pin(close(socket, (self.has_unread_body)())));
        }
        if let Some(closing) = &mut self.closing {
            ready!(closing.as_mut().poll(context));
            self.closing = None;
        }
        Poll::Ready(Ok(()))
    }
}
