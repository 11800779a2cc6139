//! What the background tasks have in common.

use std::fmt::Display;
use std::time::Duration;

/// The unit of every poll and retry.
pub(crate) const TICK: Duration = Duration::from_secs(1);

/// Logs when repeated work begins to fail and when it works again, not each attempt.
pub(crate) struct FailureLog {
    work: String,
    failing: bool,
}

impl FailureLog {
    pub(crate) fn about(work: impl Into<String>) -> Self {
        Self { work: work.into(), failing: false }
    }

    pub(crate) fn note<T, E: Display>(&mut self, outcome: Result<T, E>) -> Option<T> {
        match (&outcome, std::mem::replace(&mut self.failing, outcome.is_err())) {
            (Err(cause), false) => tracing::warn!(cause = cause.to_string(), "{} fails", self.work),
            (Ok(_), true) => tracing::info!("{} works again", self.work),
            _ => {}
        }
        outcome.ok()
    }
}
