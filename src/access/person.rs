//! A person is a record: the id of their first login, and every identifier that an IdP has verified since.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Access;
use crate::base::address::{Address, Domain};
use crate::state::access::groups::{self, Membership};
use crate::state::people::{self, NAME_ID, hidden};
use crate::state::{DbError, Tx};

/// What a request needs to know of someone.
pub(crate) struct Person {
    pub(crate) name: String,
    /// Whose IdPs may sign them in.
    pub(super) domain: Domain,
    pub(super) is_suspended: bool,
    /// The id comes first.
    pub(super) aliases: Vec<Alias>,
    pub(super) hidden: BTreeSet<String>,
}

/// An address by which rules and groups can name a person.
pub(super) struct Alias {
    pub(super) address: String,
    pub(super) domain: Domain,
    /// It is someone else's id.
    pub(super) is_shadowed: bool,
    /// Sorted by name.
    pub(super) groups: Vec<GroupMembership>,
}

/// What a decision needs of a membership.
pub(super) struct GroupMembership {
    pub(super) group: Box<str>,
    pub(super) departed: bool,
    pub(super) ends: Option<i64>,
}

impl Person {
    /// Roughly what it takes of memory.
    pub(super) fn bytes(&self) -> u32 {
        let groups: usize = self.aliases.iter().map(|alias| alias.groups.len()).sum();
        u32::try_from(500 + 200 * self.aliases.len() + 120 * (groups + self.hidden.len())).unwrap_or(u32::MAX)
    }

    async fn read(tx: &mut Tx, id: &str) -> Result<Option<Self>, DbError> {
        let Some(record) = people::with_id(tx, id).await? else { return Ok(None) };
        let domain = Domain::parse(&record.domain).map_err(|cause| DbError::new(format!("{id}: {cause}")))?;
        let alias = |address: &str, domain: &Domain, is_shadowed| Alias {
            address: address.to_owned(),
            domain: domain.clone(),
            is_shadowed,
            groups: Vec::new(),
        };
        let mut aliases = vec![alias(id, &domain, false)];
        for identifier in record.identifiers.iter().filter(|identifier| identifier.kind != NAME_ID) {
            if let Ok(address) = Address::parse(&identifier.value)
                && aliases.iter().all(|alias| alias.address != identifier.value)
            {
                aliases.push(alias(&identifier.value, address.domain(), identifier.is_shadowed));
            }
        }
        let addresses: Vec<_> = aliases.iter().map(|alias| alias.address.clone()).collect();
        for Membership { group, address, departed, ends, .. } in
            groups::memberships_of(tx, &addresses).await?
        {
            if let Some(alias) = aliases.iter_mut().find(|alias| alias.address == address) {
                alias.groups.push(GroupMembership { group: group.into(), departed, ends });
            }
        }
        aliases.shrink_to_fit();
        let hidden = hidden::of(tx, id).await?.into_iter().collect();
        Ok(Some(Self { name: record.name, domain, is_suspended: record.suspended, aliases, hidden }))
    }
}

impl Access {
    pub(super) async fn person(&self, id: &Arc<str>) -> Result<Option<Arc<Person>>, DbError> {
        if let Some(person) = self.people.get(id) {
            return Ok(Some(person));
        }
        let version = self.rulebook.read().version;
        let read = Box::pin(async { Person::read(&mut self.db.snapshot().await?, id).await });
        let Some(person) = read.await?.map(Arc::new) else { return Ok(None) };
        self.people.insert(id.clone(), person.clone());
        // A change that came in meanwhile found nothing to forget.
        if self.rulebook.read().version != version {
            self.people.invalidate(id);
        }
        Ok(Some(person))
    }
}
