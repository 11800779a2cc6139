//! Runs the streams of an HTTP/2 connection in the connection's own task, as HTTP/1's requests run.
//!
//! From another task, a reply's head can leave before its body is queued. curl ends its upload short at a
//! refusal's head, the HTTP library then resets the stream, and the user sees that in place of the reason.

use std::panic::AssertUnwindSafe;

use futures::channel::mpsc;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt};

#[derive(Clone)]
pub(super) struct Executor(mpsc::UnboundedSender<BoxFuture<'static, ()>>);

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for Executor {
    fn execute(&self, stream: F) {
        // Fails only once the connection has ended.
        let _ = self.0.unbounded_send(Box::pin(stream));
    }
}

/// The future runs the streams, for as long as the executor lives.
pub(super) fn executor() -> (Executor, impl Future<Output = ()>) {
    let (sender, streams) = mpsc::unbounded();
    // A panic resets its own stream, and spares the others.
    (
        Executor(sender),
        streams.for_each_concurrent(None, |stream| AssertUnwindSafe(stream).catch_unwind().map(drop)),
    )
}
