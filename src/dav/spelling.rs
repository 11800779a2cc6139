//! Clients that must not be shown one file under two Unicode spellings.
//!
//! A Mac asks for a name in its own spelling, so fedav finds the stored one for it. A tool that moves
//! by comparing two folders would find each file at the target already, and delete the only copy.

use http::header::USER_AGENT;
use http::{HeaderMap, StatusCode};
use unicode_normalization::is_nfc;

use crate::access::View;
use crate::base::path::TreePath;
use crate::base::web::Refusal;
use crate::namespace::Location;

const COMPARING_TOOLS: [&[u8]; 2] = [b"rclone/", b"lftp/"];

pub(super) fn tells_spellings_apart(headers: &HeaderMap) -> bool {
    let agent = headers.get(USER_AGENT).map_or(&[][..], |agent| agent.as_bytes());
    COMPARING_TOOLS.iter().any(|tool| agent.starts_with(tool))
}

/// For such a tool, what is stored under another spelling is not here, and is not to be replaced.
pub(super) async fn require_as_stored(
    head: &http::request::Parts,
    view: &View,
    path: &TreePath,
    location: &Location,
    is_destination: bool,
) -> Result<(), Refusal> {
    if path.as_str().is_ascii() || !tells_spellings_apart(&head.headers) {
        return Ok(());
    }
    let Some(key) = location.stored_key().await? else { return Ok(()) };
    let (mut given, count) = (path.names().rev(), view.names_in_store(path, location));
    if given.by_ref().take(count).eq(key.rsplit('/').take(count)) && given.all(is_nfc) {
        return Ok(());
    }
    match head.method.as_str() {
        "MKCOL" => Ok(()),
        method if method == "PUT" || is_destination => {
            Err(Refusal::new(StatusCode::CONFLICT, "this exists under another Unicode spelling"))
        }
        _ => Err(Refusal::new(StatusCode::NOT_FOUND, "this exists only under another Unicode spelling")),
    }
}
