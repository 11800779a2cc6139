//! What the operator does with people. Each change says how many things it touched.

use futures::future::OptionFuture;
use http::StatusCode;
use serde_json::{Value, json};

use super::directory::find;
use super::enrolment::{EARLIER_ID, Held, holders, is_same, join};
use crate::access::grants::Manager;
use crate::access::rule::folder_name;
use crate::access::{Access, Grant, Right};
use crate::base::web::Refusal;
use crate::config::subject::Subject;
use crate::namespace::Location;
use crate::state::access::groups;
use crate::state::people::{
    self, NAME_ID, OPERATOR, PersonRecord, StoredIdentifier, logins, relinking, retirement,
};
use crate::state::portal::app_passwords;
use crate::state::{DbError, Tx};

fn unknown(address: &str) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, format!("nobody is known as {address}; `people list` shows who is"))
}

async fn known(tx: &mut Tx, address: &str) -> Result<PersonRecord, Refusal> {
    find(tx, address).await?.ok_or_else(|| unknown(address))
}

fn held(record: &PersonRecord) -> Option<Held> {
    serde_json::from_str(record.held.as_ref()?).ok()
}

fn summary(record: &PersonRecord) -> Value {
    let state = match (record.suspended, &record.held) {
        (true, _) => "suspended",
        (false, Some(_)) => "held",
        (false, None) => "active",
    };
    let addresses = &record.addresses()[1..];
    json!({ "id": record.id, "name": record.name, "institute": record.domain, "state": state, "also": addresses })
}

fn subject(address: &str) -> String {
    Subject::User(address.to_owned()).to_string()
}

/// Gives a record identifiers in place of its own of their kinds. What named one that goes names the id.
async fn replace_identifiers(
    tx: &mut Tx,
    mut record: PersonRecord,
    domain: String,
    identifiers: Vec<StoredIdentifier>,
    mut former: Vec<String>,
) -> Result<Value, DbError> {
    for mut other in holders(tx, &identifiers).await?.into_iter().filter(|other| other.id != record.id) {
        other.identifiers.retain(|old| !identifiers.iter().any(|new| is_same(old, new)));
        people::put(tx, &PersonRecord { held: None, ..other }).await?;
    }
    former.extend(record.addresses());
    let before = record.identifiers.len();
    record.identifiers.retain(|old| {
        let of_its_kind = || identifiers.iter().filter(|new| new.kind == old.kind);
        of_its_kind().next().is_none() || of_its_kind().any(|new| new.value == old.value)
    });
    let kept = record.identifiers.len();
    join(&mut record, identifiers);
    (record.domain, record.held) = (domain, None);
    people::put(tx, &record).await?;
    let (mut rules, mut memberships) = (0, 0);
    for address in former.iter().filter(|address| !record.addresses().contains(address)) {
        let moved =
            relinking::rename(tx, [(address, &subject(address)), (&record.id, &subject(&record.id))]).await?;
        (rules, memberships) = (rules + moved.0, memberships + moved.1);
    }
    let (added, removed) = (record.identifiers.len() - kept, before - kept);
    Ok(
        json!({ "id": record.id, "added": added, "removed": removed, "rules": rules, "memberships": memberships }),
    )
}

impl Access {
    /// The id of the person whom the operator means; for someone not yet seen, the address itself.
    pub(crate) async fn id_of(&self, address: &str) -> Result<String, Refusal> {
        let mut records = people::having(&mut self.db.snapshot().await?, &[address.to_owned()]).await?;
        records.retain(|it| {
            it.id == address || it.identifiers.iter().any(|it| it.value == address && it.kind != NAME_ID)
        });
        records.sort_by_key(|record| record.id != address);
        // It may be one person's id, and have been given to another since.
        if let [earlier, later] = &records[..]
            && let Some(other) = earlier.addresses().get(1)
        {
            let reason = format!(
                "{address} is the id of {other}, and now the address of {}; name one of those",
                later.id
            );
            return Err(Refusal::new(StatusCode::CONFLICT, reason));
        }
        Ok(records.pop().map_or_else(|| address.into(), |record| record.id))
    }

