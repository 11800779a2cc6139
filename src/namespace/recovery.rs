//! Taking over the journal's rows: all of them at start-up with SQLite, and with PostgreSQL
//! those whose node has stopped renewing them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::Namespace;
use super::claims::Claim;
use super::lease::{Lease, Task, expiry};
use super::tree::Operation;
use super::uploads::abandon;
use crate::base::secret::random_token;
use crate::base::time::now;
use crate::state::{DbError, journal};
use crate::store::StoreError;

/// How long start-up waits, so that clients seldom see an operation half done.
const START_WAIT: Duration = Duration::from_secs(3);

/// Longer pauses for longer outages.
pub(super) fn pause_after(elapsed: Duration) -> Duration {
    (elapsed / 4).clamp(Duration::from_millis(200), Duration::from_secs(30))
}

/// Repeats `attempt` while it fails for a passing reason.
pub(super) async fn persist<T, F>(patience: Duration, attempt: impl Fn() -> F) -> Result<T, StoreError>
where
    F: Future<Output = Result<T, StoreError>>,
{
    let began = Instant::now();
    loop {
        match attempt().await {
            Err(error) if error.is_transient() && began.elapsed() < patience => {
                sleep(pause_after(began.elapsed())).await
            }
            other => return other,
        }
    }
}

pub(super) async fn start(namespace: &Arc<Namespace>) {
    let is_shared = namespace.shared.db.is_shared();
    let tasks = loop {
        match take_over(namespace, if is_shared { now() } else { i64::MAX }).await {
            Ok(tasks) => break tasks,
            Err(_) if is_shared => break Vec::new(),
            // Serving without the journal's claims could let a later recovery undo a write.
            Err(error) => tracing::error!(%error, "the journal cannot be read"),
        }
        sleep(START_WAIT).await;
    };
    tokio::time::timeout(START_WAIT, futures::future::join_all(tasks)).await.ok();
    if is_shared {
        tokio::spawn(watch(namespace.clone()));
    }
}

async fn watch(namespace: Arc<Namespace>) {
    loop {
        let term = namespace.shared.transfers.load().takeover.0;
        sleep(term / 6).await;
        if take_over(&namespace, now()).await.is_err() {
            // While the database was away, living nodes could not renew either. They get time to.
            while namespace.shared.db.query("SELECT 1", &[]).await.is_err() {
                sleep(term / 6).await;
            }
            sleep(term / 2).await;
        }
    }
}

async fn take_over(namespace: &Arc<Namespace>, expired_before: i64) -> Result<Vec<JoinHandle<()>>, DbError> {
    let shared = &namespace.shared;
    let expires = expiry(shared.transfers.load().takeover.0);
    let mut tasks = Vec::new();
    for (record, task) in journal::take_over(&shared.db, &random_token(), expired_before, expires).await? {
        // With several nodes the row is the claim, and whoever waits for it may hold the local one.
        let claim = if shared.db.is_shared() {
            None
        } else {
            tokio::time::timeout(START_WAIT, shared.claims.trees(&record.claims)).await.ok()
        };
        tasks.push(tokio::spawn(resume(namespace.clone(), Lease::taken_over(shared, record), claim, task)));
    }
    Ok(tasks)
}

async fn resume(namespace: Arc<Namespace>, lease: Lease, claim: Option<Claim>, task: Option<String>) {
    let mounts = namespace.mounts();
    let problem = match task.as_deref().map(serde_json::from_str) {
        None => None,
        Some(Err(error)) => Some(error.to_string()),
        Some(Ok(Task::AbandonUpload { site, token })) => match site.restore(&mounts).await {
            Ok(site) => return abandon(site, token, lease).await,
            Err(error) => Some(error.to_string()),
        },
        Some(Ok(Task::Finish(plan))) => match plan.restore(&mounts).await {
            Ok((source, target)) => {
                return Operation::resumed(*plan, source, target, lease, claim).finish_alone().await;
            }
            Err(error) => Some(error.to_string()),
        },
    };
    if let Some(problem) = problem {
        tracing::error!(?task, ?problem, "interrupted work cannot be finished, and is left as it is");
    }
    lease.end().await.ok();
}
