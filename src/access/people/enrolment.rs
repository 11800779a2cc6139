//! From a verified login to a person: a new record, a known one, or a stop until the operator decides.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::access::{Access, Account};
use crate::base::address::Domain;
use crate::base::time::now;
use crate::base::web::Refusal;
use crate::config::subject::user_id;
use crate::federation::Federation;
use crate::federation::saml::{Attributes, Identifier, IdentifierKind, VerifiedUser};
use crate::state::people::logins::{self, LastLogin};
use crate::state::people::{self, NAME_ID, PersonRecord, StoredIdentifier};
use crate::state::{DbError, Tx};

const MAX_NAME_CHARS: usize = 100;
const MAX_MAILS: usize = 10;
/// Stands for the identifier of someone who has not signed in since people have had records.
pub(super) const EARLIER_ID: &str = "id";

/// A login that was stopped.
#[derive(Serialize, Deserialize)]
pub(super) struct Held {
    pub(super) reason: String,
    pub(super) name: String,
    pub(super) domain: String,
    pub(super) identifiers: Vec<StoredIdentifier>,
}

/// What one login says of its user.
struct Introduction<'a> {
    /// The id that a new record gets, if it is free.
    id: &'a str,
    idp: &'a str,
    identifiers: &'a [Identifier],
    attributes: &'a Attributes,
}

impl Introduction<'_> {
    fn domain(&self) -> &str {
        self.id.rsplit('@').next().unwrap_or_default()
    }

    fn first(&self, attribute: &str) -> Option<&str> {
        self.attributes.get(attribute)?.first().map(String::as_str)
    }

    fn name(&self) -> String {
        let parts = || {
            [self.first("givenName"), self.first("sn")].into_iter().flatten().collect::<Vec<_>>().join(" ")
        };
        let name = self.first("displayName").or(self.first("cn")).map_or_else(parts, str::to_owned);
        // Marks of direction would let a name turn the institute beside it around.
        let shows =
            |c: &char| !c.is_control() && !matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
        name.trim().chars().filter(shows).take(MAX_NAME_CHARS).collect()
    }

    fn mails(&self) -> Vec<String> {
        let mails = self.attributes.get("mail").into_iter().flatten().filter_map(|mail| user_id(mail).ok());
        let mut mails: Vec<_> = mails.take(MAX_MAILS).collect();
        mails.sort();
        mails.dedup();
        mails
    }

    fn stored(&self) -> Vec<StoredIdentifier> {
        let stored = |it: &Identifier| StoredIdentifier {
            kind: it.kind.name().into(),
            value: it.value.clone(),
            idp: self.idp.into(),
            is_shadowed: false,
        };
        self.identifiers.iter().map(stored).collect()
    }

    /// `record` with all that this login adds.
    fn joined(&self, mut record: PersonRecord) -> PersonRecord {
        record.identifiers.retain(|old| old.kind != EARLIER_ID);
        join(&mut record, self.stored());
        record.name = Some(self.name()).filter(|name| !name.is_empty()).unwrap_or(record.name);
        record
    }

    fn new_record(&self, id: String) -> PersonRecord {
        self.joined(PersonRecord { id, domain: self.domain().into(), ..PersonRecord::default() })
    }

    /// The one record that this login belongs to, with what it adds. Or why that is in doubt.
    fn recognize(&self, federation: &Federation, records: &[PersonRecord]) -> Result<PersonRecord, String> {
        let [record] = records else { return Err("its identifiers belong to different accounts".into()) };
        let domain = Domain::parse(&record.domain)?;
        if !federation.is_entitled(self.idp, &domain) {
            return Err(format!("the account belongs to {domain}, for which {} does not speak", self.idp));
        }
        // The word of an IdP that the operator has blocked keeps nobody out.
        let mut record = record.clone();
        record.identifiers.retain(|old| !federation.is_blocked(&old.idp));
        let is_known = |new: &Identifier| record.identifiers.iter().any(|old| old.value == new.value);
        // An eduPersonPrincipalName may be given to someone else. The others never are.
        let is_anchored =
            self.identifiers.iter().any(|new| new.kind != IdentifierKind::PrincipalName && is_known(new));
        let replaces = |new: &Identifier, old: &StoredIdentifier| {
            let stands_beside =
                || old.idp != self.idp && (is_anchored || federation.is_entitled(&old.idp, &domain));
            old.kind == new.kind.name() && !(new.kind.is_per_idp() && stands_beside())
        };
        let has_changed = |new: &&Identifier| {
            let olds = || record.identifiers.iter().filter(|old| old.kind == new.kind.name());
            olds().all(|old| old.value != new.value) && olds().any(|old| replaces(new, old))
        };
        match self.identifiers.iter().find(has_changed) {
            Some(changed) => Err(format!("its {} is not the one that the account has", changed.kind.name())),
            None => Ok(self.joined(record)),
        }
    }
}

pub(super) fn is_same(a: &StoredIdentifier, b: &StoredIdentifier) -> bool {
    a.value == b.value && (a.kind == NAME_ID) == (b.kind == NAME_ID) && (a.kind != NAME_ID || a.idp == b.idp)
}

pub(super) fn join(record: &mut PersonRecord, identifiers: Vec<StoredIdentifier>) {
    for new in identifiers {
        if !record
            .identifiers
            .iter()
            .any(|old| (&old.value, &old.kind, &old.idp) == (&new.value, &new.kind, &new.idp))
        {
            record.identifiers.push(new);
        }
    }
}

