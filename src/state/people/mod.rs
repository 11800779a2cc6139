//! People: a record for each, with the identifiers that lead to it.

pub(crate) mod hidden;
pub(crate) mod logins;
pub(crate) mod relinking;
pub(crate) mod retirement;

use std::collections::BTreeMap;

use super::access::changes;
use super::batch::texts;
use super::{Db, Result, Row, Tx};
use crate::base::secret::fingerprint;

/// Stands where a person's id would be, in what the command line does and in what outlives its maker.
pub(crate) const OPERATOR: &str = "operator";
/// The one kind of identifier that has no scope, and so is not an address.
pub(crate) const NAME_ID: &str = "NameID";
/// The kind that marks a record whose person has not signed in since people have had records.
pub(crate) const EARLIER_ID: &str = "id";

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct PersonRecord {
    pub(crate) id: String,
    /// Whose IdPs may sign this person in.
    pub(crate) domain: String,
    pub(crate) name: String,
    pub(crate) suspended: bool,
    /// The logins that wait for the operator, as JSON.
    pub(crate) held: Option<String>,
    pub(crate) identifiers: Vec<StoredIdentifier>,
}

#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct StoredIdentifier {
    pub(crate) kind: String,
    pub(crate) value: String,
    pub(crate) idp: String,
    /// The value is someone else's id, who had this address earlier. Only denials reach this person by it.
    #[serde(skip)]
    pub(crate) is_shadowed: bool,
}

impl StoredIdentifier {
    pub(crate) fn earlier_id(id: &str) -> Self {
        Self { kind: EARLIER_ID.into(), value: id.into(), idp: String::new(), is_shadowed: false }
    }

    /// Whether both must be one person's.
    pub(crate) fn matches(&self, other: &Self) -> bool {
        let is_name_id = self.kind == NAME_ID;
        self.value == other.value
            && is_name_id == (other.kind == NAME_ID)
            && (!is_name_id || self.idp == other.idp)
    }
}

impl PersonRecord {
    pub(crate) fn has(&self, identifier: &StoredIdentifier) -> bool {
        self.identifiers.iter().any(|own| own.matches(identifier))
    }

    pub(crate) fn is_provisional(&self) -> bool {
        self.identifiers.iter().any(|identifier| identifier.kind == EARLIER_ID)
    }

    pub(crate) fn join(&mut self, identifiers: Vec<StoredIdentifier>) {
        for new in identifiers {
            if !self
                .identifiers
                .iter()
                .any(|old| old.matches(&new) && (&old.kind, &old.idp) == (&new.kind, &new.idp))
            {
                self.identifiers.push(new);
            }
        }
    }

    /// The id, and then each other address by which a grant can name this person.
    pub(crate) fn addresses(&self) -> Vec<String> {
        let mut addresses = vec![self.id.clone()];
        for identifier in
            self.identifiers.iter().filter(|identifier| identifier.kind != NAME_ID && !identifier.is_shadowed)
        {
            if !addresses.contains(&identifier.value) {
                addresses.push(identifier.value.clone());
            }
        }
        addresses
    }
}

const SELECT: &str = "SELECT id, domain, name, suspended, held, kind, value, idp,
    EXISTS (SELECT 1 FROM people AS other WHERE other.id = value AND other.id <> person)
    FROM people LEFT JOIN identifiers ON person = id";

fn gather(rows: &[Row]) -> Result<Vec<PersonRecord>> {
    let mut people = BTreeMap::new();
    for row in rows {
        let id: String = row.get(0)?;
        let person = people.entry(id.clone()).or_insert(PersonRecord {
            id,
            domain: row.get(1)?,
            name: row.get(2)?,
            suspended: row.get(3)?,
            held: row.get(4)?,
            identifiers: Vec::new(),
        });
        let Some(kind) = row.get(5)? else { continue };
        let (value, idp, is_shadowed) = (row.get(6)?, row.get(7)?, row.get(8)?);
        person.identifiers.push(StoredIdentifier { kind, value, idp, is_shadowed });
    }
    Ok(people.into_values().collect())
}

pub(crate) async fn all(db: &Db) -> Result<Vec<PersonRecord>> {
    gather(&db.query(SELECT, &[]).await?)
}

pub(crate) async fn with_ids(tx: &mut Tx, ids: &[String]) -> Result<Vec<PersonRecord>> {
    gather(&tx.query_each(&format!("{SELECT} WHERE id IN ({{}})"), ids).await?)
}

pub(crate) async fn with_id(tx: &mut Tx, id: &str) -> Result<Option<PersonRecord>> {
    Ok(with_ids(tx, &[id.to_owned()]).await?.pop())
}

