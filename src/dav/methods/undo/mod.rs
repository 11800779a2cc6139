//! The Trash, earlier versions, and putting a folder back as it was.

mod download;
mod restore;
mod rewind;
mod trash;
mod versions;

use std::sync::Arc;

use http::StatusCode;

pub(in crate::dav) use self::trash::{in_trash, trash};
use crate::access::Right;
use crate::dav::call::{Call, Need};
use crate::web::{Refusal, Response, Result};

pub(in crate::dav) fn is_about_history(call: &Call) -> bool {
    // A cache-buster may well be called `version`, so only an id counts.
    let names_version = |id: String| id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    ["versions", "restore", "as-of"].iter().any(|name| call.query(name).is_some())
        || call.query("version").is_some_and(names_version)
}

pub(in crate::dav) async fn history(call: &Arc<Call>) -> Result<Response> {
    let resource = call.open(&call.path, Need::Itself(Right::Read)).await?;
    if call.view.visit().is_some() || resource.location.keeps_for().is_none() {
        return Err(Refusal::new(StatusCode::NOT_FOUND, "no earlier versions are kept here"));
    }
    match call.query("as-of") {
        Some(time) => rewind::rewind(&call.restoring(), &time).await,
        None => versions::answer(call, &resource.location).await,
    }
}
