//! Which failed logins are the IdP's own fault.

use std::time::Duration;

use moka::sync::Cache;

use crate::base::address::Address;
use crate::federation::admit::{Assessor, TrustedIdp};
use crate::federation::error::{LoginError, VerifyError};

/// One account that is out of scope counts once in this time, however often its owner tries.
const REPEAT_WINDOW: Duration = Duration::from_secs(24 * 3600);

pub(crate) struct FaultCounter {
    /// Pairs of an IdP and a user that it should not have named.
    counted: Cache<(String, String), ()>,
}

impl FaultCounter {
    pub(crate) fn new() -> Self {
        Self { counted: Cache::builder().max_capacity(10_000).time_to_live(REPEAT_WINDOW).build() }
    }

    /// Only for answers that fedav itself fetched from the IdP: a browser can deliver anything.
    pub(crate) async fn count(&self, assessor: &Assessor, idp: &TrustedIdp, error: &LoginError) {
        let entity_id = &idp.metadata.entity_id;
        let fault = match error {
            LoginError::BadAssertion(VerifyError::BadSignature(_)) => "bad signature",
            LoginError::BadAssertion(VerifyError::OutOfScope(user))
                if self.is_new_overreach(assessor, entity_id, user) =>
            {
                "out of scope"
            }
            _ => return,
        };
        tracing::info!(target: "audit", event = "idp_fault", idp = entity_id.as_str(), fault);
        let half_life = assessor.settings().fault_half_life.0;
        if let Err(error) = assessor.history.add_fault(entity_id, &idp.voucher_id(), half_life).await {
            tracing::warn!(%error, "an identity provider's fault was not recorded");
        }
    }

    /// Anyone can point a domain at an IdP, which then names one of its proper users. That is no fault.
    fn is_new_overreach(&self, assessor: &Assessor, entity_id: &str, user: &str) -> bool {
        let is_proper =
            Address::parse(user).is_ok_and(|user| !assessor.routes(entity_id, user.domain()).is_empty());
        !is_proper && self.counted.entry((entity_id.to_owned(), user.to_owned())).or_insert(()).is_fresh()
    }
}