/// The people who have any of these values as their id, or as an identifier of any kind.
pub(crate) async fn having(tx: &mut Tx, values: &[String]) -> Result<Vec<PersonRecord>> {
    let ids =
        "SELECT id FROM people WHERE id IN ({}) UNION SELECT person FROM identifiers WHERE value IN ({})";
    let mut ids = texts(&tx.query_each(ids, values).await?)?;
    ids.sort();
    ids.dedup();
    with_ids(tx, &ids).await
}

/// The people who have any of these identifiers.
pub(crate) async fn holders(tx: &mut Tx, identifiers: &[StoredIdentifier]) -> Result<Vec<PersonRecord>> {
    let values: Vec<_> = identifiers.iter().map(|identifier| identifier.value.clone()).collect();
    let mut records = having(tx, &values).await?;
    records.retain(|record| identifiers.iter().any(|identifier| record.has(identifier)));
    Ok(records)
}

pub(crate) async fn with_mail(tx: &mut Tx, mails: &[String]) -> Result<Vec<(String, String)>> {
    let sql = "SELECT mail, person FROM mail_addresses WHERE mail IN ({}) ORDER BY mail, person";
    tx.query_each(sql, mails).await?.iter().map(Row::pair).collect()
}

pub(crate) async fn mails(tx: &mut Tx, id: &str) -> Result<Vec<String>> {
    texts(&tx.query("SELECT mail FROM mail_addresses WHERE person = $1 ORDER BY mail", args![id]).await?)
}

pub(crate) async fn set_mails(tx: &mut Tx, id: &str, mails: &[String]) -> Result<()> {
    tx.execute("DELETE FROM mail_addresses WHERE person = $1", args![id]).await?;
    let rows = mails.iter().map(|mail| vec![mail.into(), id.into()]).collect();
    tx.insert_rows("mail_addresses", rows, "").await.map(drop)
}

/// Stores a record whole, within a change.
pub(crate) async fn put(tx: &mut Tx, person: &PersonRecord) -> Result<()> {
    let PersonRecord { id, domain, name, suspended, held, identifiers } = person;
    let sql = "INSERT INTO people (id, domain, name, suspended, held) VALUES ($1, $2, $3, $4, $5)
               ON CONFLICT (id) DO UPDATE SET domain = $2, name = $3, suspended = $4, held = $5";
    tx.execute(sql, args![id, domain, name, *suspended, held.clone()]).await?;
    tx.execute("DELETE FROM identifiers WHERE person = $1", args![id]).await?;
    let row =
        |it: &StoredIdentifier| vec![(&it.value).into(), (&it.kind).into(), (&it.idp).into(), id.into()];
    tx.insert_rows("identifiers", identifiers.iter().map(row).collect(), "").await?;
    changes::note_people(tx, std::slice::from_ref(id)).await
}

/// Lets no login lead to a provisional record. It stays only for the credentials that it may have.
pub(crate) async fn supersede(tx: &mut Tx, record: &PersonRecord) -> Result<()> {
    put(tx, &PersonRecord { identifiers: Vec::new(), ..record.clone() }).await?;
    set_mails(tx, &record.id, &[]).await?;
    let unused = "DELETE FROM people WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM logins WHERE person = $1)";
    tx.execute(unused, args![&record.id]).await.map(drop)
}

/// The records, led to by no login, whose ids are this person's addresses now.
pub(crate) async fn superseded_by(tx: &mut Tx, person: &PersonRecord) -> Result<Vec<PersonRecord>> {
    let shadowed = person.identifiers.iter().filter(|identifier| identifier.is_shadowed);
    let mut records =
        with_ids(tx, &shadowed.map(|identifier| identifier.value.clone()).collect::<Vec<_>>()).await?;
    records.retain(|record| record.identifiers.is_empty());
    Ok(records)
}

/// Those of a person's addresses that may name homes of theirs. A retired one names an earlier holder's.
pub(crate) async fn home_ids(tx: &mut Tx, addresses: &[String]) -> Result<Vec<String>> {
    let mut ids = Vec::new();
    for address in addresses {
        ids.extend((!is_retired(tx, address).await?).then(|| address.clone()));
    }
    Ok(ids)
}

/// No later record gets this id, and so its home.
pub(crate) async fn retire_id(tx: &mut Tx, id: &str) -> Result<()> {
    tx.execute("INSERT INTO retired_ids VALUES ($1) ON CONFLICT DO NOTHING", args![fingerprint(id)])
        .await
        .map(drop)
}

pub(crate) async fn is_retired(tx: &mut Tx, id: &str) -> Result<bool> {
    Ok(!tx
        .query("SELECT 1 FROM retired_ids WHERE fingerprint = $1", args![fingerprint(id)])
        .await?
        .is_empty())
}
