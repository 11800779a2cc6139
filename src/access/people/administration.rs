//! Whom the operator means by an address, and what is known of them.

use serde_json::{Value, json};

use super::held::held_on;
use crate::access::addressees::find;
use crate::access::{Access, AccessError, Result};
use crate::config::subject::{Subject, USER_PREFIX};
use crate::state::access::groups;
use crate::state::people::{self, PersonRecord, StoredIdentifier, logins};
use crate::state::portal::app_passwords;
use crate::state::{DbError, Tx};

fn unknown(address: &str) -> AccessError {
    AccessError::Unknown(format!("nobody is known as {address}; `people list` shows who is"))
}

pub(super) async fn known(tx: &mut Tx, id: &str) -> Result<PersonRecord> {
    people::with_id(tx, id).await?.ok_or_else(|| unknown(id))
}

fn summary(record: &PersonRecord) -> Value {
    let state = match record {
        PersonRecord { suspended: true, .. } => "suspended",
        PersonRecord { held: Some(_), .. } => "held",
        _ if record.identifiers.is_empty() => "superseded",
        _ => "active",
    };
    let addresses = &record.addresses()[1..];
    json!({ "id": record.id, "name": record.name, "institute": record.domain, "state": state, "also": addresses })
}

impl Access {
    /// The id of the person with this address; for someone not yet seen, the address itself. With `user:`
    /// before it, it is the id.
    pub(crate) async fn id_of(&self, address: &str) -> Result<String> {
        if let Some(id) = address.strip_prefix(USER_PREFIX) {
            return Ok(id.into());
        }
        let mut tx = self.db.snapshot().await?;
        let holder = people::holders(&mut tx, &[StoredIdentifier::earlier_id(address)]).await?.pop();
        let id = holder.map_or_else(|| address.into(), |holder| holder.id);
        if id != address && people::with_id(&mut tx, address).await?.is_some() {
            let reason = format!(
                "{address} is one person's id and now another's address; write {USER_PREFIX}{address} or {id}"
            );
            return Err(AccessError::Conflict(reason));
        }
        Ok(id)
    }

    pub(crate) async fn has_record(&self, id: &str) -> Result<bool, DbError> {
        Ok(self.person(&id.into()).await?.is_some())
    }

    /// A home goes by its own id, even a retired one, before its owner's other identifiers.
    pub(crate) async fn owner(&self, address: &str) -> Result<String> {
        let (address, mut tx) =
            (address.strip_prefix(USER_PREFIX).unwrap_or(address), self.db.snapshot().await?);
        let person = find(&mut tx, address).await?.map(|record| record.id).filter(|id| id != address);
        drop(tx);
        match person {
            Some(id) if self.homes_in_use(address).await?.is_empty() => Ok(id),
            _ => Ok(address.into()),
        }
    }

    pub(crate) async fn list_people(&self, only_held: bool) -> Result<Vec<Value>, DbError> {
        let (records, latest) = (people::all(&self.db).await?, logins::latest(&self.db).await?);
        let row = |record: &PersonRecord| {
            let mut row = summary(record);
            row["signed_in"] = latest.get(&record.id).copied().into();
            row
        };
        Ok(records.iter().filter(|record| !only_held || record.held.is_some()).map(row).collect())
    }

    pub(crate) async fn show_person(&self, address: &str) -> Result<Value> {
        let (id, mut tx) = (self.id_of(address).await?, self.db.snapshot().await?);
        let record = known(&mut tx, &id).await?;
        let memberships = groups::memberships_of(&mut tx, &record.addresses()).await?;
        let mut shown = summary(&record);
        shown["supersedes"] =
            people::superseded_by(&mut tx, &record).await?.into_iter().map(|it| it.id).collect();
        shown["mail"] = people::mails(&mut tx, &record.id).await?.into();
        drop(tx);
        shown["groups"] = memberships.into_iter().filter(|it| !it.departed).map(|it| it.group).collect();
        shown["identifiers"] = json!(record.identifiers);
        shown["logins"] = json!(logins::of(&self.db, &record.id).await?);
        shown["app_passwords"] = app_passwords::list(&self.db, Some(&record.id)).await?.len().into();
        shown["held"] = json!(held_on(&record));
        Ok(shown)
    }

    /// Those of `addresses` that the configuration gives a right, which their next holder would get.
    pub(super) fn configured(&self, addresses: &[String]) -> Value {
        let config = self.config.load();
        let is_named =
            |address: &&String| config.access.subjects().any(|it| *it == Subject::User((*address).clone()));
        addresses.iter().filter(is_named).cloned().collect()
    }

    /// Begins a change to a person. Someone who last came before people had records is known by their
    /// home, or by the rules and groups that name them.
    pub(super) async fn begin_on(&self, id: &str) -> Result<(Tx, PersonRecord)> {
        let has_home = !self.has_record(id).await? && !self.homes_in_use(id).await?.is_empty();
        let (mut change, only_id) = (self.begin_change().await?, [id.to_owned()]);
        if let Some(record) = find(&mut change, id).await? {
            return if record.id == id { Ok((change, record)) } else { Err(unknown(id)) };
        }
        let is_named = !self.rulebook.read().shares(&only_id, "", 1).is_empty()
            || !groups::memberships_of(&mut change, &only_id).await?.is_empty();
        if !(has_home || is_named) || people::is_retired(&mut change, id).await? {
            return Err(unknown(id));
        }
        let (domain, identifiers) =
            (id.rsplit('@').next().unwrap_or_default().into(), vec![StoredIdentifier::earlier_id(id)]);
        Ok((change, PersonRecord { id: id.into(), domain, identifiers, ..PersonRecord::default() }))
    }
}
