//! COPY, MOVE and DELETE, of files and of trees.
//!
//! An operation claims its trees, writes its plan to the journal, and then takes steps that can all
//! be repeated: copy, remove what the old target had besides, delete the source, update SQL.

mod copy;
mod operation;
mod place;
mod progress;
mod quota;
mod remove;

use std::sync::Arc;
use std::time::Duration;

use futures::TryStreamExt;
use futures::future::BoxFuture;
use http::StatusCode;
use serde::{Deserialize, Serialize};

pub(super) use self::operation::Operation;
use super::claims::in_time;
use super::lease::{Lease, SavedSite, Task};
use super::recovery::persist;
use super::site::{Freshness, Site};
use super::{Entry, Location, Mount, Precondition, Reservation, Transfer, TreeOutcome};
use crate::base::web::Refusal;
use crate::state::journal::overlap;
use crate::store::{Member, StoreError};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Action {
    Delete,
    Copy,
    Move,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Shape {
    Nothing,
    File,
    Folder,
}

impl Shape {
    fn of(entry: Option<&Entry>) -> Self {
        entry.map_or(Self::Nothing, |entry| if entry.is_folder { Self::Folder } else { Self::File })
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Plan {
    action: Action,
    deep: bool,
    source: End,
    target: Option<End>,
    /// The target is whole and the source may be in part deleted, so nothing more may be removed from the target.
    placed: bool,
}

/// A source or a target, as it was before.
#[derive(Clone, Serialize, Deserialize)]
struct End {
    site: SavedSite,
    shape: Shape,
    /// Measured only where a quota needs it.
    size: u64,
}

impl Plan {
    pub(super) async fn restore(&self, mounts: &[Arc<Mount>]) -> Result<(Site, Option<Site>), StoreError> {
        let source = self.source.site.restore(mounts).await?;
        match &self.target {
            Some(target) => Ok((source, Some(target.site.restore(mounts).await?))),
            None => Ok((source, None)),
        }
    }

    fn replaced(&self) -> Shape {
        self.target.as_ref().map_or(Shape::Nothing, |target| target.shape)
    }

    fn involves_folder(&self) -> bool {
        self.source.shape == Shape::Folder || self.replaced() == Shape::Folder
    }
}

impl Location {
    /// `precondition` is given this entry, in this and the next two calls.
    pub(crate) async fn delete(&self, precondition: Precondition) -> Result<TreeOutcome, Refusal> {
        self.operate(Action::Delete, None, precondition).await
    }

    pub(crate) async fn copy_to(
        &self,
        target: &Self,
        how: Transfer,
        precondition: Precondition,
    ) -> Result<TreeOutcome, Refusal> {
        self.operate(Action::Copy, Some((target.clone(), how)), precondition).await
    }

    pub(crate) async fn move_to(
        &self,
        target: &Self,
        how: Transfer,
        precondition: Precondition,
    ) -> Result<TreeOutcome, Refusal> {
        self.operate(Action::Move, Some((target.clone(), Transfer { deep: true, ..how })), precondition).await
    }

    fn operate(
        &self,
        action: Action,
        target: Option<(Self, Transfer)>,
        precondition: Precondition,
    ) -> BoxFuture<'_, Result<TreeOutcome, Refusal>> {
        Box::pin(async move {
            let order = Order { action, source: self.clone(), target, precondition };
            if order.changed().any(|at| at.path().is_root()) {
                return Err(Refusal::forbidden("the top of a mount cannot be deleted, moved or replaced"));
            }
            if order.target.as_ref().is_some_and(|(target, _)| overlap(self.id(), target.id())) {
                return Err(Refusal::forbidden(
                    "the source and the target are the same, or one holds the other",
                ));
            }
            Ok(self.shared().unstoppable(order.carry_out()).await?)
        })
    }
}

/// An operation that was asked for and is not yet checked.
struct Order {
    action: Action,
    source: Location,
    target: Option<(Location, Transfer)>,
    precondition: Precondition,
}

/// An order that may go ahead.
struct Approved {
    plan: Plan,
    source: Site,
    entry: Entry,
    target: Option<Site>,
    reservation: Option<Box<dyn Reservation>>,
}

impl Order {
    fn changed(&self) -> impl Iterator<Item = &Location> {
        let source = Some(&self.source).filter(|_| self.action != Action::Copy);
        source.into_iter().chain(self.target.as_ref().map(|(target, _)| target))
    }

    async fn carry_out(self) -> Result<TreeOutcome, StoreError> {
        let shared = self.source.shared();
        let ids: Vec<_> = self.changed().map(|at| at.id().to_owned()).collect();
        let claim = in_time(async { Ok(shared.claims.trees(&ids).await) }).await?;
        let mut lease = Lease::new(shared, ids);
        let approve = async {
            in_time(lease.claim_on_all_nodes()).await?;
            let approved = self.approve().await?;
            lease.save(&Task::Finish(Box::new(approved.plan.clone()))).await?;
            Ok(approved)
        };
        match approve.await {
            Ok(approved) => Operation::new(approved, lease, claim).run().await,
            Err(error) => {
                // A plan whose saving failed may be there all the same, and must not be carried out later.
                if lease.end().await.is_err() && !shared.db.is_shared() {
                    tokio::spawn(async move {
                        persist(Duration::MAX, || lease.end()).await.ok();
                        drop(claim);
                    });
                }
                Err(error)
            }
        }
    }

    async fn approve(&self) -> Result<Approved, StoreError> {
        let find_target = async {
            match &self.target {
                Some((target, _)) => target.find(Freshness::Now).await.map(Some),
                None => Ok(None),
            }
        };
        let ((source, entry), target) = tokio::try_join!(self.source.find(Freshness::Now), find_target)?;
        let entry = entry.ok_or(StoreError::Missing)?;
        (self.precondition)(Some(entry.clone())).await?;
        let how = self.target.as_ref().map_or(Transfer { overwrite: false, deep: true }, |(_, how)| *how);
        match &target {
            Some((_, Some(_))) if !how.overwrite => {
                return Err(Refusal::new(StatusCode::PRECONDITION_FAILED, "the target exists").into());
            }
            Some((site, None)) => site.require_parent().await?,
            _ => {}
        }

        if let Some((target, _)) = &target
            && overlaps_under_another_name(&source, &entry, target).await?
        {
            let reason = "the source and the target seem to be in one bucket, and overlap; its mounts need one store_id";
            return Err(Refusal::forbidden(reason).into());
        }

        let has_quota = |at: &Location| at.mount().config.quota.is_some();
        let is_measured = self.changed().any(has_quota) && (how.deep || !entry.is_folder);
        let size = if is_measured { source.size(Some(&entry)).await? } else { 0 };
        let source_end = End { site: SavedSite::of(&source), shape: Shape::of(Some(&entry)), size };
        let mut plan =
            Plan { action: self.action, deep: how.deep, source: source_end, target: None, placed: false };
        let Some((target, old)) = target else {
            return Ok(Approved { plan, source, entry, target: None, reservation: None });
        };
        let freed = if has_quota(&target.at) { target.size(old.as_ref()).await? } else { 0 };
        plan.target = Some(End { site: SavedSite::of(&target), shape: Shape::of(old.as_ref()), size: freed });
        let mut reservation = target.at.reserve().await?;
        if let Some(reservation) = &mut reservation
            && !(self.action == Action::Move && quota::share_a_quota(&source, &target))
        {
            reservation.grow_to(size.saturating_sub(freed)).await?;
        }
        Ok(Approved { plan, source, entry, target: Some(target), reservation })
    }
}

/// One bucket behind two endpoints has two ids, and a file that was moved onto itself would be deleted.
async fn overlaps_under_another_name(
    source: &Site,
    entry: &Entry,
    target: &Site,
) -> Result<bool, StoreError> {
    let (from, to) = (&source.at.mount().config.address, &target.at.mount().config.address);
    let keys_overlap = source.key.is_empty() || overlap(&source.key, &target.key);
    if (from.scheme, &from.root) != (to.scheme, &to.root) || !keys_overlap {
        return Ok(false);
    }
    if !entry.is_folder {
        return Ok(target.store.stat(&source.key).await?.as_ref() == Some(entry));
    }
    let members = first_members(source, &source.key).await?;
    Ok(members.is_some() && members == first_members(target, &source.key).await?)
}

async fn first_members(site: &Site, folder: &str) -> Result<Option<Vec<Member>>, StoreError> {
    let mut pages = site.store.clone().walk(folder.into());
    while let Some(page) = pages.try_next().await? {
        if !page.is_empty() {
            return Ok(Some(page));
        }
    }
    Ok(None)
}
