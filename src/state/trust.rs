//! What a trust node remembers: advertisements, metadata, faults and DNSSEC proofs.

use super::{Db, Result, Row, Tx, Value, number};

const TRANSACTION: &str = "trust";
/// An expired MDQ answer stays this many seconds, so that the server is still asked after an outage.
const KEEP_EXPIRED: i64 = 30 * 86_400;
const SAVE_ADVERTISEMENT: &str =
    "INSERT INTO trust_advertisements (node, sequence, envelope) VALUES ($1, $2, $3)
    ON CONFLICT (node) DO UPDATE SET sequence = excluded.sequence, envelope = excluded.envelope
    WHERE excluded.sequence > trust_advertisements.sequence";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredAdvertisement {
    pub(crate) node: String,
    pub(crate) sequence: i64,
    pub(crate) envelope: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredMetadata {
    pub(crate) voucher: String,
    pub(crate) idp: String,
    /// The certificate that signed an MDQ answer.
    pub(crate) signer: Option<String>,
    pub(crate) entity: String,
    pub(crate) fetched: i64,
    pub(crate) expires: i64,
}

/// The faults of an IdP, as one voucher describes it, and how much they weighed at a time.
#[derive(Debug)]
pub(crate) struct Faults {
    pub(crate) voucher: String,
    pub(crate) idp: String,
    pub(crate) weight: f64,
    pub(crate) noted: i64,
}

impl StoredAdvertisement {
    fn values(self) -> [Value; 3] {
        [self.node.into(), self.sequence.into(), self.envelope.into()]
    }
}

pub(crate) async fn advertisements(db: &Db) -> Result<Vec<StoredAdvertisement>> {
    let rows = db.query("SELECT node, sequence, envelope FROM trust_advertisements", &[]).await?;
    rows.iter().map(advertisement).collect()
}

pub(crate) async fn advertisement_after(
    db: &Db,
    node: &str,
    sequence: i64,
) -> Result<Option<StoredAdvertisement>> {
    let sql = "SELECT node, sequence, envelope FROM trust_advertisements WHERE node = $1 AND sequence > $2";
    db.query(sql, args![node, sequence]).await?.first().map(advertisement).transpose()
}

/// Stores those of `newer` that beat the stored sequence number, and forgets the nodes in `gone`.
pub(crate) async fn save_advertisements(
    db: &Db,
    newer: Vec<StoredAdvertisement>,
    gone: Vec<String>,
) -> Result<()> {
    let mut tx = db.transaction(TRANSACTION).await?;
    for advertisement in newer {
        tx.execute(SAVE_ADVERTISEMENT, &advertisement.values()).await?;
    }
    for node in gone {
        tx.execute("DELETE FROM trust_advertisements WHERE node = $1", args![node]).await?;
    }
    tx.commit().await
}

/// Replaces a node's advertisement by `next(stored)`, one caller at a time, so that nodes which share
/// a key never give one sequence number to two texts.
pub(crate) async fn advance_advertisement(
    db: &Db,
    node: &str,
    next: impl FnOnce(Option<StoredAdvertisement>) -> StoredAdvertisement,
) -> Result<StoredAdvertisement> {
    let mut tx = db.transaction(TRANSACTION).await?;
    let sql = "SELECT node, sequence, envelope FROM trust_advertisements WHERE node = $1";
    let next = next(tx.query(sql, args![node]).await?.first().map(advertisement).transpose()?);
    tx.execute(SAVE_ADVERTISEMENT, &next.clone().values()).await?;
    tx.commit().await?;
    Ok(next)
}

pub(crate) async fn metadata(db: &Db, voucher: &str, idp: &str) -> Result<Option<StoredMetadata>> {
    let sql = "SELECT voucher, idp, signer, entity, fetched, expires FROM trust_metadata WHERE voucher = $1 AND idp = $2";
    db.query(sql, args![voucher, idp]).await?.first().map(stored_metadata).transpose()
}

