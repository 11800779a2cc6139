//! Mounted clients go on sending the password of the IdP that last accepted it. When that IdP is blocked,
//! withdrawn or cut off, the next best claim must not inherit those passwords.

use super::Admission;
use crate::base::address::Domain;
use crate::base::time;
use crate::config::federation::lineage;
use crate::federation::discover::{Proposal, Proposer};
use crate::federation::error::USE_A_BROWSER;
use crate::federation::{LoginError, Result};
use crate::state::password_homes;

const REMEMBERED_SECONDS: i64 = 30 * 86_400;

impl Admission {
    /// Refuses an IdP that would take over another's passwords, unless someone has chosen it for them.
    pub(crate) async fn check_password_home(
        &self,
        domain: &Domain,
        proposal: &Proposal,
        entity_id: &str,
    ) -> Result<()> {
        let is_chosen = proposal.proposer != Proposer::Claims
            || self.assessor.listing_for(entity_id, &proposal.domain).is_some();
        let proposed = proposal.domain.as_str();
        let below = lineage(domain).take_while(|name| *name != proposed);
        for name in below.chain((!is_chosen).then_some(proposed)) {
            match password_homes::find(&self.assessor.history.db, name).await? {
                None => {}
                Some(home) if home == entity_id => break,
                Some(home) => {
                    return Err(LoginError::Refused(format!(
                        "passwords of {name} went to {home}, so {entity_id} gets none until a NAPTR record or a \
                         pin for {name} names it; {USE_A_BROWSER}"
                    )));
                }
            }
        }
        Ok(())
    }

    /// A full disk must not stop the login of someone who comes to free space.
    pub(crate) async fn save_password_home(&self, domain: &Domain, entity_id: &str) {
        let (db, expires) = (&self.assessor.history.db, time::now() + REMEMBERED_SECONDS);
        if let Err(error) = password_homes::save(db, domain.as_str(), entity_id, expires).await {
            tracing::warn!(%error, %domain, "the identity provider that takes its passwords cannot be recorded");
        }
    }
}
