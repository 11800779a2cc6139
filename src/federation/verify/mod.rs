//! Step 4: from an IdP's answer to a verified user.

mod assertion;
pub(super) mod faults;

use std::sync::Arc;
use std::time::SystemTime;

use self::assertion::Expected;
pub(crate) use self::assertion::VerifiedUser;
use super::admit::TrustedIdp;
use super::error::{LoginError, VerifyError};
use crate::base::blocking::contained;
use crate::saml::ServiceProvider;

/// Checks the XML of a `samlp:Response`, and says until when it could be replayed. A signature that does
/// not hold may be by a new key, so the IdP's newest metadata gets a try.
pub(super) async fn verify(
    provider: &Arc<ServiceProvider>,
    idp: &TrustedIdp,
    request_id: &str,
    asked_mfa: bool,
    response: &[u8],
) -> Result<(VerifiedUser, SystemTime), LoginError> {
    let against = async |idp: TrustedIdp| {
        let (provider, request_id, response) = (provider.clone(), request_id.to_owned(), response.to_vec());
        let verify = move || {
            let expected = Expected {
                idp: &idp,
                audience: provider.entity_id(),
                recipient: provider.consumer_url(),
                request_id: &request_id,
                now: SystemTime::now(),
                settings: &provider.settings,
            };
            expected.verify(&response, &provider.keys)
        };
        contained(verify).await.map_err(LoginError::Failed)?.map_err(LoginError::BadAssertion)
    };
    let mut outcome = against(idp.clone()).await;
    if let Err(LoginError::BadAssertion(VerifyError::BadSignature(_) | VerifyError::Undecryptable(_))) =
        &outcome
        && let Some(newer) = idp.refreshed().await
    {
        outcome = against(newer).await;
    }
    let lacks_mfa = match &outcome {
        Ok((user, _)) => !user.has_mfa(),
        Err(LoginError::BadAssertion(VerifyError::Denied(denial))) => denial.lacks_context(),
        Err(_) => false,
    };
    if lacks_mfa && (asked_mfa || provider.settings.require_mfa) {
        let reason = "a second factor is needed here, and your institute did not confirm one";
        return Err(LoginError::Refused(reason.into()));
    }
    outcome
}
