//! Who on this node may change what, right now. A tree operation has its trees to itself from start
//! to end, so that it cannot delete, or a recovery overwrite, a file that was acknowledged meanwhile.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::NamespaceError;
use crate::state::journal::Trees;
use crate::store::StoreError;

/// Less than the 30 seconds after which davfs2 gives up.
const MAX_WAIT: Duration = Duration::from_secs(20);

#[derive(Default)]
pub(super) struct Latches {
    held: Mutex<Held>,
    released: Notify,
}

/// Latches are numbered as they are granted.
#[derive(Default)]
struct Held {
    count: u64,
    writes: HashMap<u64, String>,
    operations: HashMap<u64, Trees>,
}

impl Held {
    fn next_number(&mut self) -> u64 {
        self.count += 1;
        self.count
    }

    fn has_write_in(&self, trees: &Trees, up_to: u64) -> bool {
        self.writes.iter().any(|(number, id)| *number <= up_to && trees.touches(id))
    }
}

/// Released when dropped.
pub(super) struct Latch {
    latches: Arc<Latches>,
    number: u64,
}

impl Latch {
    pub(super) fn release_sources(&self) {
        self.latches.held.lock().operations.entry(self.number).and_modify(|trees| trees.sources.clear());
        self.latches.released.notify_waiters();
    }
}

impl Drop for Latch {
    fn drop(&mut self) {
        let mut held = self.latches.held.lock();
        held.writes.remove(&self.number);
        held.operations.remove(&self.number);
        drop(held);
        self.latches.released.notify_waiters();
    }
}

impl Latches {
    /// Waits until `holds`, and then acts before anything changes.
    async fn when<T>(&self, holds: impl Fn(&Held) -> bool, act: impl FnOnce(&mut Held) -> T) -> T {
        loop {
            let released = self.released.notified();
            {
                let mut held = self.held.lock();
                if holds(&held) {
                    return act(&mut held);
                }
            }
            released.await;
        }
    }

    pub(super) async fn write(self: &Arc<Self>, id: &str) -> Latch {
        let insert = |held: &mut Held| {
            let number = held.next_number();
            held.writes.insert(number, id.into());
            number
        };
        let number = self.when(|held| !held.operations.values().any(|trees| trees.touches(id)), insert).await;
        Latch { latches: self.clone(), number }
    }

    /// Holds off new writes first and waits for running ones second, so that a stream of them cannot starve it.
    pub(super) async fn trees(self: &Arc<Self>, trees: &Trees) -> Latch {
        let insert = |held: &mut Held| {
            let number = held.next_number();
            held.operations.insert(number, trees.clone());
            number
        };
        let number =
            self.when(|held| !held.operations.values().any(|other| other.excludes(trees)), insert).await;
        let latch = Latch { latches: self.clone(), number };
        self.when(|held| !held.has_write_in(trees, number), |_| ()).await;
        latch
    }

    /// Waits for the changes at, above and below `id` that are running now.
    pub(super) async fn outwait(&self, id: &str) {
        let (last, tree) = (self.held.lock().count, Trees { changed: vec![id.into()], ..Trees::default() });
        let have_ended = |held: &Held| {
            !held.has_write_in(&tree, last)
                && !held.operations.iter().any(|(number, trees)| *number <= last && trees.changes(id))
        };
        self.when(have_ended, |_| ()).await;
    }
}

pub(super) async fn in_time<T>(
    waiting: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, NamespaceError> {
    let busy = |_| NamespaceError::Busy("another change to this file or folder is still running");
    Ok(tokio::time::timeout(MAX_WAIT, waiting).await.map_err(busy)??)
}
