//! Finding people by what a sharer types. A mail address only ever suggests someone.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use super::{Access, AccessError, Result};
use crate::base::address::{Address, Domain};
use crate::config::subject::{Subject, USER_PREFIX, user_id, without_prefix};
use crate::federation::Federation;
use crate::saml::{attribute_name, attribute_uri};
use crate::state::people::{self, PersonRecord};
use crate::state::{DbError, Tx};

const MAX_SUGGESTIONS: usize = 10;

#[derive(Serialize, JsonSchema)]
pub(crate) struct PersonCard {
    id: String,
    /// How a rule names them.
    subject: String,
    /// Only what their institute says.
    name: String,
    /// Verified.
    institute: String,
}

// Whom the address in a rule or a group reaches.
#[derive(Default, Serialize, JsonSchema)]
pub(crate) struct Reached {
    #[serde(skip_serializing_if = "Option::is_none")]
    person: Option<PersonCard>,
    /// Nobody has signed in with it yet.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    waiting: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct PeopleFound {
    address: String,
    /// Who has exactly this address.
    person: Option<PersonCard>,
    /// Whom it may mean besides.
    suggestions: Vec<PersonCard>,
}

/// Some people, by each address with which a grant reaches them.
pub(super) struct Addressees(HashMap<String, Arc<PersonRecord>>);

impl Addressees {
    pub(super) async fn of(tx: &mut Tx, addresses: &[String]) -> Result<Self, DbError> {
        let mut by_address = HashMap::new();
        for record in people::having(tx, addresses).await?.into_iter().map(Arc::new) {
            by_address.extend(record.addresses().into_iter().map(|address| (address, record.clone())));
        }
        Ok(Self(by_address))
    }

    /// All of the person who has this one; just itself if nobody has.
    pub(super) fn addresses(&self, address: &str) -> Vec<String> {
        self.0.get(address).map_or_else(|| vec![address.to_owned()], |record| record.addresses())
    }

    pub(super) fn reached(&self, address: &str) -> Reached {
        let record = self.0.get(address);
        let says_more = record.filter(|record| !record.name.is_empty() || record.id != address);
        Reached { person: says_more.map(|record| card(record)), waiting: record.is_none() }
    }
}

pub(super) async fn find(tx: &mut Tx, address: &str) -> Result<Option<PersonRecord>, DbError> {
    Ok(Addressees::of(tx, &[address.to_owned()]).await?.0.remove(address).map(Arc::unwrap_or_clone))
}

/// Every subject that names the same person. Any other subject stands alone.
pub(super) async fn subjects_of(tx: &mut Tx, subject: &Subject) -> Result<Vec<Subject>, DbError> {
    let Subject::User(address) = subject else { return Ok(vec![subject.clone()]) };
    let addresses = Addressees::of(tx, std::slice::from_ref(address)).await?.addresses(address);
    Ok(addresses.into_iter().map(Subject::User).collect())
}

fn card(record: &PersonRecord) -> PersonCard {
    let (id, name, institute) = (record.id.clone(), record.name.clone(), record.domain.clone());
    PersonCard { subject: Subject::User(id.clone()).to_string(), id, name, institute }
}

/// The address alone, out of `mailto:…` or `Name <…>`.
fn bare(text: &str) -> &str {
    let text = text.trim();
    let enclosed = text.strip_suffix('>').and_then(|rest| rest.split_once('<'));
    let text = enclosed
        .filter(|(name, address)| !name.contains('=') && address.contains('@'))
        .map_or(text, |(_, address)| address);
    without_prefix(text, "mailto:").and_then(|link| link.split('?').next()).unwrap_or(text)
}

/// Those whom an address may mean without reaching them: by their mail, or as its newer holder.
async fn suggestions(
    tx: &mut Tx,
    addresses: &[String],
) -> Result<HashMap<String, Vec<PersonRecord>>, DbError> {
    let (mut suggested, mut reached) = (HashMap::<_, Vec<_>>::new(), BTreeSet::new());
    for record in people::having(tx, addresses).await? {
        reached.extend(record.addresses());
        let shadowed = record.identifiers.iter().filter(|identifier| identifier.is_shadowed);
        for address in shadowed.map(|identifier| identifier.value.clone()).collect::<BTreeSet<_>>() {
            suggested.entry(address).or_default().push(record.clone());
        }
    }
    let unknown: Vec<_> = addresses.iter().filter(|address| !reached.contains(*address)).cloned().collect();
    // One mail address in doubt is enough to ask about.
    let mails = people::with_mail(tx, &unknown).await?;
    if let Some(same) = mails.chunk_by(|a, b| a.0 == b.0).next() {
        let ids: Vec<_> = same.iter().take(MAX_SUGGESTIONS).map(|(_, id)| id.clone()).collect();
        suggested.insert(same[0].0.clone(), people::with_ids(tx, &ids).await?);
    }
    Ok(suggested)
}