pub(crate) async fn mdq_answers(db: &Db) -> Result<Vec<StoredMetadata>> {
    let sql =
        "SELECT voucher, idp, signer, entity, fetched, expires FROM trust_metadata WHERE signer IS NOT NULL";
    db.query(sql, &[]).await?.iter().map(stored_metadata).collect()
}

/// Also drops every copy that expired long before this one was fetched.
pub(crate) async fn save_metadata(db: &Db, copy: StoredMetadata) -> Result<()> {
    let mut tx = db.transaction(TRANSACTION).await?;
    tx.execute("DELETE FROM trust_metadata WHERE expires < $1", args![copy.fetched - KEEP_EXPIRED]).await?;
    let sql = "INSERT INTO trust_metadata (voucher, idp, signer, entity, fetched, expires)
        VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (voucher, idp) DO UPDATE SET signer = excluded.signer,
        entity = excluded.entity, fetched = excluded.fetched, expires = excluded.expires";
    let StoredMetadata { voucher, idp, signer, entity, fetched, expires } = copy;
    let from_mdq = signer.is_some();
    tx.execute(sql, args![voucher, idp, signer, entity, fetched, expires]).await?;
    if from_mdq { commit_revision(tx).await } else { tx.commit().await }
}

/// Ends a copy's validity, since its source no longer knows the IdP.
pub(crate) async fn expire_metadata(db: &Db, voucher: &str, idp: &str, now: i64) -> Result<()> {
    let sql =
        "UPDATE trust_metadata SET fetched = $3, expires = CASE WHEN expires < $3 THEN expires ELSE $3 END
        WHERE voucher = $1 AND idp = $2";
    revise(db, sql, args![voucher, idp, now]).await.map(drop)
}

pub(crate) async fn faults(db: &Db) -> Result<Vec<Faults>> {
    db.query("SELECT voucher, idp, weight, noted FROM trust_faults", &[])
        .await?
        .iter()
        .map(faults_of)
        .collect()
}

/// Sets an IdP's faults to `weigh(stored)` as of `now`.
pub(crate) async fn update_faults(
    db: &Db,
    voucher: &str,
    idp: &str,
    now: i64,
    weigh: impl FnOnce(Option<Faults>) -> f64,
) -> Result<()> {
    let mut tx = db.transaction(TRANSACTION).await?;
    let sql = "SELECT voucher, idp, weight, noted FROM trust_faults WHERE voucher = $1 AND idp = $2";
    let weight = weigh(tx.query(sql, args![voucher, idp]).await?.first().map(faults_of).transpose()?);
    let sql = "INSERT INTO trust_faults (voucher, idp, weight, noted) VALUES ($1, $2, $3, $4)
        ON CONFLICT (voucher, idp) DO UPDATE SET weight = excluded.weight, noted = excluded.noted";
    tx.execute(sql, args![voucher, idp, weight, now]).await?;
    commit_revision(tx).await
}

/// Returns whether the IdP had any.
pub(crate) async fn forget_faults(db: &Db, idp: &str) -> Result<bool> {
    Ok(revise(db, "DELETE FROM trust_faults WHERE idp = $1", args![idp]).await? > 0)
}

/// Each is an IdP, a domain, and whether the proof still holds.
pub(crate) async fn proofs(db: &Db) -> Result<Vec<(String, String, bool)>> {
    let rows = db.query("SELECT idp, domain, holds FROM trust_proofs", &[]).await?;
    rows.iter().map(|row| Ok((row.get(0)?, row.get(1)?, row.get(2)?))).collect()
}

pub(crate) async fn set_proof(db: &Db, idp: &str, domain: &str, holds: bool) -> Result<()> {
    let sql = "INSERT INTO trust_proofs (idp, domain, holds) VALUES ($1, $2, $3)
        ON CONFLICT (idp, domain) DO UPDATE SET holds = excluded.holds";
    revise(db, sql, args![idp, domain, holds]).await.map(drop)
}

/// Changes whenever faults, proofs or MDQ answers do.
pub(crate) async fn revision(db: &Db) -> Result<i64> {
    number(&db.query("SELECT revision FROM trust_revision", &[]).await?)
}

