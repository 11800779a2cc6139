//! Taking over the journal's rows: all of them at start-up with SQLite, and with PostgreSQL
//! those whose node has stopped renewing them.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::Namespace;
use super::latches::Latch;
use super::lease::{Lease, expiry};
use super::task::Task;
use super::tree::Operation;
use super::uploads::abandon;
use crate::base::secret::random_token;
use crate::base::time::now;
use crate::state::journal::{self, FullEntry};
use crate::state::{DbError, latches};
use crate::store::Moment;

/// How long start-up waits, so that clients seldom see an operation half done.
const START_WAIT: Duration = Duration::from_secs(3);
/// An operation that was cut short this often may itself be what ends its node.
const MAX_RESUMPTIONS: i64 = 10;

impl Namespace {
    /// Finishes what a crash interrupted, then keeps watch in the background. A dead store does not hold it up.
    /// On SQLite it fails if the journal cannot be read, since nothing would keep writers off its trees.
    pub(crate) async fn start(self: &Arc<Self>) -> Result<(), DbError> {
        let shared = &self.shared;
        let tasks = if shared.db.is_shared() {
            tokio::spawn(watch(self.clone()));
            take_over(self).await.unwrap_or_default()
        } else {
            // This only counts the resumption, and must not keep a node with a full disk from starting.
            journal::take_over(&shared.db, &random_token(), i64::MAX, 0).await.ok();
            let mut tasks = Vec::new();
            for work in journal::all(&shared.db).await? {
                let latch =
                    tokio::time::timeout(START_WAIT, shared.latches.trees(&work.entry.trees)).await.ok();
                tasks.push(tokio::spawn(resume(self.clone(), work, Moment::now(), latch)));
            }
            tasks
        };
        tokio::time::timeout(START_WAIT, futures::future::join_all(tasks)).await.ok();
        Ok(())
    }
}

async fn watch(namespace: Arc<Namespace>) {
    let (shared, mut was_away) = (&namespace.shared, false);
    loop {
        let term = shared.transfers.load().takeover.0;
        sleep(term / 6).await;
        if latches::remove_lapsed(&shared.db).await.is_err() {
            was_away = true;
        } else if std::mem::take(&mut was_away) {
            // While the database was away, living nodes could not renew either. They get time to.
            sleep(term / 3).await;
        } else {
            was_away = take_over(&namespace).await.is_err();
        }
    }
}

/// With several nodes the row is the latch, and whoever waits for it may hold this node's own.
async fn take_over(namespace: &Arc<Namespace>) -> Result<Vec<JoinHandle<()>>, DbError> {
    let (shared, asked) = (&namespace.shared, Moment::now());
    let expires = expiry(shared.transfers.load().takeover.0);
    let taken = journal::take_over(&shared.db, &random_token(), now(), expires).await?;
    Ok(taken.into_iter().map(|work| tokio::spawn(resume(namespace.clone(), work, asked, None))).collect())
}

async fn resume(namespace: Arc<Namespace>, work: FullEntry, asked: Moment, latch: Option<Latch>) {
    let FullEntry { entry, task, resumed, is_ending, .. } = work;
    let (mounts, lease) = (namespace.mounts(), Lease::taken_over(&namespace.shared, entry, asked));
    if is_ending || resumed > MAX_RESUMPTIONS {
        lease.give_up();
    }
    let problem = match task.as_deref().map(serde_json::from_str) {
        None => None,
        Some(Err(error)) => Some(error.to_string()),
        Some(Ok(Task::AbandonUpload { object, token })) => match object.restore(&mounts).await {
            Ok(object) => return abandon(object, token, lease).await,
            Err(error) => Some(error.to_string()),
        },
        Some(Ok(Task::Finish(plan))) => match plan.restore(&mounts).await {
            Ok((source, target)) => return Operation::resume(*plan, source, target, lease, latch).await,
            Err(error) => Some(error.to_string()),
        },
    };
    if let Some(problem) = problem {
        tracing::error!(?task, ?problem, "interrupted work cannot be finished, and is left as it is");
    }
    lease.end().await.ok();
}
