//! The operator's word on logins that are in doubt.

use serde_json::{Value, json};

use super::administration::known;
use super::held::held_on;
use crate::access::{Access, AccessError, Result};
use crate::state::Tx;
use crate::state::people::{
    self, EARLIER_ID, OPERATOR, PersonRecord, StoredIdentifier, relinking, retirement,
};

impl Access {
    /// Says that a login which was stopped is this person's. Of several, `number` says which.
    pub(crate) async fn link_held_login(&self, address: &str, number: Option<usize>) -> Result<Value> {
        let (mut change, record) = self.begin_on(&self.id_of(address).await?).await?;
        let (id, mut held) = (record.id.clone(), held_on(&record));
        let count = held.len();
        held.retain(|login| number.is_none_or(|number| number == login.number));
        let Some(login) = held.pop().filter(|_| held.is_empty()) else {
            return Err(AccessError::Conflict(match count {
                0 => format!("no login of {id} is held; to join two records, name both"),
                _ => format!("{count} logins of {id} are held; see `people show`, and name one with --login"),
            }));
        };
        let linked = self
            .replace_identifiers(&mut change, record, login.domain, login.identifiers, Vec::new())
            .await?;
        self.publish(change).await?;
        tracing::info!(target: "audit", event = "link", user = OPERATOR, person = id);
        Ok(linked)
    }

    /// Says that a newer record is the same person's. It is retired, and they get its home as a share.
    pub(crate) async fn link_records(&self, address: &str, newer: &str) -> Result<Value> {
        let (id, newer) = (self.id_of(address).await?, self.id_of(newer).await?);
        if id == newer {
            return Err(AccessError::Conflict(format!("both are {id}, one person already")));
        }
        let homes = self.homes_in_use(&newer).await?;
        let (mut change, mut record) = self.begin_on(&id).await?;
        let other = known(&mut change, &newer).await?;
        record.suspended |= other.suspended;
        // The newer id is to be nobody's before it becomes an identifier of this person.
        let (retired, former) = (retirement::retire(&mut change, &newer, &[]).await?, other.addresses());
        let domain = if other.identifiers.is_empty() { record.domain.clone() } else { other.domain };
        let mut linked =
            self.replace_identifiers(&mut change, record, domain, other.identifiers, former).await?;
        self.publish(change).await?;
        tracing::info!(target: "audit", event = "link", user = OPERATOR, person = id, retired = newer);
        linked["retired"] = json!(retired);
        linked["homes"] = self.hand_over(&homes, Some(&id)).await?.into();
        Ok(linked)
    }

    /// Forgets the logins that are held. Each is judged anew if it comes again.
    pub(crate) async fn dismiss(&self, address: &str) -> Result<Value> {
        let (mut change, record) = self.begin_on(&self.id_of(address).await?).await?;
        let report = json!({ "id": record.id, "dismissed": held_on(&record).len() });
        people::put(&mut change, &PersonRecord { held: None, ..record }).await?;
        self.publish(change).await?;
        tracing::info!(target: "audit", event = "dismiss", user = OPERATOR, person = report["id"].as_str());
        Ok(report)
    }

    pub(crate) async fn relink(&self, old: &str, new: &str, forget_ids: bool) -> Result<Value> {
        if old == new && !forget_ids {
            return Err(AccessError::Invalid("the new entity id is the old one".into()));
        }
        let mut change = self.begin_change().await?;
        let relinked = json!(relinking::relink(&mut change, old, new, forget_ids).await?);
        if relinked["people"] == 0 {
            let reason = format!("nobody's login is recorded at {old}; `people show` has each person's IdPs");
            return Err(AccessError::Unknown(reason));
        }
        self.publish(change).await?;
        tracing::info!(target: "audit", event = "relink", user = OPERATOR, idp = old, to = new, forget_ids);
        Ok(relinked)
    }

    /// Gives a record identifiers in place of its own of their kinds. What named an address that goes, or
    /// one of `former`, names the id.
    async fn replace_identifiers(
        &self,
        tx: &mut Tx,
        mut record: PersonRecord,
        domain: String,
        mut identifiers: Vec<StoredIdentifier>,
        mut former: Vec<String>,
    ) -> Result<Value> {
        for mut other in
            people::holders(tx, &identifiers).await?.into_iter().filter(|other| other.id != record.id)
        {
            other.identifiers.retain(|old| !identifiers.iter().any(|new| old.matches(new)));
            people::put(tx, &PersonRecord { held: None, ..other }).await?;
        }
        former.extend(record.addresses());
        identifiers.retain(|new| new.kind != EARLIER_ID);
        let is_replaced = |old: &mut StoredIdentifier| {
            let of_its_kind = || identifiers.iter().filter(|new| new.kind == old.kind);
            of_its_kind().next().is_some() && of_its_kind().all(|new| new.value != old.value)
        };
        let removed: Vec<_> = record.identifiers.extract_if(.., is_replaced).map(|old| old.value).collect();
        // The operator has settled whose record it is.
        record.identifiers.retain(|old| old.kind != EARLIER_ID || identifiers.is_empty());
        let kept = record.identifiers.len();
        record.join(identifiers);
        (record.domain, record.held) = (domain, None);
        people::put(tx, &record).await?;

        former.retain(|address| !record.addresses().contains(address));
        let config = self.config.load_full();
        let mut limited =
            config.federation.block.users.iter().chain(config.federation.users.iter().map(|user| &user.id));
        if let Some(address) = limited.find(|address| former.contains(&address.0)) {
            let (address, id) = (&address.0, &record.id);
            return Err(AccessError::Conflict(format!(
                "[federation] blocks or limits {address}; write {id} there first"
            )));
        }
        let (mut rules, mut memberships) = (0, 0);
        for address in &former {
            let moved = relinking::rename(tx, address, &record.id).await?;
            (rules, memberships) = (rules + moved.0, memberships + moved.1);
            people::retire_id(tx, address).await?;
        }
        let added: Vec<_> = record.identifiers[kept..].iter().map(|new| &new.value).collect();
        Ok(json!({
            "id": record.id, "added": added, "removed": removed, "rules": rules, "memberships": memberships,
            "still_in_configuration": self.configured(&former),
        }))
    }
}
