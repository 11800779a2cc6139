//! DELETE, COPY and MOVE. The namespace does the work; locks and times are brought into line here.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use http::StatusCode;

use super::tidied;
use crate::access::Right;
use crate::base::path::TreePath;
use crate::dav::call::{Call, Need};
use crate::dav::guard::{Effect, Guard};
use crate::dav::parse::{self, Depth};
use crate::dav::resource::Resource;
use crate::dav::trash_name::trash_name;
use crate::dav::{property_store, reply};
use crate::namespace::{
    Entry, MemberError, Mover, NamespaceError, Precondition, Side, Transfer, TreeOutcome,
};
use crate::state::{objects, properties};
use crate::store::StoreError;
use crate::web::{self, Refusal, Response, Result};

const PARALLEL_DELETES: usize = 16;

pub(in crate::dav) async fn delete(call: &Arc<Call>) -> Result<Response> {
    if parse::depth_and_root(call.headers())? == (Depth::Infinity, false) {
        return to_the_end(delete_members(call.clone())).await;
    }
    let resource = below_top(call, &call.path, Need::Removal).await?;
    require_whole_tree(call, &resource).await?;
    let guard = Arc::new(Guard::new(call, &resource, Effect::Remove)?);
    let call = call.clone();
    to_the_end(async move {
        let outcome = resource.delete(guard.precondition()).await?;
        call.view.after_change(&[&resource.location]).await;
        let mut response = conclude(&guard, &resource, &resource, &outcome).await;
        let trashed = outcome.trashed.zip(call.view.trash_folder());
        if let Some(Ok(path)) = trashed.map(|(file, trash)| trash.child(&trash_name(&file))) {
            web::set_header(&mut response, "x-fedav-trash", call.href(&path, false));
        }
        Ok(response)
    })
    .await
}

/// Empties a folder, which keeps its own lock and properties.
async fn delete_members(call: Arc<Call>) -> Result<Response> {
    let folder = call.open(&call.path, Need::Tree(Right::Write)).await?;
    let entry = Some(folder.existing().await?).filter(|entry| entry.is_folder);
    let entry = entry.ok_or_else(|| Refusal::bad_request("a file has no members to delete"))?;
    let guard = Arc::new(Guard::new(&call, &folder, Effect::None)?.replacing(&folder));
    guard.check(Some(&entry)).await?;
    let of_folder = guard.precondition();
    let precondition: Precondition = Arc::new(move |_| of_folder(Some(entry.clone())));
    let mut outcome = TreeOutcome::default();
    let delete = |Entry { name, .. }| {
        let (member, precondition) = (folder.location.child(&name), precondition.clone());
        async move { (name, async { member?.delete(precondition).await }.await) }
    };
    let members = stream::iter(folder.location.list().try_concat().await?);
    let deletions: Vec<_> = members.map(delete).buffered(PARALLEL_DELETES).collect().await;
    for (name, deleted) in deletions {
        let below = TreePath::root().child(&name).unwrap_or_default();
        if let Ok(member) = folder.location.child(&name) {
            call.view.after_change(&[&member]).await;
        }
        match deleted {
            Ok(TreeOutcome { failures, .. }) => {
                outcome.failures.extend(failures.into_iter().map(|failure| MemberError {
                    below: below.join(&failure.below).unwrap_or_else(|_| below.clone()),
                    ..failure
                }))
            }
            Err(NamespaceError::Store(error)) if error.is_transient() => return Err(error.into()),
            Err(NamespaceError::Store(StoreError::Missing)) => {}
            Err(error) => {
                let error = StoreError::InTheWay(Refusal::from(error).reason);
                outcome.failures.push(MemberError { side: Side::Source, below, error });
            }
        }
    }
    Ok(conclude(&guard, &folder, &folder, &outcome).await)
}

pub(in crate::dav) async fn copy(call: &Arc<Call>) -> Result<Response> {
    let (deep, need) = match parse::depth(call.headers())? {
        Depth::Zero => (false, Need::Itself(Right::Read)),
        // webdavclient3 says 1 for a whole folder.
        Depth::One | Depth::Infinity => (true, Need::Tree(Right::Read)),
    };
    let source = call.open(&call.path, need).await?;
    let target = destination(call, &source).await?;
    let how = Transfer { overwrite: parse::overwrite(call.headers())?, deep };
    let guard = Arc::new(Guard::new(call, &source, Effect::None)?.replacing(&target));
    let charge = properties::charged_in_tree(&call.dav.db, source.id()).await?;
    if charge > 0 && !properties::can_afford(&call.dav.db, call.allowance(), charge).await? {
        return Err(Refusal::new(
            StatusCode::INSUFFICIENT_STORAGE,
            "your space for properties cannot hold the copy's",
        ));
    }
    let call = call.clone();
    to_the_end(async move {
        let outcome = source.copy_to(&target, how, guard.precondition()).await;
        call.view.after_change(&[&target.location]).await;
        call.dav.properties.changed();
        let outcome = outcome?;
        if charge > 0 {
            tidied(properties::charge_tree(&call.dav.db, target.id(), call.user_id()).await);
        }
        let response = conclude(&guard, &source, &target, &outcome).await;
        // gfal2 deletes the copy unless it reads this line.
        if outcome.failures.is_empty() && call.headers().contains_key("x-number-of-streams") {
            return Ok(web::reply(StatusCode::CREATED, web::TEXT, "success: Created\n"));
        }
        Ok(response)
    })
    .await
}

