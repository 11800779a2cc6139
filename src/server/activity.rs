//! Watches a connection's bodies, so that a slow or silent client cannot hold resources.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use hyper::body::Incoming;
use parking_lot::Mutex;
use tokio::time::{Instant, Sleep};

use super::linger;
use crate::web::Body;

/// A sender must deliver this much within each `stall_timeout`.
const LEAST_PROGRESS: usize = 1024;
/// Replies are handed over in pieces, so that a slow but steady reader shows progress.
const LARGEST_PIECE: usize = 256 << 10;

pub(super) struct Activity(Mutex<State>);

struct State {
    last_progress: Instant,
    requests: usize,
    /// Replies whose last piece the client has not yet made room for.
    untaken: usize,
    unread_bodies: usize,
}

impl Activity {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::new(State {
            last_progress: Instant::now(),
            requests: 0,
            untaken: 0,
            unread_bodies: 0,
        })))
    }

    pub(super) fn begin_request(self: &Arc<Self>) -> OpenRequest {
        self.progress(|state| state.requests += 1);
        OpenRequest(self.clone())
    }

    pub(super) fn idle_for(&self) -> Duration {
        self.quiet_while(|state| state.requests == 0)
    }

    pub(super) fn stalled_for(&self) -> Duration {
        self.quiet_while(|state| state.untaken > 0)
    }

    /// Bodies that are still coming, or that were left unread and which the client may still be sending.
    pub(super) fn unread_bodies(&self) -> usize {
        self.0.lock().unread_bodies
    }

    fn quiet_while(&self, holds: impl Fn(&State) -> bool) -> Duration {
        let state = self.0.lock();
        if holds(&state) { state.last_progress.elapsed() } else { Duration::ZERO }
    }

    fn progress(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.0.lock();
        state.last_progress = Instant::now();
        change(&mut state);
    }
}

/// Lives until the reply's last byte is handed over.
pub(super) struct OpenRequest(Arc<Activity>);

impl Drop for OpenRequest {
    fn drop(&mut self) {
        self.0.progress(|state| state.requests -= 1);
    }
}

/// Only time spent waiting for the client counts against it, not time spent waiting for a store.
pub(super) struct RequestBody {
    /// None only while this is dropped.
    inner: Option<Incoming>,
    is_http2: bool,
    activity: Arc<Activity>,
    unread: bool,
    timeout: Duration,
    patience: Duration,
    received: usize,
    timer: Option<Pin<Box<Sleep>>>,
}

impl RequestBody {
    pub(super) fn new(inner: Incoming, activity: &Arc<Activity>, timeout: Duration, is_http2: bool) -> Self {
        let unread = !inner.is_end_stream();
        activity.progress(|state| state.unread_bodies += usize::from(unread));
        Self {
            inner: Some(inner),
            is_http2,
            activity: activity.clone(),
            unread,
            timeout,
            patience: timeout,
            received: 0,
            timer: None,
        }
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        if let Some(rest) = self.inner.take().filter(|_| self.unread && self.is_http2)
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(linger::drain(rest));
        }
    }
}

impl HttpBody for RequestBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let this = self.get_mut();
        let Some(inner) = &mut this.inner else { return Poll::Ready(None) };
        let Poll::Ready(frame) = Pin::new(inner).poll_frame(context) else {
            let timer = this.timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(this.patience)));
            ready!(timer.as_mut().poll(context));
            let reason =
                format!("the body came slower than 1 KiB in {}", humantime::format_duration(this.timeout));
            return Poll::Ready(Some(Err(io::Error::new(io::ErrorKind::TimedOut, reason))));
        };
        if let Some(timer) = this.timer.take() {
            this.patience = timer.deadline().saturating_duration_since(Instant::now());
        }
        this.received +=
            frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref()).map_or(0, Bytes::len);
        if this.received >= LEAST_PROGRESS {
            (this.received, this.patience) = (0, this.timeout);
        }
        let finished = this.unread && (frame.is_none() || this.is_end_stream());
        this.unread &= !finished;
        this.activity.progress(|state| state.unread_bodies -= usize::from(finished));
        Poll::Ready(frame.map(|frame| frame.map_err(io::Error::other)))
    }

    fn is_end_stream(&self) -> bool {
        self.inner.as_ref().is_none_or(Incoming::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.as_ref().map(Incoming::size_hint).unwrap_or_default()
    }
}

pub(super) struct ReplyBody {
    inner: Body,
    rest: Bytes,
    untaken: bool,
    request: OpenRequest,
}

impl ReplyBody {
    pub(super) fn new(inner: Body, request: OpenRequest) -> Self {
        Self { inner, rest: Bytes::new(), untaken: false, request }
    }

    fn set_untaken(&mut self, untaken: bool) {
        let before = std::mem::replace(&mut self.untaken, untaken);
        if before != untaken {
            self.request
                .0
                .progress(|state| state.untaken = state.untaken + usize::from(untaken) - usize::from(before));
        }
    }
}

impl Drop for ReplyBody {
    fn drop(&mut self) {
        self.set_untaken(false);
    }
}

impl HttpBody for ReplyBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let this = self.get_mut();
        this.set_untaken(false);
        if this.rest.is_empty() {
            match ready!(Pin::new(&mut this.inner).poll_frame(context))
                .map(|frame| frame.map(Frame::into_data))
            {
                Some(Ok(Ok(data))) => this.rest = data,
                Some(Ok(Err(trailers))) => return Poll::Ready(Some(Ok(trailers))),
                Some(Err(error)) => {
                    tracing::warn!(%error, "a reply broke off");
                    return Poll::Ready(Some(Err(error)));
                }
                None => return Poll::Ready(None),
            }
        }
        this.set_untaken(true);
        // An empty remainder would keep the whole buffer alive.
        let piece = if this.rest.len() > LARGEST_PIECE {
            this.rest.split_to(LARGEST_PIECE)
        } else {
            std::mem::take(&mut this.rest)
        };
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner
            .size_hint()
            .exact()
            .map_or_else(SizeHint::new, |size| SizeHint::with_exact(size + self.rest.len() as u64))
    }
}
