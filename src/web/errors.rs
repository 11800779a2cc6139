//! The status for each error of the layers below. They choose none themselves.

use std::sync::Arc;

use http::StatusCode as Status;

use super::Refusal;
use crate::access::AccessError;
use crate::auth::AuthError;
use crate::federation::LoginError;
use crate::namespace::NamespaceError;
use crate::state::DbError;
use crate::store::StoreError;

impl From<AuthError> for Refusal {
    fn from(error: AuthError) -> Self {
        match error {
            AuthError::BadCredentials(reason) => Self::unauthorized(reason),
            AuthError::TooManyAttempts(wait) => Self::too_many(error.to_string(), wait),
            AuthError::Login(error) => error.into(),
            AuthError::Access(error) => error.into(),
        }
    }
}

impl From<LoginError> for Refusal {
    fn from(error: LoginError) -> Self {
        use LoginError::*;
        let status = match error {
            WrongPassword | MaybeWrongPassword | NoIdp(_) => Status::UNAUTHORIZED,
            Refused(_) | BadAssertion(_) => Status::FORBIDDEN,
            Unreachable(_) | Failed(_) => Status::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error.to_string())
    }
}

impl From<AccessError> for Refusal {
    fn from(error: AccessError) -> Self {
        use AccessError::*;
        let status = match error {
            Namespace(error) => return error.into(),
            Invalid(_) => Status::BAD_REQUEST,
            Denied(_) => Status::FORBIDDEN,
            Hidden | Unknown(_) => Status::NOT_FOUND,
            Conflict(_) => Status::CONFLICT,
            Unavailable(_) => Status::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error.to_string())
    }
}

impl From<NamespaceError> for Refusal {
    fn from(error: NamespaceError) -> Self {
        use NamespaceError::*;
        let status = match error {
            Store(error) => return error.into(),
            Vetoed(veto) => {
                return veto.downcast_ref().cloned().unwrap_or_else(|| Self::forbidden(veto.to_string()));
            }
            BadName(_) | WrongLength(_) => Status::BAD_REQUEST,
            NotAllowed(_) => Status::FORBIDDEN,
            IsFolder | NameTaken => Status::METHOD_NOT_ALLOWED,
            NoParent | Respelled | WrongOffset(_) | UploadTaken => Status::CONFLICT,
            UploadGone => Status::GONE,
            PastLength(_) => Status::PAYLOAD_TOO_LARGE,
            TargetExists => Status::PRECONDITION_FAILED,
            TooLong(_) => Status::URI_TOO_LONG,
            Busy(_) => Status::SERVICE_UNAVAILABLE,
            OverQuota { .. } | KeptFull | TooManyUploads(_) => Status::INSUFFICIENT_STORAGE,
        };
        Self::new(status, error.to_string())
    }
}

/// A front end's own refusal passes through the namespace, and comes out as it went in.
impl From<Refusal> for NamespaceError {
    fn from(refusal: Refusal) -> Self {
        Self::Vetoed(Arc::new(refusal))
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        use StoreError::*;
        let status = match &error {
            Body(error) => return Self::broken_body(error),
            Unsupported | Denied(_) | Closed(_) => Status::FORBIDDEN,
            Missing => Status::NOT_FOUND,
            InTheWay(_) => Status::CONFLICT,
            Changed | Removed => Status::PRECONDITION_FAILED,
            NameTooLong(_) => Status::URI_TOO_LONG,
            PastEnd => Status::RANGE_NOT_SATISFIABLE,
            Locked => Status::LOCKED,
            Rejected(_) | NotUnderstood(_) | Corrupt => Status::BAD_GATEWAY,
            Unavailable(_) | ReplyLost | Interrupted(_) | Misconfigured { .. } | CopyStalled | UploadLost => {
                Status::SERVICE_UNAVAILABLE
            }
            Full(_) => Status::INSUFFICIENT_STORAGE,
        };
        Self::new(status, error.report())
    }
}

impl From<DbError> for Refusal {
    fn from(error: DbError) -> Self {
        Self::unavailable(error.report())
    }
}
