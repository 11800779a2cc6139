//! How much an HTTP/2 client may send ahead. An upload gets no faster than one window a round trip, and
//! a client that is faster than its store keeps that much in fedav's memory.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const NARROW: u32 = 2 << 20;
const WIDE: u32 = 16 << 20;
/// What the other streams have while one is not read.
const SPARE: u32 = 6 << 20;
/// Below this, the narrow window carries 250 MB/s.
const DISTANT: Duration = Duration::from_millis(5);
const WIDE_CONNECTIONS: usize = 64;

pub(super) struct Windows(Arc<Semaphore>);

/// One connection's. The default is narrow.
#[derive(Default)]
pub(super) struct Window(Option<OwnedSemaphorePermit>);

impl Windows {
    pub(super) fn new() -> Self {
        Self(Arc::new(Semaphore::new(WIDE_CONNECTIONS)))
    }

    /// A TLS handshake takes at least a round trip.
    pub(super) fn after_handshake(&self, took: Duration) -> Window {
        Window((took > DISTANT).then(|| self.0.clone().try_acquire_owned().ok()).flatten())
    }
}

impl Window {
    pub(super) fn of_stream(&self) -> u32 {
        if self.0.is_some() { WIDE } else { NARROW }
    }

    pub(super) fn of_connection(&self) -> u32 {
        self.of_stream() + SPARE
    }
}
