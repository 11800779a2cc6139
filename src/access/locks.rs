//! Whether the holder of a lock may still write what it covers.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Access, AccessError, Account, Result, Right, View};
use crate::federation::Federation;
use crate::namespace::Location;
use crate::state::locks::Lock;
use crate::state::people::logins;

impl Access {
    /// Those of `locks` that their holders could not take now, by their last login at any IdP.
    pub(crate) async fn forfeited<'a>(
        self: &Arc<Self>,
        federation: &Federation,
        locks: &'a [Lock],
    ) -> Result<Vec<&'a Lock>> {
        if self.judge(federation, locks).await?.is_empty() {
            return Ok(Vec::new());
        }
        // The holder may have been given access on another node a moment ago.
        self.refresh_if_behind().await?;
        self.judge(federation, locks).await
    }

    async fn judge<'a>(
        self: &Arc<Self>,
        federation: &Federation,
        locks: &'a [Lock],
    ) -> Result<Vec<&'a Lock>> {
        let mut by_holder = BTreeMap::<_, Vec<_>>::new();
        locks.iter().for_each(|lock| by_holder.entry(&lock.user_id).or_default().push(lock));
        let mut forfeited = Vec::new();
        for (holder, mut locks) in by_holder {
            let logins = logins::of(&self.db, holder).await?;
            // Nothing is known of someone who last came before people had records.
            if logins.is_empty() {
                continue;
            }
            // Any of their credentials may have had a second factor.
            for login in logins {
                match self.principal(federation, Arc::new(Account::after(login, true))).await {
                    Ok(principal) => {
                        let view = self.view(&principal);
                        locks.retain(|lock| !view.could_take(lock));
                    }
                    Err(AccessError::Denied(_)) => {}
                    Err(error) => return Err(error),
                }
            }
            forfeited.extend(locks);
        }
        Ok(forfeited)
    }
}

impl View {
    /// Through any mount or share.
    fn could_take(&self, lock: &Lock) -> bool {
        let (mounts, caller) = (&self.0.mounts, &self.0.caller);
        let grants: Vec<_> =
            self.0.access.rulebook.read().over(&lock.object, || self.keys()).cloned().collect();
        let shared =
            grants.iter().filter(|rule| self.is_named(rule)).filter_map(|rule| rule.locate(mounts, caller));

        let may_write = |at: Location| match lock.deep {
            true => self.require_tree(Right::Write, &at).is_ok(),
            false => self.require(Right::Write, &at).is_ok(),
        };
        self.all_tops().chain(shared).filter_map(|above| above.top().reach(&lock.object)).any(may_write)
    }
}
