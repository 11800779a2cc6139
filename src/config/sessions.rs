//! `[sessions]`

use serde::Deserialize;

use super::KeyError;
use super::units::Span;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Sessions {
    pub(crate) idle: Span,
    /// The IdP's own limit counts if it is shorter.
    pub(crate) lifetime: Span,
    pub(crate) capacity: u64,
    pub(crate) remember_rejected: Span,
    pub(crate) attempts_per_name: u32,
    pub(crate) attempts_per_address: u32,
    pub(crate) attempt_window: Span,
}

impl Default for Sessions {
    fn default() -> Self {
        Self {
            idle: Span::seconds(3600),
            lifetime: Span::seconds(8 * 3600),
            capacity: 100_000,
            remember_rejected: Span::seconds(900),
            attempts_per_name: 10,
            attempts_per_address: 200,
            attempt_window: Span::seconds(900),
        }
    }
}

impl Sessions {
    pub(super) fn check(&self) -> Result<(), KeyError> {
        let require = KeyError::checker("sessions");
        require(self.idle.0.as_secs() > 0, "idle", "must be at least 1s")?;
        require(self.lifetime.0.as_secs() > 0, "lifetime", "must be at least 1s")?;
        require(self.attempt_window.0.as_secs() > 0, "attempt_window", "must be at least 1s")?;
        require(self.capacity > 0, "capacity", "must be at least 1")?;
        require(self.attempts_per_name > 0, "attempts_per_name", "must be at least 1")?;
        require(self.attempts_per_address > 0, "attempts_per_address", "must be at least 1")
    }
}