    /// A home is named by its id, even a retired one, or else by its owner's identifier.
    pub(crate) async fn owner(&self, address: &str) -> Result<String, DbError> {
        let mut tx = self.db.snapshot().await?;
        let record =
            if people::is_retired(&mut tx, address).await? { None } else { find(&mut tx, address).await? };
        Ok(record.map_or_else(|| address.into(), |record| record.id))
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

    pub(crate) async fn show_person(&self, address: &str) -> Result<Value, Refusal> {
        let mut tx = self.db.snapshot().await?;
        let record = known(&mut tx, address).await?;
        let memberships = groups::memberships_of(&mut tx, &record.addresses()).await?;
        let mut shown = summary(&record);
        shown["mail"] = people::mails(&mut tx, &record.id).await?.into();
        drop(tx);
        shown["groups"] = memberships.into_iter().filter(|it| !it.departed).map(|it| it.group).collect();
        shown["identifiers"] = json!(record.identifiers);
        shown["logins"] = json!(logins::of(&self.db, &record.id).await?);
        shown["app_passwords"] = app_passwords::list(&self.db, Some(&record.id)).await?.len().into();
        shown["held"] = json!(held(&record));
        Ok(shown)
    }

    pub(crate) async fn suspend(&self, address: &str, suspended: bool) -> Result<Value, Refusal> {
        let (mut change, record) = self.begin_on(&self.id_of(address).await?).await?;
        let changed = usize::from(record.suspended != suspended);
        people::put(&mut change, &PersonRecord { suspended, ..record.clone() }).await?;
        self.publish(change).await?;
        let event = if suspended { "suspend" } else { "resume" };
        tracing::info!(target: "audit", event, user = OPERATOR, person = record.id);
        Ok(json!({ "id": record.id, "suspended": suspended, "changed": changed }))
    }

    /// Says that the login which was stopped is this person's.
    pub(crate) async fn link_held_login(&self, address: &str) -> Result<Value, Refusal> {
        let mut change = self.begin_change().await?;
        let record = known(&mut change, address).await?;
        let Some(Held { domain, identifiers, .. }) = held(&record) else {
            let reason = format!("no login of {} is held; to join two records, name both", record.id);
            return Err(Refusal::new(StatusCode::CONFLICT, reason));
        };
        let linked = replace_identifiers(&mut change, record, domain, identifiers, Vec::new()).await?;
        self.publish(change).await?;
        tracing::info!(target: "audit", event = "link", user = OPERATOR, person = linked["id"].as_str());
        Ok(linked)
    }

    /// Says that a newer record is the same person's. It is retired, and they get its home as a share.
    pub(crate) async fn link_records(&self, address: &str, newer: &str) -> Result<Value, Refusal> {
        let homes = self.homes_in_use(&self.owner(newer).await?).await?;
        let (mut change, record) = self.begin_on(address).await?;
        let (id, other) = (record.id.clone(), known(&mut change, newer).await?);
        if other.id == id {
            return Err(Refusal::new(
                StatusCode::CONFLICT,
                format!("{address} and {newer} are one person already"),
            ));
        }
        // The newer id is to be nobody's before it becomes an identifier of this person.
        let retired = retirement::retire(&mut change, &other.id, &[], &[]).await?;
        let former = other.addresses();
        let mut linked =
            replace_identifiers(&mut change, record, other.domain, other.identifiers, former).await?;
        self.publish(change).await?;
        tracing::info!(target: "audit", event = "link", user = OPERATOR, person = id, retired = other.id);
        linked["retired"] = json!(retired);
        linked["homes"] = self.hand_over(&homes, Some(&id)).await?.into();
        Ok(linked)
    }

    pub(crate) async fn relink(&self, old: &str, new: &str, forget_ids: bool) -> Result<Value, Refusal> {
        let mut change = self.begin_change().await?;
        let relinked = json!(relinking::relink(&mut change, old, new, forget_ids).await?);
        if relinked["people"] == 0 {
            let reason = format!("nobody's login is recorded at {old}; `people show` has each person's IdPs");
            return Err(Refusal::new(StatusCode::NOT_FOUND, reason));
        }
        self.publish(change).await?;
        tracing::info!(target: "audit", event = "relink", user = OPERATOR, idp = old, to = new, forget_ids);
        Ok(relinked)
    }

    /// No file is touched: the id is never given again, so its homes are out of everyone's reach but the heir's.
    pub(crate) async fn retire(&self, address: &str, heir: Option<&str>) -> Result<Value, Refusal> {
        let heir = OptionFuture::from(heir.map(|heir| self.id_of(heir))).await.transpose()?;
        let (id, mut tx) = (self.id_of(address).await?, self.db.snapshot().await?);
        if let Some(heir) = &heir {
            known(&mut tx, heir).await?;
        }
        let is_retired = people::is_retired(&mut tx, address).await?;
        drop(tx);
        // Repeating the command must not retire the address's next holder, nor give them the wrong home.
        if is_retired && (heir.is_none() || id != address) {
            let now =
                if id == address { String::new() } else { format!("; whoever has that address now is {id}") };
            return Err(Refusal::new(StatusCode::CONFLICT, format!("{address} is retired already{now}")));
        }
        let homes = self.homes_in_use(&id).await?;
        if is_retired {
            return Ok(
                json!({ "id": id, "home_to": heir, "homes": self.hand_over(&homes, heir.as_deref()).await? }),
            );
        }
        let (mut change, record) = self.begin_on(&id).await?;
        if heir.as_ref() == Some(&record.id) {
            return Err(Refusal::bad_request("the home must go to someone else"));
        }
        let addresses = record.addresses();
        let subjects: Vec<_> =
            addresses.iter().flat_map(|address| [subject(address), address.clone()]).collect();
        let mut retired = json!(retirement::retire(&mut change, &record.id, &addresses, &subjects).await?);
        self.publish(change).await?;
        tracing::info!(target: "audit", event = "retire", user = OPERATOR, person = record.id, heir);
        let config = self.config.load_full();
        let is_configured =
            |address: &&String| config.access.subjects().any(|it| *it == Subject::User((*address).clone()));
        retired["still_in_configuration"] = addresses.iter().filter(is_configured).cloned().collect();
        retired["homes"] = self.hand_over(&homes, heir.as_deref()).await?.into();
        (retired["id"], retired["home_to"]) = (record.id.into(), heir.into());
        Ok(retired)
    }

    /// Returns where the homes are in their stores.
    async fn hand_over(&self, homes: &[Location], heir: Option<&str>) -> Result<Vec<String>, Refusal> {
        for (home, heir) in homes.iter().filter_map(|home| heir.map(|heir| (home, heir))) {
            let grant =
                Grant { subject: Subject::User(heir.into()), right: Right::Manage, deny: false, ends: None };
            self.grant(Manager::OPERATOR, home, grant, &folder_name(home.owner().unwrap_or_default()))
                .await?;
        }
        Ok(homes.iter().map(|home| home.id().to_owned()).collect())
    }

    /// Begins a change to a person. Someone who last came before people had records is known by their
    /// home, or by the rules and groups that name them.
    async fn begin_on(&self, address: &str) -> Result<(Tx, PersonRecord), Refusal> {
        let is_new = find(&mut self.db.snapshot().await?, address).await?.is_none();
        let has_home = is_new && !self.homes_in_use(address).await?.is_empty();
        let mut change = self.begin_change().await?;
        if let Some(record) = find(&mut change, address).await? {
            return Ok((change, record));
        }
        let is_named = !self.rulebook.read().shares(&[address.to_owned()], "", 1).is_empty()
            || !groups::memberships_of(&mut change, &[address.to_owned()]).await?.is_empty();
        if !(has_home || is_named) || people::is_retired(&mut change, address).await? {
            return Err(unknown(address));
        }
        let (id, domain) = (address.to_owned(), address.rsplit('@').next().unwrap_or_default().into());
        let earlier = StoredIdentifier {
            kind: EARLIER_ID.into(),
            value: id.clone(),
            idp: String::new(),
            is_shadowed: false,
        };
        Ok((change, PersonRecord { id, domain, identifiers: vec![earlier], ..PersonRecord::default() }))
    }
}
