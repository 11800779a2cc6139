//! Telling quotas what a tree operation added and freed.

use crate::namespace::object::Object;
use crate::namespace::task::{Action, Plan};
use crate::namespace::write::difference;
use crate::namespace::{Reservation, Result};
use crate::store::StoreError;

pub(super) fn share_a_quota(first: &Object, second: &Object) -> bool {
    first.at.mount().config.path == second.at.mount().config.path && first.at.owner() == second.at.owner()
}

pub(super) async fn settle(
    plan: &Plan,
    source: &Object,
    target: Option<&Object>,
    reservation: Option<Box<dyn Reservation>>,
    is_as_planned: bool,
) -> Result<()> {
    let size = plan.source.size;
    let mut source_change = 0;
    if plan.action != Action::Copy {
        source_change = change(source, size, is_as_planned.then_some(0)).await?;
    }
    if let (Some(target), Some(old)) = (target, &plan.target) {
        let mut target_change = change(target, old.size, is_as_planned.then_some(size)).await?;
        if share_a_quota(source, target) {
            target_change += std::mem::take(&mut source_change);
        }
        tell_meter(target, reservation, target_change).await?;
    }
    tell_meter(source, None, source_change).await
}

/// How much a tree has grown, where a quota counts it. Unless `after` is known, it is measured.
async fn change(object: &Object, before: u64, after: Option<u64>) -> Result<i64, StoreError> {
    let after = match after {
        _ if object.at.mount().config.quota.is_none() => before,
        Some(after) => after,
        None => object.size(object.store.stat(&object.key).await?.as_ref()).await?,
    };
    Ok(difference(after, before))
}

async fn tell_meter(object: &Object, reservation: Option<Box<dyn Reservation>>, change: i64) -> Result<()> {
    let reservation = match reservation {
        None if change != 0 => object.at.reserve().await?,
        other => other,
    };
    if let Some(reservation) = reservation {
        reservation.settle(change).await;
    }
    Ok(())
}
