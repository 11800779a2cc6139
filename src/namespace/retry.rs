//! Trying again while a store or the database is away.

use std::time::{Duration, Instant};

use crate::store::StoreError;

/// How long an operation keeps its trees latched meanwhile.
pub(super) const PATIENCE: Duration = Duration::from_secs(15 * 60);

/// Longer pauses for longer outages.
pub(super) fn pause_after(elapsed: Duration) -> Duration {
    (elapsed / 4).clamp(Duration::from_millis(200), Duration::from_secs(30))
}

/// Repeats `attempt` while it fails for a passing reason.
pub(super) async fn retry<T, F>(patience: Duration, attempt: impl Fn() -> F) -> Result<T, StoreError>
where
    F: Future<Output = Result<T, StoreError>>,
{
    let began = Instant::now();
    loop {
        match attempt().await {
            Err(error) if error.is_transient() && began.elapsed() < patience => {
                tokio::time::sleep(pause_after(began.elapsed())).await
            }
            other => return other,
        }
    }
}
