//! Learns from one peer. This side does all the asking, so the peer needs no setting.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::{ETAG, IF_NONE_MATCH};
use http::{HeaderValue, StatusCode};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::advertisement::Advertisement;
use super::database::{Snapshot, Summary, TrustDb};
use super::envelope::{brief, check_period};
use super::wire::{LONGEST_WAIT, MAX_KEYS_PER_REQUEST, MAX_REPLY_BYTES, PREFIX};
use crate::base::background::{FailureLog, TICK};
use crate::base::blocking::blocking;
use crate::base::outbound::{read_success, send};
use crate::config::federation::{NodeKey, Peer};

const REPLY_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_SUMMARY_BYTES: usize = 5 << 20;
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_DEFERRAL: Duration = Duration::from_secs(300);

/// An advertisement that the peer announced, but that did not come, was refused or did not fit.
struct Deferral {
    sequence: i64,
    since: Instant,
    length: Duration,
}

type Deferrals = HashMap<NodeKey, Deferral>;

pub(crate) struct Follower {
    pub(crate) peer: Peer,
    pub(crate) client: reqwest::Client,
    pub(crate) database: Arc<TrustDb>,
}

impl Follower {
    pub(crate) async fn run(self) {
        let (sender, receiver) = watch::channel(Arc::default());
        tokio::join!(self.watch_summary(sender), self.keep_fetching(receiver));
    }

    /// One full sync, for a command.
    pub(crate) async fn catch_up(&self) -> Result<(), String> {
        let summary = self.summary(&mut None).await?.unwrap_or_default();
        let (mut deferrals, began, mut outcome) = (Deferrals::new(), Instant::now(), Ok(()));
        while began.elapsed() < 4 * REPLY_TIMEOUT {
            let mut wanted = wanted(&self.database.view(), &summary, &deferrals);
            wanted.retain(|key| !deferrals.contains_key(key));
            if wanted.is_empty() {
                break;
            }
            outcome = outcome.and(self.fetch(&wanted, &summary, &mut deferrals).await);
        }
        outcome.and(self.check_key(&summary))
    }

    fn check_key(&self, summary: &Summary) -> Result<(), String> {
        let key = self.peer.key;
        summary.contains_key(&key).then_some(()).ok_or_else(|| {
            format!("it has no advertisement signed with {key}; compare with `fedav trust key` there")
        })
    }

    async fn watch_summary(&self, summaries: watch::Sender<Arc<Summary>>) {
        let mut failures = FailureLog::about(format!("following {}", self.peer.url.as_str()));
        let (mut etag, mut last_contact) = (None, Instant::now());
        loop {
            let pause = match self.summary(&mut etag).await {
                Ok(summary) => {
                    last_contact = Instant::now();
                    if let Some(summary) = summary {
                        failures.note(self.check_key(&summary));
                        summaries.send_replace(Arc::new(summary));
                    }
                    TICK / 5
                }
                Err(cause) => {
                    failures.note::<(), _>(Err(cause));
                    etag = None;
                    // A peer that restarts is found again at once; one that is long gone is asked rarely.
                    (last_contact.elapsed() / 30).clamp(TICK / 2, 15 * TICK)
                }
            };
            sleep(pause).await;
        }
    }

    async fn keep_fetching(&self, mut summaries: watch::Receiver<Arc<Summary>>) {
        let mut failures =
            FailureLog::about(format!("fetching advertisements from {}", self.peer.url.as_str()));
        let (mut changes, mut deferrals) = (self.database.changes(), Deferrals::new());
        loop {
            let summary = summaries.borrow_and_update().clone();
            deferrals.retain(|key, deferral| summary.get(key) == Some(&deferral.sequence));
            let view = changes.borrow_and_update().clone();
            let wanted = wanted(&view, &summary, &deferrals);
            drop(view);
            if wanted.is_empty() {
                let news = async {
                    tokio::select! { _ = summaries.changed() => (), _ = changes.changed() => () }
                };
                let _ = timeout(if deferrals.is_empty() { LONGEST_DEFERRAL } else { TICK }, news).await;
            } else {
                let began = Instant::now();
                failures.note(self.fetch(&wanted, &summary, &mut deferrals).await);
                // A peer with endless news gets no more than half of a core.
                sleep(began.elapsed().clamp(SHORTEST_PAUSE, TICK)).await;
            }
        }
    }