impl Access {
    pub(crate) async fn find_people(&self, text: &str) -> Result<PeopleFound> {
        let (address, mut tx) =
            (user_id(bare(text)).map_err(AccessError::Invalid)?, self.db.snapshot().await?);
        let person = find(&mut tx, &address).await?;
        let others = suggestions(&mut tx, std::slice::from_ref(&address)).await?.remove(&address);
        let suggestions = others.iter().flatten().map(card).collect();
        Ok(PeopleFound { address, person: person.as_ref().map(card), suggestions })
    }

    /// The subject that a user has typed, unless it would reach nobody or may mean someone else.
    pub(crate) async fn typed_subject(
        &self,
        federation: &Federation,
        text: &str,
        deny: bool,
    ) -> Result<Subject> {
        let subject = Subject::parse(bare(text)).map_err(AccessError::Invalid)?;
        match &subject {
            Subject::User(_) => drop(self.typed_addresses(federation, &[text.to_owned()]).await?),
            Subject::Attribute { name, .. } if attribute_name(name) == "mail" && !deny => {
                let reason =
                    "anyone's institute can claim a mail address; type the address alone to find the person";
                return Err(AccessError::Invalid(reason.into()));
            }
            Subject::Domain(domain) | Subject::Attribute { within: Some(domain), .. } => {
                require_idp(federation, domain, true).await?;
            }
            Subject::Attribute { name, .. } if attribute_uri(name).is_none() => {
                if let Ok(address) = user_id(bare(text))
                    && find(&mut self.db.snapshot().await?, &address).await?.is_some()
                {
                    return Ok(Subject::User(address));
                }
            }
            _ => {}
        }
        Ok(subject)
    }

    /// The same for people. `user:` before an address says that it is meant as it stands.
    pub(crate) async fn typed_addresses(
        &self,
        federation: &Federation,
        texts: &[String],
    ) -> Result<Vec<String>> {
        let (mut addresses, mut doubtful) = (Vec::new(), Vec::new());
        for text in texts {
            let meant = without_prefix(bare(text), USER_PREFIX);
            let address = user_id(meant.unwrap_or(bare(text)));
            let address = address.map_err(|cause| AccessError::Invalid(format!("{text}: {cause}")))?;
            doubtful.extend(meant.is_none().then(|| address.clone()));
            addresses.push(address);
        }
        let mut tx = self.db.snapshot().await?;
        let suggested = suggestions(&mut tx, &doubtful).await?;
        if let Some((address, people)) = doubtful.iter().find_map(|address| suggested.get_key_value(address))
        {
            let describe =
                |it: &PersonRecord| format!("{} {}", it.name, Subject::User(it.id.clone())).trim().to_owned();
            let people = people.iter().map(describe).collect::<Vec<_>>().join(" or ");
            let reason = format!(
                "{address} may mean {people}; give that id, or {USER_PREFIX}{address} if you mean no other"
            );
            return Err(AccessError::Conflict(reason));
        }
        let addressees = Addressees::of(&mut tx, &addresses).await?;
        drop(tx);
        let unseen = addresses.iter().filter(|address| !addressees.0.contains_key(*address));
        let domains: BTreeSet<_> =
            unseen.filter_map(|address| Some(Address::parse(address).ok()?.domain().clone())).collect();
        for domain in &domains {
            require_idp(federation, domain, false).await?;
        }
        Ok(addresses)
    }
}

async fn require_idp(federation: &Federation, domain: &Domain, or_below: bool) -> Result<()> {
    match federation.has_idp_for(domain, or_below).await {
        Ok(true) => Ok(()),
        Ok(false) => Err(AccessError::Invalid(format!(
            "nobody from {domain} can sign in here, since it has no trusted identity provider; check the spelling"
        ))),
        Err(cause) => Err(AccessError::Unavailable(format!("{domain} cannot be checked now: {cause}"))),
    }
}
