//! All rules and groups in memory, and whom they apply to.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::Account;
use crate::base::address::Domain;
use crate::base::time::now;
use crate::config::subject::Subject;
use crate::federation::saml::attribute_name;
use crate::state::access::groups::{self, Group};
use crate::state::access::rules::{self, StoredRule};
use crate::state::objects::{bounds_below, lineage};
use crate::state::{self, Db, DbError};

/// Each right includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Right {
    Read,
    Write,
    Manage,
}

impl Right {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Manage => "manage",
        }
    }

    /// The most that a denial of this right leaves.
    pub(super) fn below(self) -> Option<Self> {
        match self {
            Self::Read => None,
            Self::Write => Some(Self::Read),
            Self::Manage => Some(Self::Write),
        }
    }
}

pub(super) struct Rule {
    pub(super) subject: Subject,
    pub(super) right: Right,
    pub(super) stored: StoredRule,
}

impl Rule {
    pub(super) fn is_live(&self) -> bool {
        self.stored.ends.is_none_or(|ends| ends > now())
    }
}

#[derive(Default)]
pub(super) struct Rulebook {
    pub(super) version: i64,
    pub(super) groups: BTreeMap<String, Group>,
    by_object: BTreeMap<String, Vec<Arc<Rule>>>,
    grants_by_user: HashMap<String, Vec<Arc<Rule>>>,
    other_grants: Vec<Arc<Rule>>,
}

impl Rulebook {
    pub(super) async fn read(db: &Db) -> Result<Self, DbError> {
        // The version comes first, so that a change during the reading causes another.
        let version = state::access::version(db).await?;
        let mut book = Self { version, groups: groups::all(db).await?, ..Self::default() };
        rules::all(db).await?.into_iter().try_for_each(|rule| book.add(rule))?;
        Ok(book)
    }

    /// A rule that cannot be read fails the whole book, since it may be a denial.
    fn add(&mut self, stored: StoredRule) -> Result<(), DbError> {
        let unreadable = |cause| DbError::new(format!("a rule on {} is unreadable: {cause}", stored.object));
        let subject = Subject::parse(&stored.subject).map_err(unreadable)?;
        let right = clap::ValueEnum::from_str(&stored.level, false).map_err(unreadable)?;
        let rule = Arc::new(Rule { subject, right, stored });
        match &rule.subject {
            _ if rule.stored.deny => {}
            Subject::User(id) => self.grants_by_user.entry(id.clone()).or_default().push(rule.clone()),
            _ => self.other_grants.push(rule.clone()),
        }
        self.by_object.entry(rule.stored.object.clone()).or_default().push(rule);
        Ok(())
    }

    /// The rules on an object and on the folders above it, innermost first.
    pub(super) fn over<'a>(&'a self, id: &'a str) -> impl Iterator<Item = &'a Rule> {
        live(lineage(id).filter_map(|object| self.by_object.get(object)))
    }

    /// The rules on an object and on everything in it.
    pub(super) fn within(&self, id: &str) -> impl Iterator<Item = &Rule> {
        let (after, before) = bounds_below(id);
        let members = after..before;
        live(self.by_object.get(id).into_iter().chain(self.by_object.range(members).map(|(_, rules)| rules)))
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Rule> {
        live(self.by_object.values())
    }

    pub(super) fn grants_to<'a>(&'a self, user: &'a User) -> impl Iterator<Item = &'a Rule> {
        live(self.grants_by_user.get(&*user.account.id).into_iter().chain([&self.other_grants]))
            .filter(|rule| self.names(&rule.subject, user))
    }

    pub(super) fn names(&self, subject: &Subject, user: &User) -> bool {
        let id = &*user.account.id;
        match subject {
            Subject::Anyone => true,
            Subject::User(named) => named == id,
            Subject::Domain(domain) => user.is_in(domain),
            Subject::Attribute { within, name, value } => {
                within.as_ref().is_none_or(|domain| user.is_in(domain))
                    && user
                        .account
                        .attributes
                        .get(attribute_name(name))
                        .is_some_and(|held| held.contains(value))
            }
            Subject::Group(name) => self.groups.get(name).is_some_and(|group| {
                group.members.contains_key(id) && group.ends.is_none_or(|ends| ends > now())
            }),
        }
    }
}

fn live<'a>(lists: impl Iterator<Item = &'a Vec<Arc<Rule>>>) -> impl Iterator<Item = &'a Rule> {
    lists.flatten().map(Arc::as_ref).filter(|rule| rule.is_live())
}

/// An account with its domain parsed.
pub(super) struct User {
    account: Arc<Account>,
    domain: Domain,
}

impl User {
    pub(super) fn new(account: &Arc<Account>) -> Result<Self, String> {
        let domain = Domain::parse(account.id.rsplit('@').next().unwrap_or_default())?;
        Ok(Self { account: account.clone(), domain })
    }

    fn is_in(&self, domain: &Domain) -> bool {
        domain.covers(&self.domain)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn rule(object: &str) -> StoredRule {
        StoredRule {
            object: object.into(),
            subject: "*".into(),
            deny: true,
            level: "read".into(),
            scope: String::new(),
            owner: String::new(),
            granted_by: String::new(),
            created: 0,
            ends: None,
        }
    }

    const ID: &str = "[a.0]{1,2}(/[a.0]{1,2}){0,2}";

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn rules_reach_whole_names_only(objects in prop::collection::btree_set(ID, 0..40), id in ID) {
            let mut book = Rulebook::default();
            objects.iter().for_each(|object| book.add(rule(object)).unwrap());
            let holds = |outer: &str, inner: &str| format!("{inner}/").starts_with(&format!("{outer}/"));
            let over = book.over(&id).map(|rule| &rule.stored.object);
            prop_assert!(over.eq(objects.iter().rev().filter(|object| holds(object, &id))));
            let within = book.within(&id).map(|rule| &rule.stored.object);
            prop_assert!(within.eq(objects.iter().filter(|object| holds(&id, object))));
        }
    }
}
