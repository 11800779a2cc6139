//! Clients that must not be shown one file under two Unicode spellings.
//!
//! A Mac asks for a name in its own spelling, so fedav finds the stored one for it. A tool that moves
//! by comparing two folders would find each file at the target already, and delete the only copy.

use std::sync::Arc;
use std::time::Duration;

use http::header::{REFERER, USER_AGENT};
use http::request::Parts;
use http::{HeaderMap, StatusCode};
use moka::sync::Cache;
use unicode_normalization::is_nfc;

use crate::access::View;
use crate::base::path::TreePath;
use crate::namespace::Location;
use crate::web::Refusal;

const COMPARING_TOOLS: [&[u8]; 2] = [b"rclone/", b"lftp/"];

/// Under any other name, rclone is still the client that sends a Referer without being a browser.
pub(super) fn tells_spellings_apart(headers: &HeaderMap) -> bool {
    let agent = headers.get(USER_AGENT).map_or(&[][..], |agent| agent.as_bytes());
    COMPARING_TOOLS.iter().any(|tool| agent.starts_with(tool))
        || (headers.contains_key(REFERER) && !agent.is_empty() && !agent.starts_with(b"Mozilla/"))
}

pub(super) struct Spellings {
    /// By user. A tool looks at each file that it has made, once, and its folder may have the other spelling.
    created: Cache<(Arc<str>, TreePath), ()>,
}

impl Spellings {
    pub(super) fn new() -> Self {
        Self { created: Cache::builder().max_capacity(10_000).time_to_live(Duration::from_secs(10)).build() }
    }

    pub(super) fn note_created(&self, headers: &HeaderMap, user_id: &Arc<str>, path: &TreePath) {
        if !path.as_str().is_ascii() && tells_spellings_apart(headers) {
            self.created.insert((user_id.clone(), path.clone()), ());
        }
    }

    /// For such a tool, what is stored under another spelling is not here, and is not to be replaced.
    pub(super) async fn require_as_stored(
        &self,
        head: &Parts,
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
        let created = (view.principal().account.id.clone(), path.clone());
        match head.method.as_str() {
            "MKCOL" | "PROPPATCH" => Ok(()),
            "PROPFIND" if self.created.contains_key(&created) && self.created.remove(&created).is_some() => {
                Ok(())
            }
            method if method == "PUT" || is_destination => {
                Err(Refusal::conflict("this exists under another Unicode spelling"))
            }
            _ => Err(Refusal::new(StatusCode::NOT_FOUND, "this exists only under another Unicode spelling")),
        }
    }
}
