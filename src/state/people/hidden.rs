//! The shares that each person has hidden.

use crate::state::access::changes;
use crate::state::batch::texts;
use crate::state::{Result, Tx};

pub(crate) async fn of(tx: &mut Tx, person: &str) -> Result<Vec<String>> {
    texts(&tx.query("SELECT share FROM hidden_shares WHERE person = $1", args![person]).await?)
}

/// Within a change.
pub(crate) async fn set(tx: &mut Tx, person: &str, share: &str, hidden: bool) -> Result<()> {
    let sql = match hidden {
        true => "INSERT INTO hidden_shares (person, share) VALUES ($1, $2) ON CONFLICT DO NOTHING",
        false => "DELETE FROM hidden_shares WHERE person = $1 AND share = $2",
    };
    tx.execute(sql, args![person, share]).await?;
    changes::note_people(tx, &[person.to_owned()]).await
}
