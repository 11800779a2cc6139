//! The PATCH that brings a piece of an upload.

use std::sync::Arc;

use futures::StreamExt;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, HeaderName, StatusCode};
use http_body::Body as _;
use http_body_util::BodyExt;

use super::{CONDITIONS, OF_THE_BODY, OF_THE_FILE, SavedPut, with_state};
use crate::base::checksum::{Checksum, Checksums, Hasher};
use crate::base::time::now;
use crate::dav::call::Call;
use crate::dav::digests::require_declared;
use crate::dav::guard::{Effect, Guard};
use crate::dav::methods::put::{conclude, keep_locks_alive};
use crate::dav::parse;
use crate::dav::resource::Resource;
use crate::namespace::{NamespaceError, Piece, Upload};
use crate::state::uploads::StoredUpload;
use crate::web::{Body, Refusal, Response, Result, Stored};

const PIECE_TYPE: &str = "application/offset+octet-stream";
const CHECKSUM_MISMATCH: u16 = 460;

/// Litter that comes this way is stored like any file.
pub(super) async fn target(put: &Call) -> Result<Resource> {
    Ok(Resource { litter: None, ..put.writable().await? })
}

pub(super) async fn patch(
    call: &Call,
    saved: &SavedPut,
    upload: StoredUpload,
    body: Body,
) -> Result<Response> {
    let (sent, mut headers) = (call.headers(), saved.headers());
    if !sent
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().to_ascii_lowercase().starts_with(PIECE_TYPE.as_bytes()))
        || sent.get(CONTENT_ENCODING).is_some_and(|coding| coding != "identity")
    {
        let reason = format!("send the file's bytes as they are, with the type {PIECE_TYPE}");
        return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, reason));
    }
    let offset = parse::upload_bytes(sent, "Upload-Offset")?;
    let new = |names: &[&str]| -> HeaderMap {
        let is_new = |(name, value): &(&HeaderName, _)| {
            names.contains(&name.as_str()) && !headers.get_all(*name).iter().any(|old| old == *value)
        };
        sent.iter().filter(is_new).map(|(name, value)| (name.clone(), value.clone())).collect()
    };
    if let Some(name) = new(&OF_THE_FILE).keys().next() {
        return Err(Refusal::bad_request(format!(
            "the {name} header belongs in the POST that begins the upload"
        )));
    }
    let mut declared = parse::declared_checksums(&new(&OF_THE_BODY))?;
    declared.extend(parse::upload_checksum(sent)?.map(|checksum| ("Upload-Checksum", checksum)));
    for names in CONDITIONS.into_iter().filter(|names| names.iter().any(|name| sent.contains_key(*name))) {
        for &name in names {
            headers.remove(name);
            headers.extend(
                sent.get_all(name).iter().map(|value| (HeaderName::from_static(name), value.clone())),
            );
        }
    }
    append(
        &call.as_put(saved.path.clone(), headers),
        upload,
        offset,
        body.size_hint().exact(),
        body,
        declared,
    )
    .await
}

/// `of_piece` are the checksums that `body` must have.
pub(super) async fn append(
    put: &Arc<Call>,
    mut upload: StoredUpload,
    offset: u64,
    length: Option<u64>,
    body: Body,
    of_piece: Vec<(&'static str, Checksum)>,
) -> Result<Response> {
    let resource = target(put).await?;
    let (times, of_file) = (parse::times(put.headers())?, parse::declared_checksums(put.headers())?);
    let guard = Arc::new(Guard::new(put, &resource, Effect::Change)?);
    let (mut body, is_atomic) = (body.into_data_stream().boxed(), !of_piece.is_empty());
    if is_atomic {
        let hasher = Hasher::new(of_piece.iter().map(|(_, (algorithm, _))| *algorithm));
        let judge = move |found: &Checksums| {
            let status = StatusCode::from_u16(CHECKSUM_MISMATCH).unwrap_or(StatusCode::BAD_REQUEST);
            let refuse = |refusal| NamespaceError::from(Refusal { status, ..refusal }).into();
            require_declared(&of_piece, found).map_err(refuse)
        };
        body = hasher.beside(body, judge).0;
    }
    let (precondition, conditional) = (guard.precondition(), guard.depends_on_version());
    let piece = Piece {
        offset,
        upload: Upload { body, length, modified: times.modified, precondition, conditional },
        is_atomic,
        judge: Box::new(move |found| Ok(require_declared(&of_file, found)?)),
        expiry: put.dav.config.load().webdav.upload_expiry.0,
    };
    let began = now();
    put.view.before_writing(&resource.location).await?;
    let finished = tokio::select! {
        biased;
        finished = resource.location.append(&mut upload, piece) => finished?,
        never = keep_locks_alive(put, &guard) => match never {},
    };
    let mut response = Response::default();
    if let Some((written, checksums)) = finished {
        response = conclude(put, &resource, &written, checksums, times, began).await;
        response.extensions_mut().insert(Stored(put.path.to_url()));
    }
    *response.status_mut() = StatusCode::NO_CONTENT;
    Ok(with_state(response, &upload))
}
