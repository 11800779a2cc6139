//! The advertisements that this node holds: OSPF's link-state database.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::advertisement::Advertisement;
use super::budget::{self, ByNode};
use super::graph::Graph;
use crate::base::background::{FailureLog, TICK};
use crate::base::blocking::blocking;
use crate::base::secret::fingerprint;
use crate::base::time;
use crate::config::Config;
use crate::config::federation::NodeKey;
use crate::state::{Db, DbError, trust as stored};

/// Few enough rows that other writers to SQLite do not wait long.
const ROWS_PER_TRANSACTION: usize = 100;

/// Each node's sequence number.
pub(super) type Summary = BTreeMap<NodeKey, i64>;

/// The database at one moment.
pub(crate) struct Snapshot {
    pub(crate) graph: Graph,
    /// An expired advertisement stays here, unused, so that an older one is still known as old.
    pub(super) held: ByNode,
    pub(super) own: Option<Advertisement>,
    /// The nodes worth asking for, best first.
    pub(super) in_reach: Vec<NodeKey>,
    /// The `Summary` in JSON.
    pub(crate) summary: Bytes,
    pub(crate) etag: String,
    next_expiry: i64,
}

impl Snapshot {
    /// The advertisement to pass on for a node.
    pub(super) fn offer(&self, key: &NodeKey) -> Option<&Advertisement> {
        self.own.as_ref().filter(|own| own.key == *key).or_else(|| self.held.get(key))
    }
}

struct Contents {
    config: Arc<Config>,
    key: NodeKey,
    held: ByNode,
    own: Option<Advertisement>,
}

impl Contents {
    fn view(&mut self) -> Arc<Snapshot> {
        let (now, config) = (time::now(), &self.config.federation);
        self.own.take_if(|own| own.key != self.key);
        let in_reach = budget::retain(&mut self.held, self.key, config, now);
        let live = || self.held.values().chain(&self.own).filter(|one| one.is_live(now));
        let summary: Summary = live().map(|one| (one.key, one.says.sequence)).collect();
        let summary = serde_json::json!(summary).to_string();
        Arc::new(Snapshot {
            graph: Graph::new(self.key, config, &self.held, now),
            held: self.held.clone(),
            own: self.own.clone(),
            in_reach,
            etag: format!("\"{}\"", fingerprint(&summary)),
            summary: summary.into(),
            next_expiry: live().map(|one| one.says.expires).min().unwrap_or(i64::MAX),
        })
    }
}

pub(crate) struct TrustDb {
    contents: Mutex<Contents>,
    view: watch::Sender<Arc<Snapshot>>,
    /// The sequence number in SQL for each other node, as far as this process knows.
    saved: tokio::sync::Mutex<HashMap<NodeKey, i64>>,
}

impl TrustDb {
    pub(crate) async fn load(db: &Db, config: Arc<Config>, key: NodeKey) -> Result<Self, DbError> {
        let rows = stored::advertisements(db).await?;
        let load = move || {
            let opened = rows.iter().filter_map(|row| Advertisement::open(&row.envelope).ok());
            let mut held: ByNode = opened.map(|one| (one.key, one)).collect();
            let own = held.remove(&key);
            let saved = held.values().map(|one| (one.key, one.says.sequence)).collect::<HashMap<_, _>>();
            let mut contents = Contents { config, key, held, own };
            Self { view: watch::Sender::new(contents.view()), contents: contents.into(), saved: saved.into() }
        };
        Ok(blocking(load).await)
    }

    pub(crate) fn view(&self) -> Arc<Snapshot> {
        self.view.borrow().clone()
    }

    pub(super) fn changes(&self) -> watch::Receiver<Arc<Snapshot>> {
        self.view.subscribe()
    }

    pub(crate) fn reconfigure(&self, config: Arc<Config>, key: NodeKey) {
        self.change(|contents| (contents.config, contents.key) = (config, key));
    }

    /// Takes in those that are newer than what is held, as far as they are in reach and fit.
    pub(super) async fn accept(self: &Arc<Self>, offered: Vec<Advertisement>) {
        self.change_in_background(|contents| {
            for one in offered {
                if contents.held.get(&one.key).is_none_or(|held| held.says.sequence < one.says.sequence) {
                    contents.held.insert(one.key, one);
                }
            }
        })
        .await;
    }

    pub(super) async fn set_own(self: &Arc<Self>, own: Advertisement) {
        self.change_in_background(|contents| contents.own = Some(own)).await;
    }

    /// Takes advertisements out of use as they expire.
    pub(crate) async fn age(self: Arc<Self>) {
        loop {
            tokio::time::sleep(TICK / 4).await;
            if self.view().next_expiry <= time::now() {
                self.change_in_background(|_| ()).await;
            }
        }
    }

    /// Keeps SQL up to date. Trust does not wait for it: a withdrawal holds even while SQL is away.
    pub(crate) async fn persist(self: Arc<Self>, db: Db) {
        let (mut changes, mut failures) = (self.changes(), FailureLog::about("storing the trust table"));
        loop {
            let view = changes.borrow_and_update().clone();
            if failures.note(self.save(&db, view).await).is_none() {
                tokio::time::sleep(TICK).await;
            } else if changes.changed().await.is_err() {
                return;
            }
        }
    }

    async fn save(&self, db: &Db, view: Arc<Snapshot>) -> Result<(), DbError> {
        let mut saved = self.saved.lock().await;
        let newer: Vec<_> =
            view.held.values().filter(|one| saved.get(&one.key) != Some(&one.says.sequence)).collect();
        for batch in newer.chunks(ROWS_PER_TRANSACTION) {
            stored::save_advertisements(db, batch.iter().map(|one| one.stored()).collect(), Vec::new())
                .await?;
            saved.extend(batch.iter().map(|one| (one.key, one.says.sequence)));
        }
        let gone: Vec<_> = saved.keys().filter(|key| !view.held.contains_key(key)).copied().collect();
        for batch in gone.chunks(ROWS_PER_TRANSACTION) {
            stored::save_advertisements(db, Vec::new(), batch.iter().map(NodeKey::to_string).collect())
                .await?;
            saved.retain(|key, _| !batch.contains(key));
        }
        Ok(())
    }

    fn change(&self, edit: impl FnOnce(&mut Contents)) {
        let mut contents = self.contents.lock();
        edit(&mut contents);
        self.view.send_replace(contents.view());
    }

    async fn change_in_background(self: &Arc<Self>, edit: impl FnOnce(&mut Contents) + Send + 'static) {
        let database = self.clone();
        blocking(move || database.change(edit)).await;
    }
}
