//! Preconditions and locks, decided here for every method.

use std::sync::Arc;
use std::time::SystemTime;

use http::{Method, StatusCode};
use parking_lot::Mutex;

use super::call::{Call, Need};
use super::parse::{Conditions, IfList, Test};
use super::property_store;
use super::resource::Resource;
use crate::access::Right;
use crate::namespace::{Entry, Precondition, written_time};
use crate::state::locks::{Lock, Scope};
use crate::state::{DbError, objects};
use crate::web::{self, Refusal, Result};

/// What a request does to its own resource, which decides whose locks it needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    None,
    /// Adds it to its folder if it is missing.
    Create,
    /// As `Create`, and changes its content or properties.
    Change,
    /// Takes it out of its folder, with everything below it.
    Remove,
}

pub(super) struct Guard {
    pub(super) call: Arc<Call>,
    conditions: Conditions,
    subject: Resource,
    effect: Effect,
    /// The id of what a COPY or MOVE replaces.
    destination: Option<String>,
    /// The locks that the latest check let the request past.
    passed: Mutex<Vec<Lock>>,
}

impl Guard {
    pub(super) fn new(call: &Arc<Call>, subject: &Resource, effect: Effect) -> Result<Self> {
        let mut conditions = Conditions::parse(call.headers())?;
        // Some clients send a lock's token with every request, whatever that reads.
        if web::only_reads(call.method()) && !conditions.lists.iter().any(IfList::tests_etag) {
            conditions.lists.clear();
        }
        let (call, subject) = (call.clone(), subject.clone());
        Ok(Self { call, conditions, subject, effect, destination: None, passed: Mutex::default() })
    }

    pub(super) fn replacing(self, destination: &Resource) -> Self {
        Self { destination: Some(destination.id().to_owned()), ..self }
    }

    pub(super) fn depends_on_version(&self) -> bool {
        self.conditions.depend_on_version()
    }

    /// This guard, for the namespace to ask at the moment of commit.
    pub(super) fn precondition(self: &Arc<Self>) -> Precondition {
        let guard = self.clone();
        Arc::new(move |entry| {
            let guard = guard.clone();
            Box::pin(async move { Ok(guard.check(entry.as_ref()).await.map(drop)?) })
        })
    }

    /// Refuses with 412, 423 or, for GET and HEAD, 304. Otherwise returns the locks whose tokens
    /// the request presents and that are its user's.
    pub(super) async fn check(&self, entry: Option<&Entry>) -> Result<Vec<Lock>> {
        self.check_http(entry).await?;
        if self.conditions.lists.is_empty() && self.effect == Effect::None && self.destination.is_none() {
            return Ok(Vec::new());
        }
        let mut locks = self.locks().await?;
        self.check_if_header(entry, &locks).await?;
        let held: Vec<Lock> = locks.iter().filter(|lock| self.holds(lock)).cloned().collect();
        let is_barred = |locks: &[Lock]| {
            // Of several shared locks on one object, any one will do.
            let is_closed = |object: &str| {
                !held.iter().any(|lock| lock.covers(object)) && locks.iter().any(|lock| lock.covers(object))
            };
            self.changed_objects(entry.is_some(), locks).into_iter().any(is_closed)
        };
        if is_barred(&locks)
            && (!Box::pin(self.call.dav.end_forfeited(&mut locks)).await? || is_barred(&locks))
        {
            return Err(Refusal::new(
                StatusCode::LOCKED,
                "this is locked, and the request does not hold the lock",
            ));
        }
        *self.passed.lock() = locks;
        Ok(held)
    }

    /// Ends the locks on what the request has removed, but none that was granted since. A lock on
    /// the destination itself stays, because editors save by moving a new file onto it.
    pub(super) async fn end_locks_on_removed(&self) -> Result<(), DbError> {
        let passed = std::mem::take(&mut *self.passed.lock());
        let removed = passed.iter().filter(|lock| {
            self.replaced_trees().any(|tree| lock.lies_in(tree))
                && self.destination.as_ref() != Some(&lock.object)
        });
        self.call.dav.locks.release(&removed.map(|lock| &*lock.token).collect::<Vec<_>>()).await
    }

    /// The user's locks that the request presents, without any decision.
    pub(super) async fn presented_locks(&self) -> Result<Vec<Lock>> {
        if self.conditions.lists.is_empty() {
            return Ok(Vec::new());
        }
        Ok(self.locks().await?.into_iter().filter(|lock| self.holds(lock)).collect())
    }

    fn holds(&self, lock: &Lock) -> bool {
        *lock.user_id == **self.call.user_id() && self.conditions.present(&lock.token)
    }

    fn replaced_trees(&self) -> impl Iterator<Item = &str> {
        (self.effect == Effect::Remove)
            .then(|| self.subject.id())
            .into_iter()
            .chain(self.destination.as_deref())
    }

