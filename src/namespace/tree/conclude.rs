//! Bringing SQL in line with what an operation did.

use super::steps::{Arrival, Steps};
use crate::base::time::now;
use crate::namespace::Location;
use crate::namespace::lease::Lease;
use crate::namespace::task::{Action, Phase, Shape};
use crate::state::access::following::{self, ArrivalKind, Departure, Successor};
use crate::state::unfinished_moves::UnfinishedMove;
use crate::state::{DbError, Tx, arrivals, checksums, properties, unfinished_moves};

/// For how long a MOVE that fedav finished without its client may be sent again as the same request.
const REPEAT_SECONDS: i64 = 3600;

/// One transaction also ends the journal's row. `is_acknowledged` says that the client will hear of a success.
pub(super) async fn conclude(steps: &Steps, lease: &Lease, is_acknowledged: bool) -> Result<(), DbError> {
    let mut tx =
        lease.ending().await?.ok_or_else(|| DbError::new("another node has taken the operation over"))?;
    let source = steps.source.at.id();
    match steps.target.as_ref().map(|target| &target.at) {
        None if steps.is_source_gone => {
            properties::deleted(&mut tx, source).await?;
            following::deleted(&mut tx, &departure(steps)).await?;
            unfinished_moves::take_tree(&mut tx, source).await?;
        }
        Some(target) if steps.arrival != Arrival::Nothing => {
            // Another spelling has the same id.
            if target.id() != source {
                follow(&mut tx, steps, source, target).await?;
            }
            if steps.plan.phase != Phase::Renaming {
                arrivals::settle(&mut tx, &lease.entry.id).await?;
            }
            if steps.plan.involves_folder() && steps.arrival == Arrival::Whole {
                note_move(&mut tx, steps, [source, target.id()], is_acknowledged).await?;
            }
        }
        _ => {}
    }
    if steps.target.is_some() {
        arrivals::forget(&mut tx, &lease.entry.id).await?;
    }
    tx.commit().await?;
    let target = steps.target.as_ref().filter(|_| steps.arrival != Arrival::Nothing);
    for changed in target.into_iter().chain(steps.is_source_gone.then_some(&steps.source)) {
        changed.at.date_folder().await;
    }
    Ok(())
}

/// For a node that has lost its lease, and is about to answer 503. Whoever finished the MOVE noted it
/// earlier, when nobody could know that a repeat was still to come.
pub(super) async fn expect_repeat(steps: &Steps, lease: &Lease) -> Result<(), DbError> {
    let Some(target) = steps.target.as_ref().filter(|_| steps.plan.moves_folder()) else { return Ok(()) };
    if unfinished_moves::any_between(&lease.db, steps.source.at.id(), target.at.id()).await? {
        return Ok(());
    }
    let (mut tx, expires) = (lease.db.transaction(&lease.entry.id).await?, Some(now() + REPEAT_SECONDS));
    UnfinishedMove { expires, ..steps.plan.as_unfinished_move(target.at.id()) }.note(&mut tx).await?;
    tx.commit().await
}

fn departure(steps: &Steps) -> Departure<'_> {
    let source = &steps.plan.source;
    Departure { object: &source.object.id, is_file: source.shape == Shape::File, by: &source.object.user }
}

async fn follow(tx: &mut Tx, steps: &Steps, source: &str, target: &Location) -> Result<(), DbError> {
    let plan = &steps.plan;
    if steps.arrival == Arrival::Whole && !plan.merges {
        properties::deleted(tx, target.id()).await?;
        if plan.involves_folder() {
            let changes_shape = plan.replaced() != Shape::Nothing && plan.replaced() != plan.source.shape;
            following::replaced(tx, target.id(), changes_shape).await?;
        } else {
            let coming = if plan.grants.is_draft { ArrivalKind::Draft } else { ArrivalKind::Otherwise };
            Successor { object: target.id(), coming, by: &plan.source.object.user, began: now() }
                .arrive(tx)
                .await?;
        }
    }
    if let Some(rename) = steps.ends().rename().filter(|_| steps.arrival == Arrival::Whole) {
        rename.note(tx).await?;
    }
    let is_rename = plan.phase == Phase::Renaming;
    let copied_at = (!is_rename || steps.source.store.is_remote()).then(now);
    if is_rename {
        checksums::renamed(tx, source, target.id()).await?;
    }
    if plan.action == Action::Move && steps.is_source_gone {
        properties::moved(tx, source, target.id(), copied_at).await?;

        let with_grants = plan.replaced() == Shape::Nothing || plan.merges || plan.grants.manages_target;
        following::moved(tx, &departure(steps), &target.as_destination(), with_grants).await
    } else {
        properties::copied(tx, source, target.id(), plan.deep, copied_at).await
    }
}

async fn note_move(
    tx: &mut Tx,
    steps: &Steps,
    [source, target]: [&str; 2],
    is_acknowledged: bool,
) -> Result<(), DbError> {
    if !steps.plan.merges {
        unfinished_moves::take_tree(tx, target).await?;
    }
    if steps.is_source_gone {
        unfinished_moves::moved(tx, source, target).await?;
    }
    if steps.plan.moves_folder() && !is_acknowledged {
        let expires = steps.is_source_gone.then(|| now() + REPEAT_SECONDS);
        UnfinishedMove { expires, ..steps.plan.as_unfinished_move(target) }.note(tx).await?;
    }
    Ok(())
}
