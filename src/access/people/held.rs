//! Logins that were stopped, and wait on a record for the operator to decide.

use serde::{Deserialize, Serialize};

use super::introduction::Introduction;
use crate::access::{Access, AccessError};
use crate::base::time::now;
use crate::state::people::{self, PersonRecord, StoredIdentifier};
use crate::state::{DbError, Tx};

const MAX_PER_RECORD: usize = 10;

/// None is ever replaced, so its number names what the operator saw.
#[derive(Serialize, Deserialize)]
pub(super) struct HeldLogin {
    pub(super) number: usize,
    first_tried: i64,
    reason: String,
    name: String,
    pub(super) domain: String,
    pub(super) identifiers: Vec<StoredIdentifier>,
}

pub(super) fn held_on(record: &PersonRecord) -> Vec<HeldLogin> {
    record.held.as_ref().and_then(|held| serde_json::from_str(held).ok()).unwrap_or_default()
}

impl Access {
    /// Returns what to tell the user.
    pub(super) async fn hold(
        &self,
        mut change: Tx,
        login: &Introduction<'_>,
        records: Vec<PersonRecord>,
        reason: String,
    ) -> Result<AccessError, DbError> {
        let accounts = records.iter().map(|record| record.id.as_str()).collect::<Vec<_>>().join(" and ");
        for record in records {
            let (mut held, identifiers) = (held_on(&record), login.stored());
            if held.len() < MAX_PER_RECORD && held.iter().all(|earlier| earlier.identifiers != identifiers) {
                let (number, reason, name, domain) =
                    (held.len() + 1, reason.clone(), login.name(), login.domain().into());
                held.push(HeldLogin { number, first_tried: now(), reason, name, domain, identifiers });
                let held = Some(serde_json::json!(held).to_string());
                people::put(&mut change, &PersonRecord { held, ..record }).await?;
            }
        }
        self.publish(change).await?;
        tracing::warn!(person = accounts, idp = login.idp, reason, "a login waits for `fedav admin people`");
        tracing::info!(target: "audit", event = "login_held", person = accounts, idp = login.idp, reason);
        Ok(AccessError::Denied(format!(
            "this login may not be that of {accounts}: {reason}; ask this server's operator to link or retire the account"
        )))
    }
}
