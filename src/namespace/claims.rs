//! Who may change what, right now. A tree operation has its trees to itself from start to end, so
//! that it cannot delete, or a recovery overwrite, a file that was acknowledged meanwhile.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Location, Shared};
use crate::base::web::Refusal;
use crate::state::{Exclusive, journal};
use crate::store::StoreError;

/// Less than the 30 seconds after which davfs2 gives up.
const MAX_WAIT: Duration = Duration::from_secs(20);
/// How often the claims of other nodes are read while one is in the way.
pub(super) const POLL: Duration = Duration::from_millis(40);

/// This node's claims. Those of other nodes are in the journal.
#[derive(Default)]
pub(super) struct Claims {
    held: Mutex<Held>,
    released: Notify,
}

#[derive(Default)]
struct Held {
    next_number: u64,
    claims: HashMap<u64, (Kind, Vec<String>)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Commit,
    Tree,
}

impl Held {
    fn overlaps(&self, kind: Kind, ids: &[String]) -> bool {
        let held = self.claims.values().filter(|(other, _)| *other == kind).flat_map(|(_, held)| held);
        held.into_iter().any(|held| ids.iter().any(|id| journal::overlap(held, id)))
    }
}

/// Released when dropped.
pub(super) struct Claim {
    claims: Arc<Claims>,
    number: u64,
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.claims.held.lock().claims.remove(&self.number);
        self.claims.released.notify_waiters();
    }
}

impl Claims {
    async fn when<T>(&self, mut attempt: impl FnMut(&mut Held) -> Option<T>) -> T {
        loop {
            let released = self.released.notified();
            if let Some(result) = attempt(&mut self.held.lock()) {
                return result;
            }
            released.await;
        }
    }

    async fn take(self: &Arc<Self>, kind: Kind, ids: &[String]) -> Claim {
        let insert = |held: &mut Held| {
            (!held.overlaps(Kind::Tree, ids)).then(|| {
                held.next_number += 1;
                held.claims.insert(held.next_number, (kind, ids.to_vec()));
                held.next_number
            })
        };
        let number = self.when(insert).await;
        Claim { claims: self.clone(), number }
    }

    /// Holds off new commits first and waits for running ones second, so that a stream of them cannot starve it.
    pub(super) async fn trees(self: &Arc<Self>, ids: &[String]) -> Claim {
        let claim = self.take(Kind::Tree, ids).await;
        self.when(|held| (!held.overlaps(Kind::Commit, ids)).then_some(())).await;
        claim
    }
}

pub(super) async fn in_time<T>(
    waiting: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    let busy = |_| Refusal::unavailable("another change to this file or folder is still running");
    tokio::time::timeout(MAX_WAIT, waiting).await.map_err(busy)?
}

/// The right to change one name, on all nodes.
pub(super) struct Turn {
    _mutex: Exclusive,
    _claim: Claim,
}

impl Shared {
    pub(super) async fn turn(&self, id: &str) -> Result<Turn, StoreError> {
        in_time(async {
            let claim = self.claims.take(Kind::Commit, &[id.to_owned()]).await;
            let ancestors: Vec<_> = id.match_indices('/').filter_map(|(end, _)| id.get(..end)).collect();
            loop {
                let mutex = self.db.exclusive_below(id, &ancestors).await?;
                // A tree operation writes its claim and then waits for this mutex, so one sees the other.
                if !self.db.is_shared() || !journal::is_claimed(&self.db, id).await? {
                    return Ok(Turn { _mutex: mutex, _claim: claim });
                }
                drop(mutex);
                tokio::time::sleep(POLL).await;
            }
        })
        .await
    }
}

impl Location {
    /// Returns once every change here or below that has already asked its `Precondition` has ended.
    pub(crate) async fn wait_for_commits(&self) -> Result<(), Refusal> {
        let shared = self.shared();
        drop(in_time(async { Ok(shared.claims.trees(&[self.id().to_owned()]).await) }).await?);
        Ok(shared.turn(self.id()).await.map(drop)?)
    }
}
