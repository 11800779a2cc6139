//! Resumable uploads, by tus 1.0. A POST to a folder begins one, which then has an address of its own.

mod append;
mod begin;
mod overview;

use std::sync::Arc;

use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use serde::{Deserialize, Serialize};

use crate::base::path::TreePath;
use crate::dav::call::Call;
use crate::dav::parse::MAX_UPLOAD_BYTES;
use crate::namespace::at_second;
use crate::state::uploads::{self, StoredUpload};
use crate::web::{self, Body, Refusal, Response, Result};

pub(crate) const UPLOADS: &str = "/.fedav/uploads/";
const VERSION: &str = "1.0.0";
/// A later request may replace either group, since a lock's token or an ETag can change in the meantime.
const CONDITIONS: [&[&str]; 2] = [&["if"], &["if-match", "if-none-match", "if-unmodified-since"]];
const OF_THE_FILE: [&str; 3] = ["oc-checksum", "digest", "repr-digest"];
/// In a PATCH these are about its own body, unless they only repeat the POST's.
const OF_THE_BODY: [&str; 2] = ["content-md5", "content-digest"];

/// The PUT that an upload stands for.
#[derive(Serialize, Deserialize)]
struct SavedPut {
    path: TreePath,
    headers: Vec<(String, String)>,
}

impl SavedPut {
    /// None for another user's, and where an app password does not reach.
    fn of(call: &Call, upload: &StoredUpload) -> Option<Self> {
        let limits = call.view.principal().account.restriction.as_ref();
        let is_within =
            |put: &Self| limits.is_none_or(|it| !it.read_only && put.path.nfc().starts_with(&it.folder));
        serde_json::from_str(&upload.request)
            .ok()
            .filter(is_within)
            .filter(|_| *upload.user_id == **call.user_id())
    }

    fn headers(&self) -> HeaderMap {
        let read = |(name, value): &(String, String)| {
            Some((HeaderName::try_from(name).ok()?, HeaderValue::try_from(value).ok()?))
        };
        self.headers.iter().filter_map(read).collect()
    }
}

pub(in crate::dav) fn is_meant(call: &Call) -> bool {
    call.path.names().take(2).eq([".fedav", "uploads"])
        || (call.method() == Method::POST && call.headers().contains_key("tus-resumable"))
}

/// For the answer to an OPTIONS.
pub(in crate::dav) fn advertise(response: &mut Response) {
    web::set_header(response, "tus-resumable", VERSION);
    web::set_header(response, "tus-version", VERSION);
    web::set_header(response, "tus-extension", "creation,expiration,termination,checksum");
    web::set_header(response, "tus-checksum-algorithm", "sha1,md5,sha256,sha512,adler32,crc32c");
    web::set_header(response, "tus-max-size", MAX_UPLOAD_BYTES);
}

pub(in crate::dav) async fn answer(call: &Arc<Call>, body: Body) -> Response {
    let mut response = if call.headers().get("tus-resumable").is_some_and(|version| version != VERSION) {
        let mut refusal =
            Refusal::new(StatusCode::PRECONDITION_FAILED, "fedav speaks tus 1.0.0").into_response();
        advertise(&mut refusal);
        refusal
    } else {
        route(call, body).await.unwrap_or_else(Refusal::into_response)
    };
    web::set_header(&mut response, "tus-resumable", VERSION);
    web::set_header(&mut response, CACHE_CONTROL, "no-store");
    response
}

async fn route(call: &Arc<Call>, body: Body) -> Result<Response> {
    let stand_in = call.headers().get("x-http-method-override").filter(|_| call.method() == Method::POST);
    let method = stand_in.and_then(|method| method.to_str().ok()).unwrap_or(call.method().as_str());
    let id = match call.path.names().collect::<Vec<_>>()[..] {
        [".fedav", "uploads"] if method == "GET" => return overview::list(call).await,
        [".fedav", "uploads", id] => id,
        [".fedav", ..] => {
            return Err(Refusal::bad_request("an upload begins with a POST to the folder that it is for"));
        }
        _ => return begin::begin(call).await,
    };
    let unknown = || Refusal::new(StatusCode::NOT_FOUND, "you have no such upload; it may have expired");
    let upload = uploads::find(&call.dav.db, id).await?.ok_or_else(unknown)?;
    if method == "DELETE" && overview::path_of(call, &upload).is_some() {
        call.dav.namespace.end_upload(&upload, call.user_id()).await?;
        return Ok(web::status(StatusCode::NO_CONTENT));
    }
    let put = SavedPut::of(call, &upload).ok_or_else(unknown)?;
    match method {
        "HEAD" | "GET" => {
            let mut response = with_state(web::status(StatusCode::OK), &upload);
            web::set_header(&mut response, "upload-length", upload.length);
            if let Some(metadata) = put.headers().remove("upload-metadata") {
                web::set_header(&mut response, "upload-metadata", metadata);
            }
            Ok(response)
        }
        "PATCH" => append::patch(call, &put, upload, body).await,
        _ => Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "an upload takes HEAD, PATCH and DELETE")),
    }
}

fn with_state(mut response: Response, upload: &StoredUpload) -> Response {
    web::set_header(&mut response, "upload-offset", upload.offset());
    if !upload.finished {
        web::set_header(&mut response, "upload-expires", httpdate::fmt_http_date(at_second(upload.expires)));
    }
    response
}
