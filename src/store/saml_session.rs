//! One user's way into a store behind a SAML login, for one operation.

use std::sync::Arc;

use reqwest::{Client, RequestBuilder, Response};

use super::StoreError;
use crate::federation::LoginError;
use crate::federation::login::{IdpSession, ProviderSession};

#[derive(Clone, derive_more::Debug)]
#[debug("SamlSession")]
pub(super) struct SamlSession {
    pub(super) provider: Arc<ProviderSession>,
    pub(super) idp: Arc<IdpSession>,
}

impl SamlSession {
    /// As `ProviderSession::send`.
    pub(super) async fn send(
        &self,
        build: impl Fn(&Client) -> RequestBuilder,
    ) -> Result<Response, StoreError> {
        self.provider.send(&self.idp, build).await.map_err(login_error)
    }
}

/// Only `Unavailable` is tried again, so no retry sends the password a second time.
/// A password that has changed since the login ends the session; the client's next request is asked for it.
pub(super) fn login_error(error: LoginError) -> StoreError {
    match error {
        LoginError::WrongPassword | LoginError::MaybeWrongPassword => {
            StoreError::Interrupted("your institute no longer takes this password".into())
        }
        LoginError::Unreachable(cause) => StoreError::Unavailable(cause),
        LoginError::Failed(cause) => StoreError::Interrupted(cause),
        refused => StoreError::Closed(refused.to_string()),
    }
}
