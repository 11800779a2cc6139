//! Which failed logins are the IdP's own fault: those with a broken signature under a key of its own.
//! A key that the metadata lacks is a rollover, and a user outside its domains may be a guest.

use std::time::Duration;

use moka::sync::Cache;

use crate::base::address::Address;
use crate::federation::admit::{Assessor, TrustedIdp};
use crate::federation::error::{LoginError, VerifyError};

/// One name counts once in this time, however often its client tries.
const REPEAT_WINDOW: Duration = Duration::from_secs(24 * 3600);

pub(crate) struct FaultCounter {
    /// Pairs of an IdP and a typed name.
    counted: Cache<(String, String), ()>,
}

impl FaultCounter {
    pub(crate) fn new() -> Self {
        Self { counted: Cache::builder().max_capacity(10_000).time_to_live(REPEAT_WINDOW).build() }
    }

    /// Only for answers that fedav itself fetched from the IdP: a browser can deliver anything.
    pub(crate) async fn count(
        &self,
        assessor: &Assessor,
        idp: &TrustedIdp,
        typed: &Address,
        error: &LoginError,
    ) {
        let entity_id = &idp.metadata.entity_id;
        if !matches!(error, LoginError::BadAssertion(VerifyError::BrokenSignature(_)))
            || !self.counted.entry((entity_id.clone(), typed.name().to_lowercase())).or_insert(()).is_fresh()
        {
            return;
        }
        tracing::info!(target: "audit", event = "idp_fault", idp = entity_id.as_str(), fault = "bad signature");
        let half_life = assessor.settings().fault_half_life.0;
        if let Err(error) = assessor.history.add_fault(entity_id, &idp.voucher_id(), half_life).await {
            tracing::warn!(%error, "an identity provider's fault was not recorded");
        }
    }
}
