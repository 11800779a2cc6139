//! Why a login failed.

use crate::saml::Denial;
use crate::state::DbError;

pub(super) type Result<T, E = LoginError> = std::result::Result<T, E>;

pub(super) const USE_A_BROWSER: &str =
    "sign in with a browser at this server's address, and use an app password from there";

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) enum LoginError {
    #[error("wrong name or password")]
    WrongPassword,
    /// ECP says so, and the IdP has no form that could tell which it is.
    #[error("wrong name or password, or the identity provider takes passwords only in a browser")]
    MaybeWrongPassword,
    #[error("no identity provider is known for {0}")]
    NoIdp(String),
    /// Not trusted, not entitled or blocked, or a page that only a person can pass.
    Refused(String),
    /// The password has not been sent, so the next IdP may be tried.
    Unreachable(String),
    /// The IdP may have seen the password, but gave no usable answer.
    Failed(String),
    #[error("the identity provider's answer was refused: {0}")]
    BadAssertion(VerifyError),
}

/// Why an IdP's answer was refused.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum VerifyError {
    #[error("it is malformed: {0}")]
    Malformed(String),
    #[error("it holds no assertion but the status {0}")]
    Denied(Denial),
    #[error("its signature does not hold: {0}")]
    BadSignature(String),
    /// It names a key in the IdP's metadata, so no change of keys explains it.
    #[error("its signature does not hold: {0}")]
    BrokenSignature(String),
    #[error("its assertion cannot be decrypted: {0}")]
    Undecryptable(String),
    #[error("its {0} is not the expected one")]
    Mismatch(&'static str),
    #[error("it {0}; check the clocks")]
    Untimely(String),
    #[error("it has been used before")]
    Replayed,
    #[error(
        "it must carry one subject-id or eduPersonPrincipalName, or another scoped identifier; ask the institute to release one, or the operator to map one"
    )]
    NoUser,
    #[error("it names {0}, who is outside the identity provider's domains")]
    OutOfScope(String),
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
