//! LOCK and UNLOCK.

use std::sync::Arc;

use http::StatusCode;

use super::{note_write, tidied};
use crate::access::Right;
use crate::base::time::now;
use crate::dav::adapter::{Exchange, Files};
use crate::dav::call::{Call, Need};
use crate::dav::guard::{Effect, Guard};
use crate::dav::parse::{self, Depth, LockInfo, Times};
use crate::dav::reply;
use crate::dav::resource::Resource;
use crate::namespace::{Entry, Written};
use crate::web::{Body, Refusal, Response, Result};

pub(in crate::dav) async fn lock(call: &Arc<Call>, body: Body) -> Result<Response> {
    let resource = call.writable().await?;
    let Some(text) = parse::xml_text(body).await? else { return refresh(call, &resource).await };
    let info = LockInfo::parse(&text)?;
    match take(call, &resource, &info).await {
        // Someone else may have created the file just before this request could.
        Err(refusal) if refusal.status == StatusCode::PRECONDITION_FAILED => {
            take(call, &resource, &info).await
        }
        other => other,
    }
}

async fn take(call: &Arc<Call>, resource: &Resource, info: &LockInfo) -> Result<Response> {
    let depth = match parse::depth(call.headers())? {
        Depth::Zero => "0",
        Depth::One => return Err(Refusal::bad_request("a lock's depth is 0 or infinity")),
        Depth::Infinity => call.open(&call.path, Need::Tree(Right::Write)).await.map(|_| "infinity")?,
    };
    let entry = resource.stat().await?;
    let created = entry.is_none();
    let guard = Guard::new(call, resource, Effect::Create)?;
    guard.check(entry.as_ref()).await?;
    if created {
        call.view.before_writing(&resource.location).await?;
    }
    let scope = if info.shared { "shared" } else { "exclusive" };
    let response = Exchange::new(call, Files::new(resource, entry))
        .locks(call, resource, info.owner.clone())
        .header("depth", depth)
        .body(format!(
            "<lockinfo xmlns=\"DAV:\"><lockscope><{scope}/></lockscope><locktype><write/></locktype></lockinfo>"
        ))
        .answer()
        .await?;
    if created {
        tidied(call.view.after_creation(&resource.location, now()).await);
        let written = Written { entry: Entry::file("", 0, None, None), replaced: None };
        note_write(call, resource, &written, Times::default()).await;
    }
    match locked_version(resource, (!created).then_some(&guard)).await {
        Ok(entry) => Ok(reply::with_etag(response, &entry)),
        Err(refusal) => {
            tidied(call.dav.locks.release(&[parse::lock_token(response.headers())?]).await);
            Err(refusal)
        }
    }
}

/// A write that passed its guard just before the grant must land before the holder hears of the
/// lock, and the holder's conditions must be true of what it left.
async fn locked_version(resource: &Resource, guard: Option<&Guard>) -> Result<Entry> {
    resource.location.wait_for_commits().await?;
    let entry = resource.existing().await?;
    if let Some(guard) = guard.filter(|guard| guard.depends_on_version()) {
        guard.check(Some(&entry)).await?;
    }
    Ok(entry)
}

async fn refresh(call: &Arc<Call>, resource: &Resource) -> Result<Response> {
    if !call.headers().contains_key("if") {
        return Err(Refusal::bad_request("LOCK needs an XML body, or a token in the If header to refresh"));
    }
    let entry = resource.stat().await?;
    let held = Guard::new(call, resource, Effect::None)?.check(entry.as_ref()).await?;
    let lock = held.iter().find(|lock| lock.covers(resource.id())).ok_or_else(|| {
        Refusal::new(StatusCode::PRECONDITION_FAILED, "the If header names no lock of yours on this")
    })?;
    let response = Exchange::new(call, Files::new(resource, entry.clone()))
        .locks(call, resource, String::new())
        .header("if", &format!("(<{}>)", lock.token))
        .answer()
        .await?;
    Ok(match &entry {
        Some(entry) => reply::with_etag(response, entry),
        None => response,
    })
}

/// Asks the store nothing, so a lock can be given back while that is down.
pub(in crate::dav) async fn unlock(call: &Arc<Call>) -> Result<Response> {
    let resource = call.writable().await?;
    Exchange::new(call, Files::new(&resource, None))
        .locks(call, &resource, String::new())
        .header("lock-token", &format!("<{}>", parse::lock_token(call.headers())?))
        .answer()
        .await
}
