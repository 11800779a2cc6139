//! What rules need before and after a request changes names.

use std::time::SystemTime;

use super::grants::MAX_RULES;
use super::refresh::POLL;
use super::{AccessError, View};
use crate::base::time::{now, unix_seconds};
use crate::namespace::{GrantTerms, Location};
use crate::state::DbError;
use crate::state::access::following::{self, ArrivalKind, Successor};

/// A file that was written longer ago is no editor's draft.
const DRAFT_SECONDS: i64 = 600;

impl View {
    /// Sends a tree's denials ahead of it, so that nothing shows at `to` while the move runs.
    /// They stay if it fails, since part of the tree may have arrived.
    pub(crate) async fn before_move(&self, from: &Location, to: &Location) -> Result<(), AccessError> {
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
            return Err(AccessError::Conflict(
                "this has denials, and there is no room for more rules".into(),
            ));
        }
        following::arrive(&mut change, ahead, to.id()).await?;
        access.publish(change).await?;
        access.outwait_other_nodes().await;
        Ok(())
    }

    /// `written` is when the source was, if that is a file.
    pub(crate) fn grant_terms(
        &self,
        from: &Location,
        written: Option<SystemTime>,
        to: &Location,
    ) -> GrantTerms {
        let is_new = written.is_some_and(|at| unix_seconds(at) + DRAFT_SECONDS > now());
        // An editor whose save has failed puts the old file back.
        let is_backup = from.id().strip_prefix(to.id()).is_some_and(|suffix| matches!(suffix, "~" | ".bak"));
        let is_shared =
            self.0.access.rulebook.read().of(from.id()).iter().any(|rule| !rule.stored.deny && rule.binds());
        GrantTerms {
            is_draft: (is_new || is_backup) && !is_shared,
            manages_target: self.manages_until(to) == i64::MAX,
        }
    }

    /// Takes up at once the rules that a DELETE, COPY or MOVE changed at these places.
    pub(crate) async fn after_change(&self, places: &[&Location]) {
        let access = &self.0.access;
        let has_rules = || places.iter().any(|at| access.rulebook.read().within(at.id()).next().is_some());
        let had_rules = has_rules();
        if had_rules || access.db.is_shared() {
            // The next poll makes up for a failure, or reports it.
            access.refresh_if_behind().await.ok();
        }
        // They were so new that other nodes may not know of them, and one may get the next request.
        if !had_rules && has_rules() {
            tokio::time::sleep(2 * POLL).await;
        }
    }

    /// Brings back the denials of a file that an editor has just taken away.
    pub(crate) async fn before_writing(&self, at: &Location) -> Result<(), DbError> {
        self.receive(at, ArrivalKind::Announced, now()).await
    }

    /// And its grants, once the new file is there.
    pub(crate) async fn after_creation(&self, at: &Location, began: i64) -> Result<(), DbError> {
        self.receive(at, ArrivalKind::Written, began).await
    }

    async fn receive(&self, at: &Location, coming: ArrivalKind, began: i64) -> Result<(), DbError> {
        let (access, successor) =
            (&self.0.access, Successor { object: at.id(), coming, by: &self.0.caller.user_id, began });
        // Another node's rename may not show in memory yet, but then the rules themselves do.
        let has_rules = !access.rulebook.read().of(at.id()).is_empty();
        if has_rules && successor.is_awaited(&access.db).await? {
            let mut change = access.db.transaction("access").await?;
            Box::pin(successor.arrive(&mut change)).await?;
            Box::pin(access.publish(change)).await?;
        }
        Ok(())
    }
}
