//! This node's own advertisement.

use std::sync::Arc;

use super::advertisement::{Advertised, Advertisement, MAX_ENVELOPE_BYTES};
use super::database::TrustDb;
use super::envelope::Identity;
use crate::base::background::{FailureLog, TICK};
use crate::config::KeyError;
use crate::config::federation::Federation;
use crate::state::trust::{self as stored, StoredAdvertisement};
use crate::state::{Db, DbError};

/// Nodes that share a database and a key are one trust node. The last of them to start or reload decides
/// what it says; the others serve and renew that text, so a rolling change does not flap.
pub(crate) struct Publisher {
    pub(crate) identity: Identity,
    configured: Advertised,
}

impl Publisher {
    pub(crate) fn new(identity: Identity, config: &Federation) -> Result<Self, KeyError> {
        let configured = Advertised::of(config);
        if identity.seal(&configured.reissued(0)).len() > MAX_ENVELOPE_BYTES {
            let cause = "the advertisement would be over 4 MiB; set advertise = false on some entries";
            return Err(KeyError::new("federation.idp", cause));
        }
        Ok(Self { identity, configured })
    }

    pub(crate) async fn run(&self, db: &Db, database: &Arc<TrustDb>) {
        let (mut announced, mut failures) = (false, FailureLog::about("publishing the advertisement"));
        loop {
            let own = database.view().own.clone();
            let found = match own.filter(|own| announced && !own.says.is_ageing()) {
                None => self.publish(db, announced).await.map(Some),
                Some(own) if db.is_shared() => {
                    stored::advertisement_after(db, &own.key.to_string(), own.says.sequence).await
                }
                Some(_) => Ok(None),
            };
            if let Some(own) =
                failures.note(found).flatten().and_then(|row| Advertisement::open(&row.envelope).ok())
            {
                database.set_own(own).await;
                announced = true;
            }
            tokio::time::sleep(TICK / 2).await;
        }
    }

    async fn publish(&self, db: &Db, announced: bool) -> Result<StoredAdvertisement, DbError> {
        let next = |row: Option<StoredAdvertisement>| {
            let last_sequence = row.as_ref().map_or(0, |row| row.sequence);
            let standing = row
                .and_then(|row| Advertisement::open(&row.envelope).ok())
                .filter(|last| announced || last.says.says_the_same(&self.configured));
            match standing {
                Some(last) if !last.says.is_ageing() => last.stored(),
                _ => {
                    let says = standing.as_ref().map_or(&self.configured, |last| &last.says);
                    Advertisement::sign(&self.identity, says.reissued(last_sequence)).stored()
                }
            }
        };
        stored::advance_advertisement(db, &self.identity.key.to_string(), next).await
    }
}
