//! Ending the locks of those who have lost access.
//!
//! A change to rules, groups or people is followed at once. What lapses unannounced, such as a rule's last
//! day or an IdP's trust, is found when the lock is next in someone's way.

use std::collections::HashSet;
use std::sync::Arc;

use super::Dav;
use crate::state::access::changes::Changes;
use crate::state::locks::{Lock, Scope};
use crate::web::Result;

const TREES_PER_STATEMENT: usize = 50;

impl Dav {
    pub(super) fn follow_changes_of_rights(self: &Arc<Self>) {
        let (dav, mut changes) = (self.clone(), self.access.subscribe());
        tokio::spawn(async move {
            loop {
                // Having missed some, it looks at every lock.
                let changed = changes.recv().await.ok().flatten();
                if let Err(error) = dav.review(changed.as_deref()).await {
                    tracing::warn!(%error, "locks could not be checked against a change of rights");
                }
            }
        });
    }

    async fn review(&self, changed: Option<&Changes>) -> Result<()> {
        let mut locks = self.locks.held_by(changed.map(|changed| &changed.people[..])).await?;
        let mut objects: Vec<_> =
            changed.iter().flat_map(|it| &it.rules).map(|(object, _)| &**object).collect();
        objects.sort_unstable();
        objects.dedup();
        for trees in objects.chunks(TREES_PER_STATEMENT) {
            self.end_forfeited(
                &mut self.locks.find(&Scope { trees: trees.to_vec(), ..Scope::default() }).await?,
            )
            .await?;
        }
        self.end_forfeited(&mut locks).await.map(drop)
    }

    /// Leaves in `locks` those that stand. Returns whether any ended.
    pub(super) async fn end_forfeited(&self, locks: &mut Vec<Lock>) -> Result<bool> {
        let forfeited = self.access.forfeited(&self.federation, locks).await?;
        self.locks.release(&forfeited.iter().map(|lock| &*lock.token).collect::<Vec<_>>()).await?;
        for Lock { user_id, object, .. } in &forfeited {
            tracing::info!(target: "audit", event = "lock_forfeit", holder = user_id, object);
        }
        let tokens: HashSet<_> = forfeited.iter().map(|lock| lock.token.clone()).collect();
        locks.retain(|lock| !tokens.contains(&lock.token));
        Ok(!tokens.is_empty())
    }
}
