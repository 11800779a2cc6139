//! What logins have taught the nodes on this database: faults, DNSSEC proofs and MDQ answers.
//! Every request reads it, so each node keeps all of it in memory.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};

use crate::base::address::Domain;
use crate::base::blocking::blocking;
use crate::base::time;
use crate::federation::claimants::Claimants;
use crate::federation::metadata::{Entity, Source};
use crate::federation::tasks::{TICK, Trouble};
use crate::state::trust::{self as stored, Faults};
use crate::state::{Db, DbError};

/// What one fresh fault leaves of an IdP's value.
const FAULT_FACTOR: f64 = 0.8;
/// Bounds the time that recovery takes.
const MOST_FAULTS: f64 = 16.0;
const FORGIVEN_BELOW: f64 = 0.05;

/// What an MDQ server last said of an IdP.
pub(in crate::federation) struct Answer {
    pub(in crate::federation) source: String,
    signer: String,
    pub(in crate::federation) fetched: i64,
    pub(in crate::federation) entity: Arc<Entity>,
}

impl Answer {
    pub(in crate::federation) fn is_from(&self, source: &Source) -> bool {
        self.source == source.name && source.pins(&self.signer)
    }
}

/// All by entity id.
#[derive(Default)]
pub(in crate::federation) struct Records {
    revision: i64,
    faults: HashMap<String, Vec<Faults>>,
    /// The domains whose secure records have named the IdP, and whether they still do.
    pub(in crate::federation) proofs: HashMap<String, Vec<(Domain, bool)>>,
    pub(in crate::federation) answers: HashMap<String, Vec<Answer>>,
    /// By the scopes in `answers`, and by the `proofs` that hold.
    pub(in crate::federation) claimants: Claimants,
    pub(in crate::federation) provers: Claimants,
}

impl Records {
    /// The factor, at most 1, that an IdP's faults put on its value.
    pub(in crate::federation) fn conduct(
        &self,
        idp: &str,
        voucher: impl Fn() -> String,
        half_life: Duration,
    ) -> f64 {
        let faults = self.faults.get(idp).into_iter().flatten().find(|faults| faults.voucher == voucher());
        faults.map_or(1.0, |faults| FAULT_FACTOR.powf(weight_at(faults, time::now(), half_life)))
    }

    /// The domains whose secure records name the IdP.
    pub(in crate::federation) fn proven<'a>(
        &'a self,
        idp: &str,
    ) -> impl Iterator<Item = &'a Domain> + use<'a> {
        self.proofs.get(idp).into_iter().flatten().filter(|(_, holds)| *holds).map(|(proven, _)| proven)
    }
}

fn weight_at(faults: &Faults, now: i64, half_life: Duration) -> f64 {
    let halvings = now.saturating_sub(faults.noted).max(0) as f64 / half_life.as_secs_f64();
    let weight = faults.weight * 0.5_f64.powf(halvings);
    if weight < FORGIVEN_BELOW { 0.0 } else { weight }
}

pub(in crate::federation) struct Ledger {
    pub(in crate::federation) db: Db,
    records: ArcSwap<Records>,
    reading: tokio::sync::Mutex<()>,
}

impl Ledger {
    pub(in crate::federation) async fn load(db: &Db) -> Result<Self, DbError> {
        let ledger =
            Self { db: db.clone(), records: ArcSwap::default(), reading: tokio::sync::Mutex::default() };
        ledger.read().await?;
        Ok(ledger)
    }

    pub(in crate::federation) fn records(&self) -> Guard<Arc<Records>> {
        self.records.load()
    }

    /// Faults count against an IdP as one voucher describes it, so that false metadata from one node
    /// does the real IdP no harm.
    pub(in crate::federation) async fn add_fault(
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

    pub(in crate::federation) async fn set_proof(
        &self,
        idp: &str,
        domain: &Domain,
        holds: bool,
    ) -> Result<(), DbError> {
        if self.records().proofs.get(idp).is_some_and(|proofs| proofs.contains(&(domain.clone(), true)))
            == holds
        {
            return Ok(());
        }
        stored::set_proof(&self.db, idp, domain.as_str(), holds).await?;
        self.read().await
    }

    /// Picks up what other nodes and commands write.
    pub(in crate::federation) async fn follow(self: Arc<Self>) {
        let mut trouble = Trouble::about("reading the trust records");
        loop {
            tokio::time::sleep(TICK).await;
            trouble.note(self.read().await);
        }
    }

    /// Brings the copy in memory up to date.
    pub(in crate::federation) async fn read(&self) -> Result<(), DbError> {
        let _turn = self.reading.lock().await;
        let revision = stored::revision(&self.db).await?;
        if revision == self.records().revision {
            return Ok(());
        }
        let (faults, proofs, answers) = tokio::try_join!(
            stored::faults(&self.db),
            stored::proofs(&self.db),
            stored::mdq_answers(&self.db)
        )?;
        let index = move || {
            let mut records = Records { revision, ..Records::default() };
            for faults in faults {
                records.faults.entry(faults.idp.clone()).or_default().push(faults);
            }
            for (idp, domain, holds) in proofs {
                let Ok(domain) = Domain::parse(&domain) else { continue };
                records.provers.add(&idp, holds.then_some(&domain));
                records.proofs.entry(idp).or_default().push((domain, holds));
            }
            for row in answers {
                let (Some(signer), Ok(entity)) = (row.signer, serde_json::from_str::<Entity>(&row.entity))
                else {
                    continue;
                };
                records.claimants.add(&row.idp, &entity.scopes);
                let answer = Answer {
                    source: row.voucher,
                    signer,
                    fetched: row.fetched,
                    entity: Arc::new(entity.ending_by(row.expires)),
                };
                records.answers.entry(row.idp).or_default().push(answer);
            }
            records
        };
        self.records.store(Arc::new(blocking(index).await));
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
