//! One lane's stores and nodes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::SeqCst};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tokio::sync::{Semaphore, watch};

use super::change::{Files, mount_of};
use crate::common::{MIB, Watched, await_empty_journal, two_nodes};
use crate::proxy::{Fault, gate};
use crate::support::{Disk, Kind, Node, Place, Setup};
use crate::undo::KEPT;

const TRANSFERS: &str = "part_size = '5 MiB'\nstore_timeout = '2s'\nparallel_files = 3\ntakeover = '4s'\n";

const KEEPING: &str = "keep_deleted = '1 day'\n";

pub struct World {
    /// The one that gets the request, which is killed and paused.
    pub node: Node,
    /// On PostgreSQL.
    pub other: Option<Node>,
    pub stores: Vec<Watched>,
    /// Under the local mount and, on SQLite, under the database.
    pub disk: Disk,
    /// How many uploads had a bit flipped.
    pub flips: Arc<AtomicU32>,
    pub keeps: bool,
}

/// Holds every request to a store, from a chosen one on.
pub struct Trap {
    pub is_sprung: watch::Receiver<bool>,
    pub gate: Arc<Semaphore>,
}

impl World {
    pub async fn new(on_postgres: bool, keeps: bool) -> Self {
        let disk = Disk::of(256 * MIB);
        let places = Kind::ALL.map(|kind| Watched::of(Place::within(kind, disk.path())));
        let stores = futures::future::join_all(places).await;
        stores.iter().for_each(|store| store.proxy.limit_pages(3));
        let mounts: String = stores
            .iter()
            .enumerate()
            .map(|(index, store)| store.place.mount(&format!("/{index}")) + if keeps { KEEPING } else { "" })
            .collect();
        let (node, other) = if on_postgres {
            let [node, other] = two_nodes(&format!("{TRANSFERS}{mounts}")).await;
            (node, Some(other))
        } else {
            (
                Setup::new().data_in(disk.path()).start(&format!("[transfers]\n{TRANSFERS}{mounts}")).await,
                None,
            )
        };
        if keeps {
            // Tidying in the background would spring the traps.
            node.alice().trash("1").await;
            node.sql("UPDATE kept_scopes SET claimed = 9000000000");
        }
        Self { node, other, stores, disk, flips: Arc::default(), keeps }
    }

    pub fn inject(&self, rate: f64, random: &mut StdRng) {
        for store in &self.stores {
            let mut random = StdRng::seed_from_u64(random.random());
            let flips = self.flips.clone();
            // An outage begins after some requests, so that later steps meet it too.
            let (mut calm, fails_later_pages) =
                (random.random_range(0..12), rate > 0.0 && random.random_bool(0.1));
            store.proxy.inject(move |seen| {
                calm -= 1;
                match random.random_range(0..25) {
                    _ if fails_later_pages && seen.is_later_page() => Fault::Error(500, "InternalError"),
                    0..8 if rate > 0.0 && seen.is_upload() => {
                        flips.fetch_add(u32::from(seen.header("content-length") != Some("0")), SeqCst);
                        Fault::FlipRequest
                    }
                    _ if calm >= 0 || !random.random_bool(rate) => Fault::None,
                    0..5 => Fault::Error(500, "InternalError"),
                    5..10 => Fault::Error(503, "SlowDown"),
                    10..14 => Fault::Reset,
                    14..19 => Fault::LostReply,
                    19..24 => Fault::CutBody,
                    _ => Fault::Stall,
                }
            });
        }
    }

    /// The buckets take `writes` more. With `refuses_deletes`, it is deletes that they stop taking.
    pub fn run_out(&self, writes: i32, refuses_deletes: bool) {
        for store in &self.stores {
            let mut left = writes;
            store.proxy.inject(move |seen| {
                let counts = if refuses_deletes { seen.is_delete() } else { seen.method == "PUT" };
                left -= i32::from(counts);
                match (counts && left < 0, refuses_deletes) {
                    (true, true) => Fault::Error(403, "AccessDenied"),
                    (true, false) => Fault::Error(403, "QuotaExceeded"),
                    _ => Fault::None,
                }
            });
        }
    }

    /// It springs `after` requests past the first that does more than look, so the operation has seen its versions.
    pub fn trap(&self, after: i32, fault: fn(Arc<Semaphore>) -> Fault) -> Trap {
        let ((spring, is_sprung), gate, count) = (watch::channel(false), gate(), Arc::new(AtomicI32::new(0)));
        for store in &self.stores {
            let (spring, fault, count) = (spring.clone(), fault(gate.clone()), count.clone());
            store.proxy.apply_conditions(true);
            store.proxy.inject(move |seen| {
                if (count.load(SeqCst) > 0 || !seen.is_look()) && count.fetch_add(1, SeqCst) >= after {
                    spring.send_replace(true);
                    return fault.clone();
                }
                Fault::None
            });
        }
        Trap { is_sprung, gate }
    }

    pub fn heal(&self) {
        self.stores.iter().for_each(|store| store.proxy.heal());
    }

    pub async fn settle(&self) {
        for store in &self.stores {
            store.proxy.settle().await;
        }
    }

    pub async fn release(&self, trap: &Trap) {
        trap.gate.close();
        for store in &self.stores {
            store.proxy.await_late().await;
        }
    }

    pub async fn calm_down(&self) {
        self.heal();
        await_empty_journal(&self.node).await;
        self.settle().await;
        for store in &self.stores {
            store.proxy.apply_conditions(false);
            store.proxy.take();
        }
    }

    /// So that a long run fills neither the disk nor the rig.
    pub async fn drop_kept_files(&self) {
        for store in self.stores.iter().filter(|_| self.keeps) {
            store.direct.clear_from(KEPT).await;
            std::fs::remove_dir_all(store.place.folder().join(KEPT)).ok();
        }
    }

    /// `known`, with the mounts of `paths` read anew from their stores.
    pub async fn read(&self, known: &Files, paths: &[&str]) -> Files {
        let mounts: BTreeSet<_> = paths.iter().map(|path| mount_of(path)).collect();
        let mut found = known.clone();
        found.retain(|path, _| !mounts.contains(&mount_of(path)));
        for mount in mounts {
            // A small local upload has no row in the journal; its hidden draft is removed an hour later.
            let files = self.stores[mount].direct.files().await.into_iter();
            let files =
                files.filter(|(key, _)| !key.contains(".fedav-draft-upload-") && !key.starts_with(KEPT));
            found.extend(files.map(|(key, file)| (format!("/{mount}/{key}"), file)));
        }
        found
    }
}
