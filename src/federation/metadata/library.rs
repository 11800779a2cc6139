//! Copies of single IdPs' metadata, fetched on demand. However many ask, a source sees one request a second.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use moka::sync::Cache;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::Entity;

const CAPACITY: u64 = 1024;
const PAUSE: Duration = Duration::from_secs(1);
/// While there is a last good copy, logins should not each wait for a source that is down.
const PAUSE_WITH_OLD_COPY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
pub(in crate::federation) enum Freshness {
    /// A recent copy, or failing that the last good one.
    Recent,
    /// A copy fetched after this call began.
    Newest,
}

pub(in crate::federation) struct Document {
    pub(in crate::federation) entity: Entity,
    /// Kept only for IdPs that this node vouches for.
    pub(in crate::federation) xml: String,
}

#[derive(Default)]
struct Shelf {
    copy: ArcSwapOption<(Instant, Arc<Document>)>,
    last: Mutex<LastFetch>,
}

#[derive(Default)]
struct LastFetch {
    /// Set before a fetch, so that an asker who hangs up does not buy the next one an early turn.
    next_start: Option<Instant>,
    attempt: Option<Attempt>,
}

struct Attempt {
    began: Instant,
    ended: Instant,
    outcome: Result<Arc<Document>, String>,
}

pub(in crate::federation) struct Library {
    /// By voucher and entity id.
    shelves: Cache<(String, String), Arc<Shelf>>,
    max_age: Duration,
}

impl Library {
    pub(in crate::federation) fn new(max_age: Duration) -> Self {
        Self { shelves: Cache::new(CAPACITY), max_age }
    }

    /// `fetch` runs only if no copy will do.
    pub(in crate::federation) async fn get(
        &self,
        voucher: String,
        entity_id: &str,
        freshness: Freshness,
        fetch: impl Future<Output = Result<Document, String>>,
    ) -> Result<Arc<Document>, String> {
        let asked = Instant::now();
        let shelf = self.shelves.get_with((voucher, entity_id.to_owned()), Arc::default);
        let old = shelf
            .copy
            .load_full()
            .filter(|copy| freshness == Freshness::Recent && copy.1.entity.is_current());
        if let Some(copy) = old.as_ref().filter(|copy| copy.0.elapsed() < self.max_age) {
            return Ok(copy.1.clone());
        }

        let mut last = shelf.last.lock().await;
        let will_do = |attempt: &&Attempt| match freshness {
            Freshness::Newest => attempt.began >= asked,
            Freshness::Recent if old.is_some() && attempt.outcome.is_err() => {
                attempt.ended.elapsed() < PAUSE_WITH_OLD_COPY.min(self.max_age)
            }
            Freshness::Recent => attempt.ended.elapsed() < PAUSE,
        };
        let outcome = if let Some(attempt) = last.attempt.as_ref().filter(will_do) {
            attempt.outcome.clone()
        } else {
            if let Some(earliest) = last.next_start.filter(|earliest| *earliest > Instant::now()) {
                tokio::time::sleep_until(earliest).await;
            }
            let began = Instant::now();
            last.next_start = Some(began + PAUSE);
            let outcome = fetch.await.map(Arc::new);
            if let Ok(document) = &outcome {
                shelf.copy.store(Some(Arc::new((began, document.clone()))));
            }
            last.attempt = Some(Attempt { began, ended: Instant::now(), outcome: outcome.clone() });
            outcome
        };
        outcome.or_else(|cause| old.map(|copy| copy.1.clone()).ok_or(cause))
    }
}
