//! What nodes say to each other under `/.fedav/trust/v1/`: the limits, and the answers.

use std::time::Duration;

use bytes::Bytes;

use super::advertisement::MAX_ENVELOPE_BYTES;
use super::database::TrustDb;
use crate::config::federation::NodeKey;

pub(crate) const PREFIX: &str = "/.fedav/trust/v1/";
/// Shorter than the idle limit of common proxies.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(20);
pub(crate) const MAX_KEYS_PER_REQUEST: usize = 256;
pub(super) const MAX_REPLY_BYTES: usize = MAX_ENVELOPE_BYTES + 1;

/// Waits a while for a summary with another ETag than `known`.
pub(crate) async fn await_news(database: &TrustDb, known: &str) {
    tokio::time::timeout(LONGEST_WAIT, database.changes().wait_for(|view| view.etag != known)).await.ok();
}

/// The advertisements of some nodes, one to a line, as many as fit.
pub(crate) fn advertisements(database: &TrustDb, keys: &[NodeKey]) -> Vec<Bytes> {
    let (view, mut room, mut parts) = (database.view(), MAX_REPLY_BYTES, Vec::new());
    for advertisement in keys.iter().filter_map(|key| view.offer(key)) {
        let Some(left) = room.checked_sub(advertisement.envelope.len() + 1) else { break };
        room = left;
        parts.extend([advertisement.envelope.clone(), Bytes::from_static(b"\n")]);
    }
    parts
}
