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
    pub(super) fn finish(&mut self) -> Result<(), KeyError> {
        let spans =
            [("idle", self.idle), ("lifetime", self.lifetime), ("attempt_window", self.attempt_window)];
        if let Some((key, _)) = spans.iter().find(|(_, span)| span.0.as_secs() == 0) {
            return Err(KeyError::new(format!("sessions.{key}"), "must be at least 1s"));
        }
        let counts = [
            ("capacity", self.capacity),
            ("attempts_per_name", self.attempts_per_name.into()),
            ("attempts_per_address", self.attempts_per_address.into()),
        ];
        match counts.iter().find(|(_, count)| *count == 0) {
            Some((key, _)) => Err(KeyError::new(format!("sessions.{key}"), "must be at least 1")),
            None => Ok(()),
        }
    }
}
