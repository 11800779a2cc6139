//! Why a login failed.

use crate::state::DbError;

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum LoginError {
    #[error("wrong name or password")]
    WrongPassword,
    #[error("no identity provider is known for {0}")]
    NoIdp(String),
    /// Not trusted, not entitled or blocked, or a page that only a person can pass.
    #[error("{0}")]
    Refused(String),
    /// The password has not been sent, so the next IdP may be tried.
    #[error("{0}")]
    Unreachable(String),
    /// The IdP may have seen the password, but gave no usable answer.
    #[error("{0}")]
    Failed(String),
    #[error("the identity provider's answer was refused: {0}")]
    BadAssertion(super::saml::VerifyError),
}

impl LoginError {
    /// Of the failures of two IdPs, the one to report: "try later" before a refusal, else the first.
    pub(super) fn or_more_telling(self, later: Self) -> Self {
        match (&self, &later) {
            (Self::NoIdp(_), _) | (Self::Refused(_), Self::Unreachable(_) | Self::Failed(_)) => later,
            _ => self,
        }
    }
}

impl From<DbError> for LoginError {
    fn from(error: DbError) -> Self {
        tracing::warn!(%error, "a login needed the database");
        Self::Failed("the database is out of reach".into())
    }
}
