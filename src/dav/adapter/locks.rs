//! dav-server's lock system, on behalf of one user at one resource.

use std::future::ready;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use dav_server::davpath::DavPath;
use dav_server::ls::{DavLock, DavLockSystem, LsFuture};
use http::StatusCode;
use xmltree::Element;

use super::FirstRefusal;
use crate::access::Right;
use crate::dav::call::Call;
use crate::dav::resource::Resource;
use crate::dav::{parse, reply};
use crate::state::locks::{Lock, LockOutcome};
use crate::web::{Refusal, Result};

#[derive(Clone, derive_more::Debug)]
#[debug("locks on {}", resource.path)]
pub(super) struct Locks {
    pub(super) call: Arc<Call>,
    pub(super) resource: Resource,
    /// The client's `owner` element, which dav-server would store with its namespaces changed.
    pub(super) owner: String,
    pub(super) refusal: FirstRefusal,
}

impl Locks {
    /// dav-server's own choice is at most ten minutes, or for ever.
    fn timeout(&self, unless_asked: Duration) -> Duration {
        let longest = self.call.dav.config.load().webdav.lock_timeout.0;
        let asked = parse::lock_timeout(self.call.headers()).unwrap_or(unless_asked);
        Duration::from_secs(asked.min(longest).as_secs().max(1))
    }

    async fn grant(&self, lock: &Lock) -> Result<()> {
        let most = self.call.dav.config.load().webdav.locks_per_user;
        let dav = &self.call.dav;
        let mut grant = dav.locks.grant(lock, most).await?;
        if grant == LockOutcome::Conflict
            && dav.end_forfeited(&mut dav.locks.find(&lock.scope()).await?).await?
        {
            grant = dav.locks.grant(lock, most).await?;
        }
        match grant {
            LockOutcome::Granted => Ok(()),
            LockOutcome::Conflict => Err(Refusal::new(StatusCode::LOCKED, "another lock is in the way")),
            LockOutcome::TooMany => Err(Refusal::new(
                StatusCode::INSUFFICIENT_STORAGE,
                format!("you hold {most} locks, which is the limit"),
            )),
        }
    }

    async fn named(&self, token: &str, if_missing: StatusCode) -> Result<Lock> {
        let locks = self.call.dav.locks.covering(self.resource.id()).await?;
        locks.into_iter().find(|lock| lock.token == token).ok_or_else(|| no_such_lock(if_missing))
    }

    fn is_own(&self, lock: &Lock) -> bool {
        *lock.user_id == **self.call.user_id()
    }

    /// Whoever manages what is locked may end anyone's lock on it.
    async fn release(&self, token: &str) -> Result<()> {
        let lock = self.named(token, StatusCode::CONFLICT).await?;
        let root = self.resource.location.top().reach(&lock.object);
        if !self.is_own(&lock) && root.and_then(|root| self.call.view.right(&root)) != Some(Right::Manage) {
            return Err(not_own());
        }
        self.call.dav.locks.release(&[token]).await?;
        if !self.is_own(&lock) {
            let (user, holder) = (&**self.call.user_id(), lock.user_id);
            tracing::info!(target: "audit", event = "lock_end", user, holder, object = lock.object);
        }
        Ok(())
    }

    async fn renew(&self, token: &str) -> Result<Lock> {
        let lock = self.named(token, StatusCode::PRECONDITION_FAILED).await?;
        if !self.is_own(&lock) {
            return Err(not_own());
        }
        let renewed = self.call.dav.locks.refresh(token, self.timeout(lock.timeout)).await?;
        renewed.ok_or_else(|| no_such_lock(StatusCode::PRECONDITION_FAILED))
    }

    fn describe(&self, lock: Lock, asked_at: &DavPath) -> DavLock {
        let root = reply::lock_root(&lock, &self.resource.path, &self.resource.location);
        let above =
            (root != self.resource.path).then(|| DavPath::new(&self.call.href(&root, true)).ok()).flatten();
        DavLock {
            path: Box::new(above.unwrap_or_else(|| asked_at.clone())),
            owner: Element::parse(lock.owner.as_bytes()).ok().map(Box::new),
            token: lock.token,
            principal: Some(lock.user_id),
            timeout_at: Some(lock.expires),
            timeout: Some(lock.timeout),
            shared: lock.shared,
            deep: lock.deep,
        }
    }

    fn noting<T>(&self, result: Result<T>) -> Result<T, ()> {
        result.map_err(|refusal| {
            self.refusal.note(refusal);
        })
    }
}

fn not_own() -> Refusal {
    Refusal::forbidden("this lock belongs to another user")
}

fn no_such_lock(status: StatusCode) -> Refusal {
    Refusal::new(status, "no lock here has this token; it may have expired")
}

impl DavLockSystem for Locks {
    fn lock(
        &self,
        path: &DavPath,
        _: Option<&str>,
        _: Option<&Element>,
        _: Option<Duration>,
        shared: bool,
        deep: bool,
    ) -> LsFuture<'_, Result<DavLock, DavLock>> {
        let timeout = self.timeout(Duration::MAX);
        let lock = Lock {
            object: self.resource.id().to_owned(),
            token: format!("opaquelocktoken:{}", uuid::Uuid::new_v4()),
            user_id: self.call.user_id().to_string(),
            owner: self.owner.clone(),
            shared,
            deep,
            timeout,
            expires: SystemTime::now() + timeout,
        };
        let described = self.describe(lock.clone(), path);
        Box::pin(async move {
            if self.noting(self.grant(&lock).await).is_ok() { Ok(described) } else { Err(described) }
        })
    }

    fn unlock(&self, _: &DavPath, token: &str) -> LsFuture<'_, Result<(), ()>> {
        let token = token.to_owned();
        Box::pin(async move { self.noting(self.release(&token).await) })
    }

    fn refresh(&self, path: &DavPath, token: &str, _: Option<Duration>) -> LsFuture<'_, Result<DavLock, ()>> {
        let (path, token) = (path.clone(), token.to_owned());
        Box::pin(async move { self.noting(self.renew(&token).await).map(|lock| self.describe(lock, &path)) })
    }

    /// The guard has decided this before dav-server is asked.
    fn check(
        &self,
        _: &DavPath,
        _: Option<&str>,
        _: bool,
        _: bool,
        _: &[String],
    ) -> LsFuture<'_, Result<(), DavLock>> {
        Box::pin(ready(Ok(())))
    }

    fn discover(&self, path: &DavPath) -> LsFuture<'_, Vec<DavLock>> {
        let path = path.clone();
        Box::pin(async move {
            let locks = self.call.dav.locks.covering(self.resource.id()).await;
            let locks = self.noting(locks.map_err(Refusal::from)).unwrap_or_default();
            locks.into_iter().map(|lock| self.describe(lock, &path)).collect()
        })
    }

    /// Only dav-server's DELETE and MOVE ask for this, and fedav answers those itself.
    fn delete(&self, _: &DavPath) -> LsFuture<'_, Result<(), ()>> {
        Box::pin(ready(Err(())))
    }
}
