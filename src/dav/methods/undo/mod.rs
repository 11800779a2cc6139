//! The Trash, earlier versions, and putting a folder back as it was.

mod download;
mod restore;
mod rewind;
mod trash;
mod versions;

use std::sync::Arc;

use http::Method;

pub(in crate::dav) use self::trash::{in_trash, trash};
use crate::access::{Resolved, Right};
use crate::dav::call::{Call, Need};
use crate::web::{Refusal, Response, Result};

/// Where nothing is kept, a query means nothing, as for any other file.
pub(in crate::dav) fn is_about_history(call: &Call) -> bool {
    // A cache-buster may well be called `version`, so only what looks like an id counts.
    let is_id = |id: &str| id.len() >= 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    call.fields().any(|(name, value)| {
        ["versions", "restore", "as-of"].contains(&&*name) || (name == "version" && is_id(&value))
    }) && call.view.visit().is_none()
        && matches!(call.view.resolve(&call.path), Ok(Resolved::Stored(at)) if at.keeps_for().is_some())
}

pub(in crate::dav) async fn history(call: &Arc<Call>) -> Result<Response> {
    let resource = call.open(&call.path, Need::Itself(Right::Read)).await?;
    if !matches!(*call.method(), Method::GET | Method::HEAD | Method::POST) {
        return Err(Refusal::bad_request(
            "an earlier version is read by GET and restored by POST, and cannot be changed",
        ));
    }
    match call.query("as-of") {
        Some(time) => rewind::rewind(&call.restoring(), &time).await,
        None => versions::answer(call, &resource.location).await,
    }
}
