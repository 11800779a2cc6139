//! What a link's visitor may do. Reading is left to the usual methods.

use std::sync::Arc;

use http::header::{CACHE_CONTROL, IF_NONE_MATCH};
use http::{HeaderValue, StatusCode};
use serde_json::json;

use super::note_write;
use crate::access::{Right, Visit};
use crate::base::secret::random_bytes;
use crate::dav::call::Call;
use crate::dav::digests::{self, Wish};
use crate::dav::guard::{Effect, Guard};
use crate::dav::parse::{self, Times};
use crate::dav::resource::Resource;
use crate::dav::trash_name::split_extension;
use crate::namespace::{NamespaceError, Precondition, Upload};
use crate::web::{self, Body, Refusal, Response, Result, Stored};

const MAX_DROPPED_FILES: i64 = 10_000;
/// Leaves room for a number, within a file system's 255 bytes. A name that is refused only when it is taken would show that it is.
const MAX_NAME_BYTES: usize = 240;

/// Whether the request is anything but reading by a link to read.
pub(in crate::dav) fn is_meant(call: &Call, visit: &Visit) -> bool {
    visit.link.max_bytes.is_some() || !web::only_reads(call.method()) || call.query("info").is_some()
}

pub(in crate::dav) async fn answer(call: &Arc<Call>, visit: &Visit, body: Body) -> Result<Response> {
    match (call.method().as_str(), visit.link.max_bytes) {
        ("GET", _) if call.query("info").is_some() => Ok(info(call, visit)),
        ("PUT", Some(_)) => receive(call, visit, body).await,
        (_, Some(_)) => {
            Err(Refusal::forbidden("this link only takes files, each by a PUT to its address and a name"))
        }
        (_, None) => Err(Refusal::forbidden("this link is only for reading")),
    }
}

fn info(call: &Call, visit @ Visit { link, .. }: &Visit) -> Response {
    let principal = call.view.principal();
    let maker = Some(principal.person.name.clone())
        .filter(|name| !name.is_empty())
        .unwrap_or_else(|| principal.account.user_name());
    let room = link
        .max_bytes
        .map(|most| if link.dropped_files < MAX_DROPPED_FILES { most - link.dropped_bytes } else { 0 });
    let mut response = web::json(&json!({
        "kind": link.kind(), "name": visit.name(), "folder": link.is_folder, "maker": maker, "ends": link.ends, "room": room,
    }));
    web::set_header(&mut response, CACHE_CONTROL, "no-store");
    response
}

/// The reply is the same whatever the folder holds.
async fn receive(call: &Arc<Call>, visit: &Visit, body: Body) -> Result<Response> {
    let name = call.path.name().filter(|name| {
        call.path.parent().as_ref() == Some(&visit.top)
            && name.len() <= MAX_NAME_BYTES
            && !call.has_final_slash()
    });
    let name = name.ok_or_else(|| {
        Refusal::bad_request(format!(
            "add the file's name to the link: up to {MAX_NAME_BYTES} bytes, and no folder"
        ))
    })?;
    parse::require_whole_file(call.headers())?;
    let length = parse::upload_length(call.headers())?.and_then(|length| i64::try_from(length).ok());
    let length = length
        .ok_or_else(|| Refusal::new(StatusCode::LENGTH_REQUIRED, "a dropped file needs a Content-Length"))?;
    let full = || {
        Refusal::new(
            StatusCode::INSUFFICIENT_STORAGE,
            "this link has no room for the file; tell whoever sent it to you",
        )
    };
    if !visit.link.take_room(&call.dav.db, length, MAX_DROPPED_FILES).await? {
        return Err(full());
    }
    let stored = store(call, visit, name, length.unsigned_abs(), body).await;
    if stored.is_err() {
        visit.link.give_room_back(&call.dav.db, length).await.ok();
    }
    stored.map_err(|refusal| match refusal.status {
        StatusCode::INSUFFICIENT_STORAGE => full(),
        StatusCode::PRECONDITION_FAILED | StatusCode::LOCKED | StatusCode::METHOD_NOT_ALLOWED => {
            Refusal::unavailable("the folder is busy; send the file again")
        }
        _ => refusal,
    })
}

async fn store(call: &Arc<Call>, visit: &Visit, name: &str, length: u64, body: Body) -> Result<Response> {
    let (stem, extension) = split_extension(name);
    let numbers = (2..10).map(|number| number.to_string()).chain([hex::encode(random_bytes::<4>())]);
    for name in
        std::iter::once(name.to_owned()).chain(numbers.map(|number| format!("{stem} ({number}){extension}")))
    {
        let location = visit.at.child(&name)?;
        let Some(_claim) = call.dav.dropping.try_lock(location.id()) else { continue };
        if call.view.right(&location) < Some(Right::Write) || location.stat_now().await?.is_some() {
            continue;
        }
        let path = visit.top.child(&name).map_err(NamespaceError::from)?;
        let put =
            call.as_put(path.clone(), [(IF_NONE_MATCH, HeaderValue::from_static("*"))].into_iter().collect());
        let resource = Resource { path, location, litter: None };
        let (body, checksums) =
            digests::verified(call.headers(), &Wish::of(put.headers()), Some(length), body)?;
        let precondition = while_it_stands(
            &put,
            visit,
            Arc::new(Guard::new(&put, &resource, Effect::Change)?).precondition(),
        );
        put.view.before_writing(&resource.location).await?;
        let written = resource
            .write(Upload { body, length: Some(length), modified: None, precondition, conditional: true })
            .await?;
        resource.location.note_checksums(&written.entry, checksums.get().cloned().unwrap_or_default()).await;
        note_write(&put, &resource, &written, Times::default()).await;
        let mut response = web::status(StatusCode::CREATED);
        response.extensions_mut().insert(Stored(resource.path.to_url()));
        return Ok(response);
    }
    Err(Refusal::forbidden("this link can take no file"))
}

/// An upload may outlast its link.
fn while_it_stands(call: &Call, visit: &Visit, inner: Precondition) -> Precondition {
    let (db, link) = (call.dav.db.clone(), visit.link.clone());
    Arc::new(move |entry| {
        let (db, link, inner) = (db.clone(), link.clone(), inner.clone());
        Box::pin(async move {
            if link.stands(&db).await? {
                inner(entry).await
            } else {
                Err(Refusal::new(StatusCode::NOT_FOUND, "this link has ended").into())
            }
        })
    })
}
