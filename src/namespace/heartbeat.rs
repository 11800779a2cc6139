//! Renewing a lease in the database, for as long as its work runs.

use std::time::Duration;

use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use crate::state::DbError;
use crate::store::{Fence, Moment};

/// For a lease that was asked for at `asked`. It closes a third of the term early, for clocks that differ.
pub(super) fn fence(asked: Moment, term: Duration) -> Fence {
    Fence::open(asked, term * 2 / 3)
}

/// Keeps `fence` open while `renew` says that the lease is still ours.
pub(super) fn start<F: Future<Output = Result<bool, DbError>> + Send>(
    term: Duration,
    fence: Fence,
    renew: impl Fn() -> F + Send + 'static,
) -> AbortOnDropHandle<()> {
    AbortOnDropHandle::new(tokio::spawn(async move {
        loop {
            sleep(term / 6).await;
            let asked = Moment::now();
            if let Ok(Ok(is_ours)) = timeout(term / 2, renew()).await {
                fence.renew(is_ours.then_some(asked));
            }
        }
    }))
}
