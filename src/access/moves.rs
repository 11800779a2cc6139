//! What rules need before and after a request changes names.

use super::View;
use super::grants::MAX_RULES;
use super::refresh::POLL;
use crate::base::web::Refusal;
use crate::namespace::Location;
use crate::state::access::following;

impl View {
    /// Sends a tree's denials ahead of it, so that nothing shows at `to` while the move runs.
    /// They stay if it fails, since part of the tree may have arrived.
    pub(crate) async fn before_move(&self, from: &Location, to: &Location) -> Result<(), Refusal> {
        let access = &self.0.access;
        let denials = || -> Vec<_> {
            let rulebook = access.rulebook.read();
            let denials = rulebook.within(from.id()).filter(|rule| rule.stored.deny && rule.stored.stands());
            denials.filter_map(|rule| rule.stored.followed(from.id(), &to.as_destination())).collect()
        };
        if denials().is_empty() {
            return Ok(());
        }
        let mut change = access.begin_change().await?;
        let ahead = denials();
        // Moves that fail could otherwise double them without end.
        if ahead
            .iter()
            .any(|rule| access.rulebook.read().count(&rule.scope, &rule.granted_by) > 2 * MAX_RULES)
        {
            return Err(Refusal::conflict("this has denials, and there is no room for more rules"));
        }
        following::arrive(&mut change, ahead, to.id()).await?;
        access.publish(change).await?;
        if access.db.is_shared() {
            tokio::time::sleep(2 * POLL).await;
        }
        Ok(())
    }

    /// Takes up at once the rules that a DELETE, COPY or MOVE changed at these places.
    pub(crate) async fn after_change(&self, places: &[&Location]) {
        let access = &self.0.access;
        if places.iter().any(|at| access.rulebook.read().within(at.id()).next().is_some()) {
            // The next poll makes up for a failure, or reports it.
            access.refresh().await.ok();
        }
    }

    /// Brings back the rules of a file that an editor has just renamed away.
    pub(crate) async fn before_creation(&self, at: &Location) -> Result<(), Refusal> {
        let access = &self.0.access;
        // Another node's rename may not show in memory yet, but then the rules themselves do.
        let has_rules = !access.rulebook.read().of(at.id()).is_empty();
        if has_rules && following::awaits_successor(&access.db, at.id()).await? {
            let mut change = access.db.transaction("access").await?;
            following::succeeded(&mut change, at.id(), false).await?;
            access.publish(change).await?;
        }
        Ok(())
    }
}
