//! What logins have taught the nodes on this database: faults, DNSSEC proofs and MDQ answers.
//! Every request reads it, so each node keeps all of it in memory.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};

use super::source::Source;
use crate::base::address::Domain;
use crate::base::background::{FailureLog, TICK};
use crate::base::blocking::blocking;
use crate::base::claimants::Claimants;
use crate::base::time;
use crate::saml::entity::Entity;
use crate::state::trust::{self as stored, Faults};
use crate::state::{Db, DbError};

/// What one fresh fault leaves of an IdP's value.
const FAULT_FACTOR: f64 = 0.8;
/// Bounds the time that recovery takes.
const MOST_FAULTS: f64 = 16.0;
const FORGIVEN_BELOW: f64 = 0.05;

/// What an MDQ server last said of an IdP.
pub(crate) struct MdqAnswer {
    pub(crate) source: String,
    signer: String,
    pub(crate) fetched: i64,
    pub(crate) entity: Arc<Entity>,
}

impl MdqAnswer {
    pub(crate) fn is_from(&self, source: &Source) -> bool {
        self.source == source.name && source.pins(&self.signer)
    }
}

/// All by entity id.
#[derive(Default)]
pub(crate) struct Snapshot {
    revision: i64,
    faults: HashMap<String, Vec<Faults>>,
    /// The domains whose secure records have named the IdP, and whether they still do.
    pub(crate) proofs: HashMap<String, Vec<(Domain, bool)>>,
    pub(crate) answers: HashMap<String, Vec<MdqAnswer>>,
    /// By the scopes in `answers`, and by the `proofs` that hold.
    pub(crate) claimants: Claimants,
    pub(crate) provers: Claimants,
}

impl Snapshot {
    /// The factor, at most 1, that an IdP's faults put on its value.
    pub(crate) fn conduct(&self, idp: &str, voucher: impl Fn() -> String, half_life: Duration) -> f64 {
        let faults = self.faults.get(idp).into_iter().flatten().find(|faults| faults.voucher == voucher());
        faults.map_or(1.0, |faults| FAULT_FACTOR.powf(weight_at(faults, time::now(), half_life)))
    }

    /// The domains whose secure records name the IdP.
    pub(crate) fn proven<'a>(&'a self, idp: &str) -> impl Iterator<Item = &'a Domain> + use<'a> {
        self.proofs.get(idp).into_iter().flatten().filter(|(_, holds)| *holds).map(|(proven, _)| proven)
    }
}

fn weight_at(faults: &Faults, now: i64, half_life: Duration) -> f64 {
    let halvings = now.saturating_sub(faults.noted).max(0) as f64 / half_life.as_secs_f64();
    let weight = faults.weight * 0.5_f64.powf(halvings);
    if weight < FORGIVEN_BELOW { 0.0 } else { weight }
}

pub(crate) struct History {
    pub(crate) db: Db,
    snapshot: ArcSwap<Snapshot>,
    reading: tokio::sync::Mutex<()>,
}

impl History {
    pub(crate) async fn load(db: &Db) -> Result<Self, DbError> {
        let history =
            Self { db: db.clone(), snapshot: ArcSwap::default(), reading: tokio::sync::Mutex::default() };
        history.read().await?;
        Ok(history)
    }

    pub(crate) fn snapshot(&self) -> Guard<Arc<Snapshot>> {
        self.snapshot.load()
    }

    /// Faults count against an IdP as one voucher describes it, so that false metadata from one node
    /// does the real IdP no harm.
    pub(crate) async fn add_fault(
        &self,
        idp: &str,
        voucher: &str,
        half_life: Duration,
    ) -> Result<(), DbError> {
        let now = time::now();
        let one_more = |earlier: Option<Faults>| {
            (earlier.map_or(0.0, |faults| weight_at(&faults, now, half_life)) + 1.0).min(MOST_FAULTS)
        };
        stored::update_faults(&self.db, voucher, idp, now, one_more).await?;
        self.read().await
    }

    pub(crate) async fn set_proof(&self, idp: &str, domain: &Domain, holds: bool) -> Result<(), DbError> {
        if self.snapshot().proofs.get(idp).is_some_and(|proofs| proofs.contains(&(domain.clone(), true)))
            == holds
        {
            return Ok(());
        }
        stored::set_proof(&self.db, idp, domain.as_str(), holds).await?;
        self.read().await
    }

    /// Picks up what other nodes and commands write.
    pub(crate) async fn follow(self: Arc<Self>) {
        let mut failures = FailureLog::about("reading the trust records");
        loop {
            tokio::time::sleep(TICK).await;
            failures.note(self.read().await);
        }
    }

    /// Brings the copy in memory up to date.
    pub(crate) async fn read(&self) -> Result<(), DbError> {
        let _alone = self.reading.lock().await;
        let revision = stored::revision(&self.db).await?;
        if revision == self.snapshot().revision {
            return Ok(());
        }
        let (faults, proofs, answers) = tokio::try_join!(
            stored::faults(&self.db),
            stored::proofs(&self.db),
            stored::mdq_answers(&self.db)
        )?;
        let index = move || {
            let mut snapshot = Snapshot { revision, ..Snapshot::default() };
            for faults in faults {
                snapshot.faults.entry(faults.idp.clone()).or_default().push(faults);
            }
            for (idp, domain, holds) in proofs {
                let Ok(domain) = Domain::parse(&domain) else { continue };
                snapshot.provers.add(&idp, holds.then_some(&domain));
                snapshot.proofs.entry(idp).or_default().push((domain, holds));
            }
            for row in answers {
                let (Some(signer), Ok(entity)) = (row.signer, serde_json::from_str::<Entity>(&row.entity))
                else {
                    continue;
                };
                snapshot.claimants.add(&row.idp, &entity.scopes);
                let answer = MdqAnswer {
                    source: row.voucher,
                    signer,
                    fetched: row.fetched,
                    entity: Arc::new(entity.ending_by(row.expires)),
                };
                snapshot.answers.entry(row.idp).or_default().push(answer);
            }
            snapshot
        };
        self.snapshot.store(Arc::new(blocking(index).await));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faults_halve_with_time_and_are_then_forgiven() {
        let faults = Faults { voucher: String::new(), idp: String::new(), weight: 4.0, noted: 100 };
        let weight = |now| weight_at(&faults, now, Duration::from_secs(10));
        assert_eq!(
            [weight(0), weight(100), weight(110), weight(120), weight(170)],
            [4.0, 4.0, 2.0, 1.0, 0.0]
        );
    }
}