async fn revise(db: &Db, sql: &str, arguments: &[Value]) -> Result<u64> {
    let mut tx = db.transaction(TRANSACTION).await?;
    let changed = tx.execute(sql, arguments).await?;
    commit_revision(tx).await.map(|()| changed)
}

async fn commit_revision(mut tx: Tx) -> Result<()> {
    let sql = "INSERT INTO trust_revision (id, revision) VALUES (1, 1)
        ON CONFLICT (id) DO UPDATE SET revision = trust_revision.revision + 1";
    tx.execute(sql, &[]).await?;
    tx.commit().await
}

fn advertisement(row: &Row) -> Result<StoredAdvertisement> {
    Ok(from_row!(row => StoredAdvertisement { node, sequence, envelope }))
}

fn stored_metadata(row: &Row) -> Result<StoredMetadata> {
    Ok(from_row!(row => StoredMetadata { voucher, idp, signer, entity, fetched, expires }))
}

fn faults_of(row: &Row) -> Result<Faults> {
    Ok(from_row!(row => Faults { voucher, idp, weight, noted }))
}

#[cfg(test)]
mod tests {
    use futures::future::join_all;

    use super::*;
    use crate::state::testing::both_databases;

    fn numbered(sequence: i64) -> StoredAdvertisement {
        StoredAdvertisement { node: "n".into(), sequence, envelope: sequence.to_string().into() }
    }

    #[tokio::test]
    async fn racing_publishers_get_distinct_numbers_and_an_older_one_never_returns() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            let next =
                |stored: Option<StoredAdvertisement>| numbered(stored.map_or(1, |last| last.sequence + 1));
            let published = join_all((0..8).map(|_| advance_advertisement(db, "n", next))).await;
            let mut numbers: Vec<_> = published.into_iter().map(|one| one.unwrap().sequence).collect();
            numbers.sort_unstable();
            assert_eq!(numbers, [1, 2, 3, 4, 5, 6, 7, 8]);

            save_advertisements(db, vec![numbered(3)], Vec::new()).await.unwrap();
            assert_eq!(advertisement_after(db, "n", 7).await.unwrap(), Some(numbered(8)));
            assert_eq!(advertisement_after(db, "n", 8).await.unwrap(), None);
            save_advertisements(db, Vec::new(), vec!["n".into()]).await.unwrap();
            assert_eq!(advertisements(db).await.unwrap(), []);
        }
    }

    #[tokio::test]
    async fn each_change_that_other_nodes_need_moves_the_revision() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            let one_more = |stored: Option<Faults>| stored.map_or(1.0, |faults| faults.weight + 1.0);
            join_all((0..3).map(|_| update_faults(db, "v", "i", 7, one_more))).await;
            assert_eq!(faults(db).await.unwrap()[0].weight, 3.0);
            assert!(forget_faults(db, "i").await.unwrap());

            set_proof(db, "i", "a.example", true).await.unwrap();
            set_proof(db, "i", "a.example", false).await.unwrap();
            assert_eq!(proofs(db).await.unwrap(), [("i".into(), "a.example".into(), false)]);

            let copy = |idp: &str, signer: Option<&str>, fetched| StoredMetadata {
                voucher: "v".into(),
                idp: idp.into(),
                signer: signer.map(Into::into),
                entity: "{}".into(),
                fetched,
                expires: fetched + 10,
            };
            save_metadata(db, copy("old", None, 0)).await.unwrap();
            assert_eq!(metadata(db, "v", "old").await.unwrap(), Some(copy("old", None, 0)));
            let later = copy("new", Some("s"), KEEP_EXPIRED + 20);
            save_metadata(db, later.clone()).await.unwrap();
            assert_eq!(metadata(db, "v", "old").await.unwrap(), None);
            expire_metadata(db, "v", "new", later.fetched).await.unwrap();
            assert_eq!(mdq_answers(db).await.unwrap(), [StoredMetadata { expires: later.fetched, ..later }]);
            assert_eq!(revision(db).await.unwrap(), 8);
        }
    }
}
