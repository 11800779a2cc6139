//! The routes under `/.fedav/trust/v1/` that spread advertisements, from the answering side.

use std::time::Duration;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_NONE_MATCH};
use http::{HeaderValue, StatusCode};
use tokio_util::sync::CancellationToken;

use super::advertisement::MAX_ENVELOPE_BYTES;
use super::database::Database;
use crate::config::federation::NodeKey;
use crate::web::{self, Refusal, Request, Response};

pub(in crate::federation) const PREFIX: &str = "/.fedav/trust/v1/";
/// Shorter than the idle limit of common proxies.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(20);
pub(super) const MAX_KEYS_PER_REQUEST: usize = 256;
pub(super) const MAX_REPLY_BYTES: usize = MAX_ENVELOPE_BYTES + 1;
const MAX_REQUEST_BYTES: usize = 32 << 10;

/// Sends the summary as soon as it differs from the one that the asker has.
pub(in crate::federation) async fn answer_summary(
    database: &Database,
    request: Request,
    stopping: &CancellationToken,
) -> Response {
    let known = request.headers().get(IF_NONE_MATCH).and_then(|tag| tag.to_str().ok()).unwrap_or("");
    // A proxy that compresses marks the tag as weak.
    let known = known.trim_start_matches("W/").to_owned();
    drop(request);
    let mut changes = database.changes();
    let changed = async { changes.wait_for(|view| view.etag != known).await.is_ok() };
    stopping.run_until_cancelled(tokio::time::timeout(LONGEST_WAIT, changed)).await;

    let view = database.view();
    let mut response = if view.etag == known {
        web::status(StatusCode::NOT_MODIFIED)
    } else {
        web::reply(StatusCode::OK, "application/json", view.summary.clone())
    };
    response.headers_mut().extend(HeaderValue::from_str(&view.etag).map(|tag| (ETAG, tag)));
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// Sends the advertisements of the nodes that the body lists, one to a line, as many as fit.
pub(in crate::federation) async fn answer_advertisements(
    database: &Database,
    request: Request,
) -> Result<Response, Refusal> {
    let body = web::read_body(request.into_body(), MAX_REQUEST_BYTES).await?;
    let keys =
        serde_json::from_slice::<Vec<NodeKey>>(&body).ok().filter(|keys| keys.len() <= MAX_KEYS_PER_REQUEST);
    let keys = keys.ok_or_else(|| {
        Refusal::bad_request(format!(
            "the body must be a JSON list of at most {MAX_KEYS_PER_REQUEST} node keys"
        ))
    })?;
    let (view, mut room, mut parts) = (database.view(), MAX_REPLY_BYTES, Vec::new());
    for advertisement in keys.iter().filter_map(|key| view.offer(key)) {
        let Some(left) = room.checked_sub(advertisement.envelope.len() + 1) else { break };
        room = left;
        parts.extend([Ok(advertisement.envelope.clone()), Ok(Bytes::from_static(b"\n"))]);
    }
    let mut response = Response::new(web::streamed(futures::stream::iter(parts)));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/x-ndjson"));
    Ok(response)
}