    /// The peer's summary, or none if it stayed the one that `etag` names.
    async fn summary(&self, etag: &mut Option<HeaderValue>) -> Result<Option<Summary>, String> {
        let request = self.client.get(self.url("summary"));
        let reply = match etag {
            Some(etag) => {
                send(request.header(IF_NONE_MATCH, &*etag).timeout(LONGEST_WAIT + REPLY_TIMEOUT)).await?
            }
            None => send(request.timeout(REPLY_TIMEOUT)).await?,
        };
        if reply.status() == StatusCode::NOT_MODIFIED {
            return Ok(None);
        }
        *etag = reply.headers().get(ETAG).cloned();
        let body = read_success(reply, MAX_SUMMARY_BYTES).await?;
        let parsed = blocking(move || serde_json::from_slice(&body)).await;
        parsed.map(Some).map_err(|error| format!("its summary is malformed: {}", brief(&error)))
    }

    /// Fetches and takes in advertisements, and defers those that are still missing afterwards.
    async fn fetch(
        &self,
        wanted: &[NodeKey],
        summary: &Summary,
        deferrals: &mut Deferrals,
    ) -> Result<(), String> {
        let request = self.client.post(self.url("advertisements")).json(wanted).timeout(REPLY_TIMEOUT);
        let body = async { read_success(send(request).await?, MAX_REPLY_BYTES).await }.await;
        let (good, mut outcome) = match body {
            Ok(body) => blocking(move || open_all(&body)).await,
            Err(cause) => (Vec::new(), Err(cause)),
        };
        // A reply ends early when it is full; what lies behind its end is asked for again at once.
        let last_sent = wanted.iter().rposition(|key| good.iter().any(|one| one.key == *key));
        let answered = last_sent.map_or(wanted.len(), |last| last + 1);
        let arrived: Vec<_> = good.iter().map(|one| one.key).collect();
        if !good.is_empty() {
            self.database.accept(good).await;
        }

        let view = self.database.view();
        for (&key, &sequence) in wanted.iter().take(answered).filter_map(|key| summary.get_key_value(key)) {
            if !is_behind(&view, &key, sequence) {
                deferrals.remove(&key);
                continue;
            }
            if arrived.contains(&key) && !view.held.contains_key(&key) {
                outcome = Err("some advertisements do not fit in federation.table_memory".into());
            }
            let length =
                deferrals.get(&key).map_or(TICK, |earlier| (earlier.length * 2).min(LONGEST_DEFERRAL));
            deferrals.insert(key, Deferral { sequence, since: Instant::now(), length });
        }
        outcome
    }

    fn url(&self, route: &str) -> String {
        format!("{}{PREFIX}{route}", self.peer.url.as_str())
    }
}

fn is_behind(view: &Snapshot, key: &NodeKey, sequence: i64) -> bool {
    view.held.get(key).is_none_or(|held| held.says.sequence < sequence)
}

/// The next nodes to ask for: only those that a chain from this node reaches.
fn wanted(view: &Snapshot, summary: &Summary, deferrals: &Deferrals) -> Vec<NodeKey> {
    let is_new = |key: &&NodeKey| summary.get(key).is_some_and(|&sequence| is_behind(view, key, sequence));
    let is_due = |key: &&NodeKey| {
        deferrals.get(key).is_none_or(|deferral| deferral.since.elapsed() >= deferral.length)
    };
    view.in_reach.iter().filter(is_new).filter(is_due).take(MAX_KEYS_PER_REQUEST).copied().collect()
}

/// The valid advertisements in a reply, and the fault of another.
fn open_all(body: &[u8]) -> (Vec<Advertisement>, Result<(), String>) {
    let (mut good, mut outcome) = (Vec::new(), Ok(()));
    for line in body.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()).take(MAX_KEYS_PER_REQUEST) {
        let opened = Advertisement::open(line).and_then(|one| {
            check_period(one.says.issued, one.says.expires)
                .map_err(|cause| format!("{cause} ({})", one.key))?;
            Ok(one)
        });
        match opened {
            Ok(advertisement) => good.push(advertisement),
            Err(cause) => outcome = Err(format!("an advertisement was refused: {cause}")),
        }
    }
    (good, outcome)
}
