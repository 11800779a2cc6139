//! An upload's room in a quota.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use tokio::sync::Mutex;

use super::{ByteStream, Location, Reservation, Result};

#[derive(Clone)]
pub(super) struct Room(Arc<Mutex<State>>);

struct State {
    at: Location,
    /// The id of the resumable upload whose room it takes over, if any.
    resumable: String,
    /// None until a size differs from the old file's, since a write that changes nothing need not be told.
    reservation: Option<Box<dyn Reservation>>,
    received: u64,
}

impl Location {
    /// None on a mount without a quota.
    pub(super) async fn reserve(&self) -> Result<Option<Box<dyn Reservation>>> {
        match self.mount().config.quota {
            Some(_) => self.shared().meter.begin(self, "").await.map(Some),
            None => Ok(None),
        }
    }
}

impl Room {
    /// None on a mount without a quota.
    pub(super) fn new(at: &Location, resumable: &str, received: u64) -> Option<Self> {
        at.mount().config.quota?;
        Some(Self(Arc::new(Mutex::new(State {
            at: at.clone(),
            resumable: resumable.into(),
            reservation: None,
            received,
        }))))
    }

    /// For a file of `size`, or else of what was received, in place of one of `freed` bytes.
    pub(super) async fn hold(&self, size: Option<u64>, freed: u64) -> Result<()> {
        let State { at, resumable, reservation, received } = &mut *self.0.lock().await;
        let size = size.unwrap_or(*received);
        let reservation = match reservation {
            Some(reservation) => reservation,
            None if size == freed => return Ok(()),
            None => reservation.insert(at.shared().meter.begin(at, resumable).await?),
        };
        reservation.grow_to(size.saturating_sub(freed)).await
    }

    /// The same body, which fails once it has outgrown its room.
    pub(super) fn meter(&self, body: ByteStream, freed: u64) -> ByteStream {
        let room = self.clone();
        let metered = body.and_then(move |chunk| {
            let room = room.clone();
            async move {
                let received = {
                    let mut state = room.0.lock().await;
                    state.received += chunk.len() as u64;
                    state.received
                };
                room.hold(Some(received.max(freed)), freed).await?;
                Ok(chunk)
            }
        });
        metered.boxed()
    }

    pub(super) async fn settle(&self, change: i64) {
        if let Some(reservation) = self.0.lock().await.reservation.take() {
            reservation.settle(change).await;
        }
    }
}
