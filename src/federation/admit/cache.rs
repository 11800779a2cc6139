//! Copies of single entities' metadata, fetched on demand. However many ask, a source sees one request a second.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use moka::sync::Cache;
use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::saml::metadata::Document;

const CAPACITY: u64 = 1024;
const PAUSE: Duration = Duration::from_secs(1);
/// While there is a last good copy, logins should not each wait for a source that is down.
const PAUSE_WITH_OLD_COPY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Freshness {
    /// A recent copy, or failing that the last good one.
    Recent,
    /// A copy fetched after this call began.
    Newest,
}

struct Slot<T> {
    copy: ArcSwapOption<(Instant, Arc<Document<T>>)>,
    last: Mutex<LastFetch<T>>,
}

struct LastFetch<T> {
    /// Set before a fetch, so that an asker who hangs up does not buy the next one an early turn.
    next_start: Option<Instant>,
    attempt: Option<Fetch<T>>,
}

struct Fetch<T> {
    began: Instant,
    ended: Instant,
    outcome: Result<Arc<Document<T>>, String>,
}

pub(crate) struct MetadataCache<T> {
    /// By voucher and entity id.
    slots: Cache<(String, String), Arc<Slot<T>>>,
    max_age: Duration,
    is_current: fn(&T) -> bool,
}

impl<T: Send + Sync + 'static> MetadataCache<T> {
    pub(crate) fn new(max_age: Duration, is_current: fn(&T) -> bool) -> Self {
        Self { slots: Cache::new(CAPACITY), max_age, is_current }
    }

    /// `fetch` runs only if no copy will do.
    pub(crate) async fn get(
        &self,
        voucher: String,
        entity_id: &str,
        freshness: Freshness,
        fetch: impl Future<Output = Result<Document<T>, String>>,
    ) -> Result<Arc<Document<T>>, String> {
        let asked = Instant::now();
        let empty = || Slot {
            copy: ArcSwapOption::empty(),
            last: Mutex::new(LastFetch { next_start: None, attempt: None }),
        };
        let slot = self.slots.get_with((voucher, entity_id.to_owned()), || Arc::new(empty()));
        let old = slot
            .copy
            .load_full()
            .filter(|copy| freshness == Freshness::Recent && (self.is_current)(&copy.1.entity));
        if let Some(copy) = old.as_ref().filter(|copy| copy.0.elapsed() < self.max_age) {
            return Ok(copy.1.clone());
        }

        let mut last = slot.last.lock().await;
        let will_do = |attempt: &&Fetch<T>| match freshness {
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
                slot.copy.store(Some(Arc::new((began, document.clone()))));
            }
            last.attempt = Some(Fetch { began, ended: Instant::now(), outcome: outcome.clone() });
            outcome
        };
        outcome.or_else(|cause| old.map(|copy| copy.1.clone()).ok_or(cause))
    }
}