pub(in crate::dav) async fn r#move(call: &Arc<Call>) -> Result<Response> {
    let source = below_top(call, &call.path, Need::Removal).await?;
    let target = destination(call, &source).await?;
    require_whole_tree(call, &source).await?;
    let how = Transfer { overwrite: parse::overwrite(call.headers())?, deep: true };
    let guard = Arc::new(Guard::new(call, &source, Effect::Remove)?.replacing(&target));
    let file = source.stat().await?.filter(|entry| !entry.is_folder);
    let properties = call.dav.properties.find(source.id()).await?;
    let (view, from, to) = (call.view.clone(), source.location.clone(), target.location.clone());
    // A bucket's own time is renewed by each rename, and a client's may be any.
    let written =
        file.as_ref().and_then(|file| file.modified.min(property_store::modified(file, properties.as_ref())));
    let grants = view.grant_terms(&from, written, &to);
    let keeps_source = view.moves_out_of_keeping(&from, &to);
    let prelude = Box::pin(async move { Ok(view.before_move(&from, &to).await.map_err(Refusal::from)?) });
    let mover = Mover { prelude, hung_up: call.hung_up(), grants, keeps_source };
    let call = call.clone();
    to_the_end(async move {
        let outcome = source.move_to(&target, how, guard.precondition(), mover).await;
        call.view.after_change(&[&source.location, &target.location]).await;
        call.dav.properties.changed();
        let outcome = outcome?;
        let response = conclude(&guard, &source, &target, &outcome).await;
        if file.is_some()
            && outcome.failures.is_empty()
            && let Ok(Some(moved)) = target.stat().await
        {
            return Ok(reply::with_etag(response, &moved));
        }
        Ok(response)
    })
    .await
}

/// Runs on when the client hangs up, or a deleted file would keep its lock.
async fn to_the_end(work: impl Future<Output = Result<Response>> + Send + 'static) -> Result<Response> {
    tokio::spawn(work).await.unwrap_or_else(|_| Err(Refusal::unavailable("the operation was interrupted")))
}

async fn below_top(call: &Call, path: &TreePath, need: Need) -> Result<Resource> {
    let resource = call.open(path, need).await?;
    if resource.location.path().is_root() {
        return Err(Refusal::forbidden("a mount itself cannot be deleted, moved or replaced"));
    }
    Ok(resource)
}

async fn require_whole_tree(call: &Call, resource: &Resource) -> Result<()> {
    if parse::depth(call.headers())? != Depth::Infinity && resource.existing().await?.is_folder {
        return Err(Refusal::bad_request("a folder is deleted or moved whole; its depth must be infinity"));
    }
    Ok(())
}

async fn destination(call: &Call, source: &Resource) -> Result<Resource> {
    let path = &call.destination()?;
    let target = below_top(call, path, Need::Tree(Right::Write)).await?;
    if objects::overlap(source.id(), target.id()) && (source.is_litter() || !call.respells(path)) {
        return Err(Refusal::forbidden("the source and the destination overlap"));
    }
    // A guest may give a shared file new content. All else would take the share itself away.
    if !call.view.may_remove(&target.location) {
        let entries = [source.stat().await?, target.stat().await?];
        if entries.into_iter().flatten().any(|entry| entry.is_folder) {
            return Err(Refusal::forbidden("this is shared with you; only its owner may replace it"));
        }
    }
    Ok(target)
}

async fn conclude(guard: &Guard, source: &Resource, target: &Resource, outcome: &TreeOutcome) -> Response {
    if outcome.failures.is_empty() {
        tidied(guard.end_locks_on_removed().await);
        return web::status(if outcome.created { StatusCode::CREATED } else { StatusCode::NO_CONTENT });
    }
    let mut xml = String::new();
    for MemberError { side, below, error } in &outcome.failures {
        let refusal = Refusal::from(error.clone());
        let top = if *side == Side::Source { &source.path } else { &target.path };
        let href = guard.call.href(top.join(below).as_ref().unwrap_or(top), false);
        let reason = match *side == Side::Source && outcome.has_arrived {
            true => format!("the target has its copy, but this stays at the source: {refusal}"),
            false => refusal.reason.clone(),
        };
        reply::push_response(&mut xml, &href, |xml| reply::push_status(xml, refusal.status, &reason));
    }
    reply::multistatus(&xml)
}