    async fn locks(&self) -> Result<Vec<Lock>> {
        let scope = Scope { objects: vec![self.subject.id()], trees: self.replaced_trees().collect() };
        Ok(self.call.dav.locks.find(&scope).await?)
    }

    /// A folder counts as changed when it gains or loses a member.
    fn changed_objects<'a>(&'a self, exists: bool, locks: &'a [Lock]) -> Vec<&'a str> {
        let subject = self.subject.id();
        let mut changed = Vec::new();
        if self.effect == Effect::Change {
            changed.push(subject);
        }
        if !exists && matches!(self.effect, Effect::Create | Effect::Change) {
            changed.extend(objects::folder_of(subject));
        }
        for tree in self.replaced_trees() {
            changed.extend(objects::lineage(tree).take(2));
            changed.extend(locks.iter().filter(|lock| lock.lies_in(tree)).map(|lock| &*lock.object));
        }
        changed
    }

    /// In the order of RFC 9110, section 13.2.2.
    async fn check_http(&self, entry: Option<&Entry>) -> Result<()> {
        let conditions = &self.conditions;
        let is_read = matches!(*self.call.method(), Method::GET | Method::HEAD);
        let not_modified = || Refusal::new(StatusCode::NOT_MODIFIED, "this has not changed");
        match (&conditions.if_match, conditions.unmodified_since) {
            (Some(tags), _) if !tags.match_strongly(entry) => return Err(failed("If-Match")),
            (None, Some(date)) if self.unchanged_since(entry, date).await? == Some(false) => {
                return Err(failed("If-Unmodified-Since"));
            }
            _ => {}
        }
        match (&conditions.if_none_match, conditions.modified_since) {
            (Some(tags), _) if tags.match_weakly(entry) => {
                Err(if is_read { not_modified() } else { failed("If-None-Match") })
            }
            (None, Some(date)) if is_read && self.unchanged_since(entry, date).await? == Some(true) => {
                Err(not_modified())
            }
            _ => Ok(()),
        }
    }

    /// A client's time can move backwards, so any date but the one we show must also be after the store's.
    async fn unchanged_since(&self, entry: Option<&Entry>, date: SystemTime) -> Result<Option<bool>> {
        let Some(entry) = entry.filter(|entry| !entry.is_folder) else { return Ok(None) };
        let properties = self.call.dav.properties.find(self.subject.id()).await?;
        let stored_earlier = written_time(entry).is_none_or(|written| written <= date);
        let Some(shown) = property_store::modified(entry, properties.as_ref()) else { return Ok(None) };
        // A download may have shown a time that the listing lacks.
        let was_downloaded = self.conditions.unmodified_since.is_some()
            && shown > date
            && self.subject.location.stated_time().await? == Some(date);
        let is_ahead = shown > SystemTime::now();
        Ok(Some(shown == date || ((shown < date || is_ahead) && stored_earlier) || was_downloaded))
    }

    async fn check_if_header(&self, entry: Option<&Entry>, locks: &[Lock]) -> Result<()> {
        for list in &self.conditions.lists {
            if self.list_is_true(list, entry, locks).await? {
                return Ok(());
            }
        }
        if self.conditions.lists.is_empty() { Ok(()) } else { Err(failed("If")) }
    }

    async fn list_is_true(&self, list: &IfList, entry: Option<&Entry>, locks: &[Lock]) -> Result<bool> {
        // Clients leave the token of a destination, a folder or a member untagged too.
        let Some(tag) = &list.tag else { return Ok(is_true(list, entry, locks)) };
        let Some(path) = &self.call.own_path(tag) else { return Ok(is_true(list, None, &[])) };
        if *path == self.subject.path {
            return Ok(is_true(list, entry, locks));
        }
        let other = match self.call.open(path, Need::Itself(Right::Read)).await {
            Ok(other) => other,
            // What the user may not read looks like nothing.
            Err(refusal) if refusal.status.is_client_error() => return Ok(is_true(list, None, &[])),
            Err(refusal) => return Err(refusal),
        };
        let entry = if list.tests_etag() { other.stat().await? } else { None };
        let locks = self.call.dav.locks.covering(other.id()).await?;
        Ok(is_true(list, entry.as_ref(), &locks))
    }
}

fn is_true(list: &IfList, entry: Option<&Entry>, locks: &[Lock]) -> bool {
    list.tests.iter().all(|(wanted, test)| {
        *wanted
            == match test {
                Test::Token(token) => locks.iter().any(|lock| lock.token == *token),
                Test::Etag(etag) => entry.and_then(|entry| entry.etag.as_ref()) == Some(etag),
            }
    })
}

fn failed(header: &str) -> Refusal {
    Refusal::new(StatusCode::PRECONDITION_FAILED, format!("the condition in the {header} header is not met"))
}