/// The people who have any of these identifiers.
pub(super) async fn holders(
    tx: &mut Tx,
    identifiers: &[StoredIdentifier],
) -> Result<Vec<PersonRecord>, DbError> {
    let values: Vec<_> = identifiers.iter().map(|identifier| identifier.value.clone()).collect();
    let mut records = people::having(tx, &values).await?;
    records.retain(|record| {
        record.identifiers.iter().any(|old| identifiers.iter().any(|new| is_same(old, new)))
    });
    Ok(records)
}

/// `wanted`, or that with a number if it is or was someone's.
async fn free_id(tx: &mut Tx, wanted: &str) -> Result<String, DbError> {
    let (name, domain) = wanted.rsplit_once('@').unwrap_or_default();
    let (mut id, mut number) = (wanted.to_owned(), 1);
    while people::is_retired(tx, &id).await?
        || people::having(tx, std::slice::from_ref(&id))
            .await?
            .iter()
            .any(|other| other.addresses().contains(&id))
    {
        number += 1;
        id = format!("{name}~{number}@{domain}");
    }
    Ok(id)
}

impl Access {
    /// The last step of every login. The person's credentials from this IdP carry its attributes from now on.
    pub(crate) async fn sign_in(
        &self,
        federation: &Federation,
        user: &VerifiedUser,
    ) -> Result<Arc<Account>, Refusal> {
        let (idp, attributes) = (user.idp(), user.attributes());
        let introduction = Introduction { id: user.id(), idp, identifiers: user.identifiers(), attributes };
        let person = self.record_for(federation, &introduction).await?;
        let login = LastLogin { person, idp: idp.into(), attributes: attributes.clone(), signed_in: now() };
        let mut tx = self.db.transaction(&format!("login {}", login.person)).await?;
        logins::put(&mut tx, &login).await?;
        tx.commit().await?;
        Ok(self.admit(federation, Arc::new(Account::after(login))).await?.account)
    }

    async fn record_for(&self, federation: &Federation, login: &Introduction<'_>) -> Result<String, Refusal> {
        // Most logins change nothing, and need not wait for other changes.
        let mut snapshot = self.db.snapshot().await?;
        let known = holders(&mut snapshot, &login.stored()).await?;
        if let Ok(record) = login.recognize(federation, &known)
            && known == std::slice::from_ref(&record)
            && people::mails(&mut snapshot, &record.id).await? == login.mails()
        {
            return Ok(record.id);
        }
        drop(snapshot);
        let earlier_id = if known.is_empty() { self.earlier_id(login).await? } else { None };

        let mut change = self.begin_change().await?;
        let records = holders(&mut change, &login.stored()).await?;
        let outcome = match earlier_id {
            _ if !records.is_empty() => login.recognize(federation, &records),
            Some(id) if free_id(&mut change, id).await? == id => Ok(login.new_record(id.into())),
            _ => Ok(login.new_record(free_id(&mut change, login.id).await?)),
        };
        match outcome {
            Ok(record) => {
                people::put(&mut change, &record).await?;
                people::set_mails(&mut change, &record.id, &login.mails()).await?;
                self.publish(change).await?;
                Ok(record.id)
            }
            Err(reason) => Err(self.hold(change, login, records, reason).await?),
        }
    }

    /// Someone without a record may have a home from before their IdP released a subject-id.
    async fn earlier_id<'a>(&self, login: &Introduction<'a>) -> Result<Option<&'a str>, Refusal> {
        let mut others = login.identifiers.iter().filter(|identifier| identifier.value != login.id);
        let Some(name) = others.find(|identifier| identifier.kind == IdentifierKind::PrincipalName) else {
            return Ok(None);
        };
        let is_earlier = !self.homes_in_use(&name.value).await?.is_empty()
            && self.homes_in_use(login.id).await?.is_empty();
        Ok(is_earlier.then_some(&name.value))
    }

    async fn hold(
        &self,
        mut change: Tx,
        login: &Introduction<'_>,
        records: Vec<PersonRecord>,
        reason: String,
    ) -> Result<Refusal, DbError> {
        let (name, domain, identifiers) = (login.name(), login.domain().into(), login.stored());
        let held =
            Some(serde_json::json!(Held { reason: reason.clone(), name, domain, identifiers }).to_string());
        let accounts = records.iter().map(|record| record.id.as_str()).collect::<Vec<_>>().join(" and ");
        for record in records {
            people::put(&mut change, &PersonRecord { held: held.clone(), ..record }).await?;
        }
        self.publish(change).await?;
        tracing::warn!(person = accounts, idp = login.idp, reason, "a login waits for `fedav admin people`");
        tracing::info!(target: "audit", event = "login_held", person = accounts, idp = login.idp, reason);
        Ok(Refusal::forbidden(format!(
            "this login may not be that of {accounts}: {reason}; ask this server's operator to link or retire the account"
        )))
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
            let others = holders(&mut change, &record.identifiers).await?;
            record
                .identifiers
                .retain(|own| others.iter().flat_map(|it| &it.identifiers).all(|other| !is_same(own, other)));
            people::put(&mut change, &record).await?;
            people::set_mails(&mut change, id, &introduction.mails()).await?;
            logins::put(&mut change, &login).await?;
        }
        self.publish(change).await
    }
}
