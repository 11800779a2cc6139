//! Mounts as one tree.

mod cache;
mod carry;
mod check;
mod checksums;
mod descendants;
mod error;
mod health;
mod heartbeat;
mod kept;
mod latches;
mod lease;
mod location;
mod mount;
mod object;
mod operations;
mod presumption;
mod read;
mod recovery;
mod restore;
mod resumable;
mod retry;
mod room;
mod stamp;
mod task;
mod times;
mod tree;
mod types;
mod uploads;
mod write;
mod write_latch;

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use self::cache::Cache;
use self::checksums::Ledger;
pub(crate) use self::descendants::Descendant;
pub(crate) use self::error::NamespaceError;
use self::error::Result;
pub(crate) use self::health::StoreHealth;
pub(crate) use self::kept::{Kept, Rewind, Step, is_litter};
use self::latches::Latches;
pub(crate) use self::location::Location;
pub(crate) use self::mount::Mount;
pub(crate) use self::resumable::{NewUpload, Piece};
pub(crate) use self::times::{at_second, client_time, shown_time, written_time};
pub(crate) use self::types::{
    GrantTerms, MemberError, Meter, Mover, Precondition, Reservation, Side, Transfer, TreeOutcome, Upload,
    Written,
};
use crate::base::mutex::NamedMutexes;
use crate::config::transfers::Transfers;
use crate::config::{Apply, Config, KeyError};
use crate::state::Db;
use crate::store::{self, Buffers, Naming, StoreError};
pub(crate) use crate::store::{AtLimit, ByteRange, ByteStream, Caller, Download, Entry, patiently};

pub(crate) struct Namespace {
    shared: Arc<Shared>,
    mounts: ArcSwap<Vec<Arc<Mount>>>,
}

/// What all mounts have in common, across reloads.
struct Shared {
    db: Db,
    meter: Arc<dyn Meter>,
    transfers: ArcSwap<Transfers>,
    buffers: Arc<Buffers>,
    cache: Cache,
    ledger: Ledger,
    /// The second that each was last given as its time.
    dated_folders: moka::sync::Cache<String, i64>,
    latches: Arc<Latches>,
    shared_latches: write_latch::SharedLatches,
    writers: NamedMutexes,
    changes: TaskTracker,
}

impl Shared {
    /// Runs a change to its end, even if whoever asked for it stops waiting.
    async fn unstoppable<T: Send + 'static>(
        &self,
        change: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.changes.spawn(patiently(change).in_current_span()).await.map_err(StoreError::from)?
    }
}

impl Namespace {
    /// Builds the stores' clients. Contacts no store.
    pub(crate) async fn open(
        config: &Arc<Config>,
        db: &Db,
        meter: Arc<dyn Meter>,
    ) -> Result<Arc<Self>, KeyError> {
        let shared = Arc::new(Shared {
            db: db.clone(),
            meter,
            transfers: ArcSwap::from_pointee(config.transfers.clone()),
            buffers: Buffers::new(config.transfers.memory.0, config.server.data_dir.clone()),
            cache: Cache::default(),
            ledger: Ledger::default(),
            dated_folders: moka::sync::Cache::new(1000),
            latches: Arc::default(),
            shared_latches: write_latch::SharedLatches::new(db),
            writers: NamedMutexes::default(),
            changes: TaskTracker::new(),
        });
        let mounts = ArcSwap::from_pointee(open_mounts(&shared, config).await?);
        Ok(Arc::new(Self { shared, mounts }))
    }

    /// Waits for running tree operations, before the process ends.
    pub(crate) async fn drain(&self) {
        self.shared.changes.close();
        self.shared.changes.wait().await;
    }

    pub(crate) async fn reload(self: &Arc<Self>, config: &Arc<Config>) -> Result<Apply, KeyError> {
        let mounts = open_mounts(&self.shared, config).await?;
        let (namespace, transfers) = (self.clone(), config.transfers.clone());
        Ok(Box::new(move || {
            namespace.shared.buffers.set_limit(transfers.memory.0);
            namespace.shared.transfers.store(Arc::new(transfers));
            namespace.mounts.store(Arc::new(mounts));
        }))
    }

    /// No mount lies inside another.
    pub(crate) fn mounts(&self) -> Arc<Vec<Arc<Mount>>> {
        self.mounts.load_full()
    }
}

async fn open_mounts(shared: &Arc<Shared>, config: &Arc<Config>) -> Result<Vec<Arc<Mount>>, KeyError> {
    let mut mounts = Vec::new();
    for (index, mount) in config.mounts.iter().enumerate() {
        let (store_id, connector) = store::open(config, index, &shared.buffers, &shared.db).await?;
        mounts.push(Arc::new(Mount {
            config: mount.clone(),
            naming: Naming::of(mount),
            store_id,
            connector,
            shared: shared.clone(),
            refuses_stale_writes: Default::default(),
        }));
    }
    Ok(mounts)
}
