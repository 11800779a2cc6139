//! Who is who, who may do what, and how much.

mod account;
mod addressees;
mod error;
mod grants;
mod groups;
mod kept;
mod links;
mod locks;
mod moves;
mod people;
mod person;
mod places;
mod quotas;
mod refresh;
mod restoring;
mod rule;
mod rulebook;
mod share_names;
mod shares;
mod tree;
mod view;

use std::sync::Arc;
use std::time::Instant;

pub(crate) use account::{Account, Actor, Principal, Restriction};
pub(crate) use addressees::PeopleFound;
pub(crate) use error::AccessError;
use error::Result;
pub(crate) use grants::{Grant, RuleInfo};
pub(crate) use groups::{GroupChange, GroupChanged, GroupInfo};
pub(crate) use links::{LinkInfo, NewLink, without_secrets};
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use parking_lot::{Mutex, RwLock};
use person::Person;
pub(crate) use places::{OwnShare, Places, ReceivedShare};
pub(crate) use quotas::{Quotas, Usage};
pub(crate) use rule::Right;
use rulebook::Rulebook;
use tokio::sync::broadcast;
pub(crate) use tree::Resolved;
pub(crate) use view::{View, Visit};

use crate::config::LiveConfig;
use crate::namespace::Namespace;
use crate::state::access::changes::Changes;
use crate::state::{Db, DbError};

/// About 15,000 people in ten groups each. Whoever has been away longest is read again when they return.
const PEOPLE_BYTES: u64 = 32 << 20;

pub(crate) struct Access {
    config: LiveConfig,
    db: Db,
    namespace: Arc<Namespace>,
    quotas: Arc<Quotas>,
    /// Never held across an await, nor taken twice.
    rulebook: RwLock<Rulebook>,
    /// Only those who have come lately, so that memory does not grow with people and groups.
    people: Cache<Arc<str>, Arc<Person>>,
    /// Keeps a slow reading from replacing a newer one.
    reading: tokio::sync::Mutex<()>,
    refreshed: Mutex<Instant>,
    /// None says that anything may have changed.
    changes: broadcast::Sender<Option<Arc<Changes>>>,
}

impl Access {
    pub(crate) async fn open(
        config: &LiveConfig,
        db: &Db,
        namespace: &Arc<Namespace>,
        quotas: &Arc<Quotas>,
    ) -> Result<Arc<Self>, DbError> {
        let people =
            Cache::builder().max_capacity(PEOPLE_BYTES).weigher(|_, person: &Arc<Person>| person.bytes());
        let access = Arc::new(Self {
            config: config.clone(),
            db: db.clone(),
            namespace: namespace.clone(),
            quotas: quotas.clone(),
            rulebook: RwLock::default(),
            people: people.eviction_policy(EvictionPolicy::lru()).build(),
            reading: tokio::sync::Mutex::default(),
            refreshed: Mutex::new(Instant::now()),
            changes: broadcast::Sender::new(256),
        });
        access.adopt_profiles().await?;
        access.poll().await?;
        Ok(access)
    }

    /// What an operator should mend: errors, and then warnings.
    pub(crate) async fn problems(&self) -> Result<[Vec<String>; 2], DbError> {
        Ok([self.unreadable_rules(), self.doubtful_groups().await?])
    }
}
