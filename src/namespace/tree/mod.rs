//! COPY, MOVE and DELETE, of files and of trees.
//!
//! An operation latches its trees, surveys them, and writes its plan and the versions that it saw to
//! the journal. Its steps destroy no other versions, so all of them can be repeated at any later time.

mod compare;
mod conclude;
mod copy;
mod inheritance;
mod keeping;
mod manifest;
mod operation;
mod progress;
mod quota;
mod remove;
mod request;
mod steps;
mod survey;
mod swap;

use futures::future::BoxFuture;

pub(super) use self::operation::Operation;
use self::request::TreeRequest;
use super::task::Action;
use super::{Location, Mover, Precondition, Result, Transfer, TreeOutcome};
use crate::state::unfinished_moves;

impl Location {
    /// `precondition` is given this entry, in this and the next two calls.
    pub(crate) async fn delete(&self, precondition: Precondition) -> Result<TreeOutcome> {
        self.operate(Action::Delete, None, precondition, None).await
    }

    pub(crate) async fn copy_to(
        &self,
        target: &Self,
        how: Transfer,
        precondition: Precondition,
    ) -> Result<TreeOutcome> {
        self.operate(Action::Copy, Some((target.clone(), how)), precondition, None).await
    }

    pub(crate) async fn move_to(
        &self,
        target: &Self,
        how: Transfer,
        precondition: Precondition,
        mover: Mover,
    ) -> Result<TreeOutcome> {
        let target = (target.clone(), Transfer { deep: true, ..how });
        self.operate(Action::Move, Some(target), precondition, Some(mover)).await
    }

    /// The caller now knows that nothing is here, so their next MOVE from here is no repeat of an earlier one.
    pub(super) async fn found_missing(&self) {
        unfinished_moves::forget(&self.shared().db, self.id(), &self.caller().user_id).await.ok();
    }

    fn operate(
        &self,
        action: Action,
        target: Option<(Self, Transfer)>,
        precondition: Precondition,
        mover: Option<Mover>,
    ) -> BoxFuture<'_, Result<TreeOutcome>> {
        Box::pin(async move {
            let request = TreeRequest::new(action, self.clone(), target, precondition)?;
            self.shared().save_checksums().await;
            self.shared().unstoppable(request.carry_out(mover)).await
        })
    }
}
