//! Keeps a node whose lease has run out from changing a store.
//!
//! Work runs `within` its fence, and each store asks the current one directly before it sends or
//! makes a change. The answer comes from the clock, so it is right in the first instant after a pause.

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;

use super::{Result, StoreError};

tokio::task_local! {
    static CURRENT: Fence;
}

/// On both clocks: the steady one stands still while a machine is suspended, and the other can be set back.
#[derive(Clone, Copy)]
pub(crate) struct Moment(Instant, SystemTime);

impl Moment {
    pub(crate) fn now() -> Self {
        Self(Instant::now(), SystemTime::now())
    }

    fn elapsed(self) -> Duration {
        self.0.elapsed().max(self.1.elapsed().unwrap_or_default())
    }
}

/// The default one is open for ever.
#[derive(Clone, Default)]
pub(crate) struct Fence(Option<Arc<Term>>);

struct Term {
    length: Duration,
    /// None once it has closed.
    since: Mutex<Option<Moment>>,
}

impl Fence {
    pub(crate) fn open(since: Moment, length: Duration) -> Self {
        Self(Some(Arc::new(Term { length, since: Mutex::new(Some(since)) })))
    }

    /// Starts its time anew, or with None closes it. Once closed it stays so, since others may have acted.
    pub(crate) fn renew(&self, since: Option<Moment>) {
        if let (Some(term), Ok(())) = (&self.0, self.check()) {
            *term.since.lock() = since;
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let is_open = |term: &Arc<Term>| term.since.lock().is_some_and(|since| since.elapsed() < term.length);
        if self.0.as_ref().is_none_or(is_open) {
            return Ok(());
        }
        Err(StoreError::Interrupted(
            "this node was paused or lost touch with the database; send the request again".into(),
        ))
    }

    pub(crate) async fn within<T>(&self, work: impl Future<Output = T>) -> T {
        CURRENT.scope(self.clone(), work).await
    }

    pub(super) fn current() -> Self {
        CURRENT.try_with(Self::clone).unwrap_or_default()
    }

    /// Checks before each step of `sending`, since a request may wait for a connection or a login.
    pub(super) async fn guard<T>(&self, sending: impl Future<Output = T>) -> Result<T> {
        let mut sending = pin!(sending);
        std::future::poll_fn(|context| match self.check() {
            Ok(()) => sending.as_mut().poll(context).map(Ok),
            Err(error) => Poll::Ready(Err(error)),
        })
        .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TERM: Duration = Duration::from_secs(600);

    #[tokio::test]
    async fn a_fence_closes_by_either_clock_and_stays_closed() {
        let Moment(instant, time) = Moment::now();
        let (open, suspended) =
            (Fence::open(Moment::now(), TERM), Fence::open(Moment(instant, time - TERM), TERM));
        suspended.renew(Some(Moment::now()));
        for (fence, is_open) in [(Fence::default(), true), (open, true), (suspended, false)] {
            let sent = fence.within(async { Fence::current().guard(async {}).await }).await;
            assert_eq!(sent.is_ok(), is_open);
        }
    }
}
