//! From a verified login to a person: a new record, a known one, or a stop until the operator decides.

use std::sync::Arc;

use super::introduction::Introduction;
use crate::access::addressees::find;
use crate::access::{Access, Account, Result};
use crate::base::time::now;
use crate::federation::{Federation, VerifiedUser};
use crate::saml::{Identifier, IdentifierKind};
use crate::state::people::logins::{self, LastLogin};
use crate::state::people::{self, PersonRecord, StoredIdentifier};
use crate::state::{DbError, Tx};

/// `wanted`, or that with a number if it is or was someone's.
async fn free_id(tx: &mut Tx, wanted: &str) -> Result<String, DbError> {
    let (name, domain) = wanted.rsplit_once('@').unwrap_or_default();
    let (mut id, mut number) = (wanted.to_owned(), 1);
    while people::is_retired(tx, &id).await? || find(tx, &id).await?.is_some() {
        number += 1;
        id = format!("{name}~{number}@{domain}");
    }
    Ok(id)
}

impl Access {
    /// The last step of every login. The person's credentials from this IdP carry its attributes from now on.
    pub(crate) async fn sign_in(&self, federation: &Federation, user: &VerifiedUser) -> Result<Arc<Account>> {
        let (idp, attributes) = (user.idp(), user.attributes());
        let introduction = Introduction { id: user.id(), idp, identifiers: user.identifiers(), attributes };
        let person = self.record_for(federation, &introduction).await?;
        let login = LastLogin { person, idp: idp.into(), attributes: attributes.clone(), signed_in: now() };
        let mut tx = self.db.transaction(&format!("login {}", login.person)).await?;
        logins::put(&mut tx, &login).await?;
        tx.commit().await?;
        Ok(self.principal(federation, Arc::new(Account::after(login, user.has_mfa()))).await?.account)
    }

    async fn record_for(&self, federation: &Federation, login: &Introduction<'_>) -> Result<String> {
        // Most logins change nothing, and need not wait for other changes.
        let mut snapshot = self.db.snapshot().await?;
        let known = people::holders(&mut snapshot, &login.stored()).await?;
        if let Ok(record) = login.recognize(federation, &known)
            && known == std::slice::from_ref(&record)
            && people::mails(&mut snapshot, &record.id).await? == login.mails()
        {
            return Ok(record.id);
        }
        drop(snapshot);
        let is_first = known.iter().all(PersonRecord::is_provisional);
        let earlier_id = if is_first { self.earlier_id(login, &known).await? } else { None };

        let mut change = self.begin_change().await?;
        let earlier_id = match earlier_id {
            Some(id) if free_id(&mut change, id).await? == id => Some(id),
            _ => None,
        };
        let records = people::holders(&mut change, &login.stored()).await?;
        let record = match (login.recognize(federation, &records), earlier_id) {
            (_, Some(id)) if records.is_empty() => login.new_record(id.into()),
            _ if records.is_empty() => login.new_record(free_id(&mut change, login.id).await?),
            (Err(reason), _) => return Err(self.hold(change, login, records, reason).await?),
            // Their last browser login, or the operator, knew them by another name than their home has.
            (Ok(record), Some(id)) if id == login.id && records[0].is_provisional() => {
                tracing::info!(
                    superseded = record.id,
                    id,
                    "a person has had another id since their record's"
                );
                people::supersede(&mut change, &record).await?;
                PersonRecord { suspended: record.suspended, ..login.new_record(id.into()) }
            }
            (Ok(record), _) => record,
        };
        people::put(&mut change, &record).await?;
        people::set_mails(&mut change, &record.id, &login.mails()).await?;
        self.publish(change).await?;
        Ok(record.id)
    }

    /// The id under which someone with a subject-id may have a home already. Format version 1 went by
    /// that, but their IdP may have begun to release it since they last came.
    async fn earlier_id<'a>(
        &self,
        login: &Introduction<'a>,
        provisional: &[PersonRecord],
    ) -> Result<Option<&'a str>> {
        let mut others = login.identifiers.iter().filter(|identifier| identifier.value != login.id);
        let name = others.find(|identifier| identifier.kind == IdentifierKind::PrincipalName);
        let Some(name) = name.filter(|_| provisional.iter().all(|record| record.id != login.id)) else {
            return Ok(None);
        };
        let ((by_id, doubt), (by_name, _)) =
            tokio::join!(self.look_for_homes(login.id), self.look_for_homes(&name.value));
        if !by_id.is_empty() {
            return Ok(Some(login.id));
        }
        if by_name.is_empty() && provisional.is_empty() {
            return Ok(None);
        }
        // An id is for good, so only those few who may have had another wait for a store that is away.
        doubt.map_or(Ok(()), Err)?;
        tracing::info!(subject_id = login.id, id = name.value, "an id from before the subject-id is kept");
        Ok(Some(&name.value))
    }

    /// Format version 1 knew each browser user's last login. They keep their ids, and the newest of several
    /// with one identifier gets it.
    pub(in crate::access) async fn adopt_profiles(&self) -> Result<(), DbError> {
        if !logins::has_profiles(&self.db).await? {
            return Ok(());
        }
        let mut change = self.begin_change().await?;
        for login in logins::take_profiles(&mut change).await? {
            let LastLogin { person: id, idp, attributes, .. } = &login;
            let introduction =
                Introduction { id, idp, identifiers: &Identifier::among(attributes), attributes };
            let mut record = introduction.new_record(id.clone());
            record.identifiers.push(StoredIdentifier::earlier_id(id));
            let others = people::holders(&mut change, &record.identifiers).await?;
            record.identifiers.retain(|own| !others.iter().any(|other| other.has(own)));
            people::put(&mut change, &record).await?;
            people::set_mails(&mut change, id, &introduction.mails()).await?;
            logins::put(&mut change, &login).await?;
        }
        self.publish(change).await
    }
}
