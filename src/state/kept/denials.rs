//! When denials were made and lifted, on mounts that keep files.

use crate::state::{Db, Result, Row, Tx};

pub(crate) struct KeptDenial {
    pub(crate) object: String,
    pub(crate) subject: String,
    /// Whether it denies reading.
    pub(crate) hides: bool,
    /// In microseconds.
    pub(crate) denied: i64,
    pub(crate) lifted: i64,
}

impl KeptDenial {
    pub(crate) async fn note(&self, tx: &mut Tx, scope: &str) -> Result<()> {
        let sql = "INSERT INTO kept_denials (object, subject, scope, hides, denied, lifted) VALUES ($1, $2, $3, $4, $5, $6)
            ON CONFLICT (object, subject) DO UPDATE SET hides = $4, denied = $5, lifted = $6";
        tx.execute(sql, args![&self.object, &self.subject, scope, self.hides, self.denied, self.lifted])
            .await
            .map(drop)
    }
}

pub(crate) async fn in_scopes(db: &Db, mut scopes: Vec<String>) -> Result<Vec<KeptDenial>> {
    scopes.dedup();
    let read = |row: &Row| Ok(from_row!(row => KeptDenial { object, subject, hides, denied, lifted }));
    let sql = "SELECT object, subject, hides, denied, lifted FROM kept_denials WHERE scope IN ({})";
    db.query_each(sql, &scopes).await?.iter().map(read).collect()
}
