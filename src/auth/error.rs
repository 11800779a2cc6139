//! Why credentials open no session.

use std::time::Duration;

use crate::access::AccessError;
use crate::federation::LoginError;
use crate::state::DbError;

pub(super) type Result<T, E = AuthError> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum AuthError {
    #[error("{0}")]
    BadCredentials(String),
    /// With the time until the next is allowed.
    #[error("too many failed logins for this name or from this network; try again later")]
    TooManyAttempts(Duration),
    #[error(transparent)]
    Login(#[from] LoginError),
    #[error(transparent)]
    Access(#[from] AccessError),
}

impl From<DbError> for AuthError {
    fn from(error: DbError) -> Self {
        Self::Access(error.into())
    }
}
