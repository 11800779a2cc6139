//! The POST that begins an upload.

use std::sync::Arc;

use http::StatusCode;
use http::header::{LOCATION, USER_AGENT};

use super::{CONDITIONS, OF_THE_BODY, OF_THE_FILE, SavedPut, UPLOADS, append, with_state};
use crate::dav::call::Call;
use crate::dav::digests::Wish;
use crate::dav::guard::{Effect, Guard};
use crate::dav::parse;
use crate::dav::resource::Resource;
use crate::namespace::{NamespaceError, NewUpload};
use crate::state::uploads;
use crate::web::{self, Body, Refusal, Response, Result};

const OTHER_HEADERS: [&str; 5] =
    ["x-oc-mtime", "x-oc-ctime", "want-digest", "want-repr-digest", "upload-metadata"];

pub(super) async fn begin(call: &Arc<Call>) -> Result<Response> {
    let saved = saved_put(call)?;
    let put = call.as_put(saved.path.clone(), saved.headers());
    let resource = append::target(&put).await?;
    let length = parse::upload_bytes(call.headers(), "Upload-Length")?;
    parse::times(put.headers())?;
    let declared = parse::declared_checksums(put.headers())?.into_iter().map(|(_, (algorithm, _))| algorithm);
    let guard = Arc::new(Guard::new(&put, &resource, Effect::Change)?);
    let config = call.dav.config.load_full();
    let new = NewUpload {
        length,
        precondition: guard.precondition(),
        conditional: guard.depends_on_version(),
        algorithms: declared.chain(Wish::of(put.headers()).algorithms()).collect(),
        request: serde_json::json!(saved).to_string(),
        expiry: config.webdav.upload_expiry.0,
        most_per_user: config.webdav.uploads_per_user,
    };
    let upload = match resource.location.begin_upload(new.clone()).await {
        Err(NamespaceError::OverQuota { free, .. })
            if end_earlier(call, &resource, length, free.0).await? =>
        {
            resource.location.begin_upload(new).await?
        }
        other => other?,
    };
    let location = call.url_of(&format!("{UPLOADS}{}", upload.id));
    // No client sends a PATCH for an empty file.
    let mut response = match length {
        0 => append::append(&put, upload, 0, Some(0), Body::default(), Vec::new()).await?,
        _ => with_state(Response::default(), &upload),
    };
    *response.status_mut() = StatusCode::CREATED;
    web::set_header(&mut response, LOCATION, location);
    Ok(response)
}

/// A client that cannot resume begins anew, and its first try must not take the room of its second.
/// Ends the user's earlier uploads of this file, if one of `length` then fits.
async fn end_earlier(call: &Call, file: &Resource, length: u64, free: u64) -> Result<bool> {
    let mut earlier = uploads::unfinished(&call.dav.db, Some(call.user_id()), &[]).await?;
    earlier.retain(|upload| upload.object == file.id());
    let helps = !earlier.is_empty() && file.location.would_fit_without(&earlier, length, free).await?;
    for upload in earlier.iter().filter(|_| helps) {
        call.dav.namespace.end_upload(upload, call.user_id()).await?;
    }
    Ok(helps)
}

fn saved_put(call: &Call) -> Result<SavedPut> {
    let metadata = parse::upload_metadata(call.headers())?;
    let name = metadata.get("filename").or(metadata.get("name"));
    let name =
        name.ok_or_else(|| Refusal::bad_request("the Upload-Metadata header has no filename in UTF-8"))?;
    let mut headers = Vec::new();
    for name in [CONDITIONS[0], CONDITIONS[1], &OF_THE_FILE, &OF_THE_BODY, &OTHER_HEADERS].concat() {
        let values =
            call.headers().get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        headers.extend(values.map(|value| (name.to_owned(), value.into_owned())));
    }
    // rclone sends the checksum of the file that it is about to replace.
    if call.headers().get(USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"rclone/")) {
        headers.retain(|(name, _)| name != "oc-checksum");
    }
    // ownCloud's clients put these in the metadata.
    for (key, name) in [("mtime", "x-oc-mtime"), ("checksum", "oc-checksum")] {
        if let Some(value) = metadata.get(key) {
            headers.retain(|(other, _)| other != name);
            headers.push((name.into(), value.replacen(' ', ":", 1).replace(char::is_control, "?")));
        }
    }
    Ok(SavedPut { path: call.path.child(name).map_err(NamespaceError::from)?, headers })
}
