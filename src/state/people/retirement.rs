//! Ending all that a person holds, and erasing what is known of them.

use super::{OPERATOR, home_ids, retire_id};
use crate::config::subject::Subject;
use crate::state::access::rules::{self, StoredRule};
use crate::state::access::{changes, groups};
use crate::state::{DbError, Tx, Value, objects, uploads};

#[derive(Default, serde::Serialize)]
pub(crate) struct Retired {
    app_passwords: u64,
    browser_sessions: u64,
    /// The rules that they made, or that were in their homes.
    shares: usize,
    /// The rules that named them.
    rules: usize,
    memberships: usize,
    locks: u64,
    /// Those that only administrators can now manage.
    groups_without_manager: Vec<String>,
}

/// Within a change. `addresses` are those of the person's that nobody takes over.
pub(crate) async fn retire(tx: &mut Tx, id: &str, addresses: &[String]) -> Result<Retired, DbError> {
    let (only_id, mut retired) = ([Value::from(id)], Retired::default());
    let standing = |rules: Vec<StoredRule>| rules.iter().filter(|rule| rule.stands()).count();
    changes::note_people(tx, &[id.to_owned()]).await?;
    // Format version 1 stored every address as it is.
    for subject in
        addresses.iter().flat_map(|address| [Subject::User(address.clone()).to_string(), address.clone()])
    {
        retired.rules += standing(rules::take(tx, "subject = $1", args![subject]).await?);
    }
    retired.shares =
        standing(rules::take(tx, "owner = $1 OR (granted_by = $1 AND deny = 0)", &only_id).await?);
    for former_id in home_ids(tx, addresses).await?.into_iter().filter(|address| address != id) {
        retired.shares += standing(rules::take(tx, "owner = $1", args![former_id]).await?);
    }
    // Their denials elsewhere guard other people's files.
    let denials = rules::select(tx, "granted_by = $1", &only_id).await?.into_iter();
    rules::put(tx, denials.map(|rule| StoredRule { granted_by: OPERATOR.into(), ..rule }).collect()).await?;

    let memberships = groups::memberships_of(tx, addresses).await?;
    tx.query_each("DELETE FROM project_members WHERE user_id IN ({})", addresses).await?;
    retired.memberships = memberships.len();
    for membership in memberships.into_iter().filter(|membership| membership.manager) {
        if !groups::census(tx, &membership.group).await?.1 {
            retired.groups_without_manager.push(membership.group);
        }
    }

    let mut ended = [0; 3];
    for (count, table) in ended.iter_mut().zip(["app_passwords", "browser_sessions", "locks"]) {
        *count = tx.execute(&format!("DELETE FROM {table} WHERE user_id = $1"), &only_id).await?;
    }
    [retired.app_passwords, retired.browser_sessions, retired.locks] = ended;
    for erasure in [
        "DELETE FROM litter WHERE user_id = $1",
        "DELETE FROM links WHERE user_id = $1",
        "UPDATE kept SET user_id = '' WHERE user_id = $1",
        "DELETE FROM ended_sessions WHERE user_id = $1",
        "DELETE FROM hidden_shares WHERE person = $1",
        "DELETE FROM logins WHERE person = $1",
        "DELETE FROM mail_addresses WHERE person = $1",
        "DELETE FROM identifiers WHERE person = $1",
        "DELETE FROM people WHERE id = $1",
        "UPDATE properties SET author = '' WHERE author = $1",
        "UPDATE unfinished_moves SET user_id = '' WHERE user_id = $1",
        "UPDATE project_groups SET created_by = '' WHERE created_by = $1",
    ] {
        tx.execute(erasure, &only_id).await?;
    }
    uploads::end_all(tx, id).await?;
    let folder = objects::tree(id);
    tx.execute("DELETE FROM hidden_shares WHERE share = $1 OR (share > $2 AND share < $3)", &folder).await?;
    // Any of them may have named a home once.
    for address in addresses.iter().map(String::as_str).chain([id]) {
        retire_id(tx, address).await?;
    }
    Ok(retired)
}
