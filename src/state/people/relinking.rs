//! Moving what belongs to one name, of a person or of an IdP, to another. All of it is within a change.

use super::NAME_ID;
use crate::config::subject::Subject;
use crate::state::access::rules::{self, StoredRule};
use crate::state::access::{changes, following};
use crate::state::batch::texts;
use crate::state::{Result, Tx, number};

#[derive(Default, serde::Serialize)]
pub(crate) struct Relinked {
    people: i64,
    app_passwords: u64,
    browser_sessions: u64,
    forgotten_ids: u64,
    no_longer_held: Vec<String>,
}

/// Lets the rules and groups that name one address name another. Returns how many of each there were.
pub(crate) async fn rename(tx: &mut Tx, old_address: &str, address: &str) -> Result<(usize, u64)> {
    let [old_subject, subject] =
        &[old_address, address].map(|address| Subject::User(address.into()).to_string());
    let taken = rules::take(tx, "subject = $1", args![old_subject]).await?;
    let count = taken.iter().filter(|rule| rule.stands()).count();
    let renamed = taken.into_iter().map(|rule| StoredRule { subject: subject.into(), ..rule }).collect();
    following::merge(tx, renamed, "subject = $1", args![subject]).await?;
    let join = "INSERT INTO project_members SELECT group_name, $2, manager, departed FROM project_members
                WHERE user_id = $1 ON CONFLICT DO NOTHING";
    tx.execute(join, args![old_address, address]).await?;
    let groups = tx.execute("DELETE FROM project_members WHERE user_id = $1", args![old_address]).await?;
    changes::note_people(tx, args![old_address, address]).await.map(|()| (count, groups))
}

/// Gives `new` all that `old` has proved. With `forget_ids`, the identifiers that an IdP makes up for
/// each service go, and the next logins bring new ones.
pub(crate) async fn relink(tx: &mut Tx, old: &str, new: &str, forget_ids: bool) -> Result<Relinked> {
    let (only_old, both) = (args![old], args![old, new]);
    let people = number(&tx.query("SELECT COUNT(*) FROM logins WHERE idp = $1", only_old).await?)?;
    let mut relinked = Relinked { people, ..Relinked::default() };
    changes::note(tx, "'', '', person FROM logins WHERE idp = $1", only_old).await?;
    if forget_ids {
        let sql = format!("DELETE FROM identifiers WHERE idp = $1 AND kind IN ('pairwise-id', '{NAME_ID}')");
        relinked.forgotten_ids = tx.execute(&sql, only_old).await?;
    }
    let release = "UPDATE people SET held = NULL
                   WHERE held IS NOT NULL AND id IN (SELECT person FROM logins WHERE idp = $1) RETURNING id";
    relinked.no_longer_held = texts(&tx.query(release, only_old).await?)?;
    if old == new {
        return Ok(relinked);
    }
    // What the new name has said itself is newer.
    for (table, rest) in
        [("identifiers", "value, kind, $2, person"), ("logins", "person, $2, attributes, signed_in")]
    {
        let copy =
            format!("INSERT INTO {table} SELECT {rest} FROM {table} WHERE idp = $1 ON CONFLICT DO NOTHING");
        tx.execute(&copy, both).await?;
        tx.execute(&format!("DELETE FROM {table} WHERE idp = $1"), only_old).await?;
    }
    relinked.app_passwords = tx.execute("UPDATE app_passwords SET idp = $2 WHERE idp = $1", both).await?;
    relinked.browser_sessions =
        tx.execute("UPDATE browser_sessions SET idp = $2 WHERE idp = $1", both).await?;
    Ok(relinked)
}
