//! PUT.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;

use super::{note_write, tidied};
use crate::base::checksum::Checksums;
use crate::base::time::now;
use crate::dav::call::Call;
use crate::dav::digests::{self, Wish};
use crate::dav::guard::{Effect, Guard};
use crate::dav::parse::{self, Times};
use crate::dav::reply;
use crate::dav::resource::Resource;
use crate::namespace::{Upload, Written};
use crate::web::{self, Body, Refusal, Response};

/// An upload that ends sooner is not worth a look at its locks.
const FIRST_LOCK_REVIEW: Duration = Duration::from_millis(100);

pub(in crate::dav) async fn put(call: &Arc<Call>, body: Body) -> Result<Response, Refusal> {
    let resource = call.writable().await?;
    parse::require_whole_file(call.headers())?;
    if call.has_final_slash() {
        return Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "a file's address cannot end in a slash"));
    }
    let times = parse::times(call.headers())?;
    let guard = Arc::new(Guard::new(call, &resource, Effect::Change)?);
    let (wish, length) = (Wish::of(call.headers()), parse::upload_length(call.headers())?);
    let (body, checksums) = digests::verified(call.headers(), &wish, length, body)?;
    let upload = Upload {
        body,
        modified: times.modified,
        length,
        precondition: guard.precondition(),
        conditional: guard.depends_on_version(),
    };
    let began = now();
    call.view.before_writing(&resource.location).await?;
    let written = tokio::select! {
        biased;
        written = resource.write(upload) => written?,
        never = keep_locks_alive(call, &guard) => match never {},
    };
    Ok(conclude(call, &resource, &written, checksums.get().cloned().unwrap_or_default(), times, began).await)
}

/// Notes all that goes with a new version of a file, whose writing `began` then.
pub(super) async fn conclude(
    call: &Call,
    resource: &Resource,
    written: &Written,
    checksums: Checksums,
    times: Times,
    began: i64,
) -> Response {
    let created = written.replaced.is_none();
    if !resource.is_litter() {
        resource.location.note_checksums(&written.entry, checksums.clone()).await;
    }
    if created {
        tidied(call.view.after_creation(&resource.location, began).await);
        call.dav.spellings.note_created(call.headers(), call.user_id(), &call.path);
    }
    let recorded = note_write(call, resource, written, times).await;

    let mut response = web::status(if created { StatusCode::CREATED } else { StatusCode::NO_CONTENT });
    for (name, time) in [("x-oc-mtime", times.modified), ("x-oc-ctime", times.created)] {
        if recorded && time.is_some() {
            web::set_header(&mut response, name, "accepted");
        }
    }
    Wish::of(call.headers()).answer(&mut response, &checksums);
    reply::with_etag(response, &written.entry)
}

/// A client that is busy uploading may not refresh its locks, so this does whenever one is half over.
pub(super) async fn keep_locks_alive(call: &Call, guard: &Guard) -> Infallible {
    let mut pause = FIRST_LOCK_REVIEW;
    loop {
        tokio::time::sleep(pause).await;
        let Ok(locks) = guard.presented_locks().await else { continue };
        let Some(shortest) = locks.iter().map(|lock| lock.timeout).min() else {
            return std::future::pending().await;
        };
        for lock in locks.iter().filter(|lock| lock.remaining() < lock.timeout / 2) {
            tidied(call.dav.locks.refresh(&lock.token, lock.timeout).await.map(drop));
        }
        pause = shortest / 4;
    }
}
