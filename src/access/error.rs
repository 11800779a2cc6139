//! Why someone may not, or cannot, do what they asked.

use crate::base::path::NOTHING_HERE;
use crate::namespace::NamespaceError;
use crate::state::DbError;

pub(super) type Result<T, E = AccessError> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) enum AccessError {
    Denied(String),
    /// A name that a rule hides looks as missing as one that is.
    #[error("{NOTHING_HERE}")]
    Hidden,
    /// A person, group or rule.
    Unknown(String),
    Invalid(String),
    /// It would break a limit, or is at odds with what there is.
    Conflict(String),
    Unavailable(String),
    #[error(transparent)]
    Namespace(#[from] NamespaceError),
}

impl From<DbError> for AccessError {
    fn from(error: DbError) -> Self {
        Self::Unavailable(error.report().into())
    }
}
