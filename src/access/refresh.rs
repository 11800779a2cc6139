//! Keeping memory in step with the database. A change costs what it changes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::broadcast;

use super::Access;
use super::rule::Rule;
use super::rulebook::Rulebook;
use crate::state::access::changes::{self, Changes};
use crate::state::access::rules;
use crate::state::{DbError, Tx};

/// How often a node looks for changes that others made.
pub(super) const POLL: Duration = Duration::from_secs(1);
const ALARM_REPEAT: Duration = Duration::from_secs(60);
/// Also how long the log is kept at least. A node that is further behind reads everything again.
const SWEEP: Duration = Duration::from_secs(600);

impl Access {
    /// Starts the background work of a running node.
    pub(crate) fn start(self: &Arc<Self>) {
        tokio::spawn(self.clone().keep_fresh());
        tokio::spawn(self.clone().keep_tidy());
    }

    /// How long ago this node last knew all changes.
    pub(crate) fn age(&self) -> Duration {
        self.refreshed.lock().elapsed()
    }

    /// Tells of each change once it holds on this node.
    pub(crate) fn subscribe(&self) -> broadcast::Receiver<Option<Arc<Changes>>> {
        self.changes.subscribe()
    }

    /// Begins a change. Until it ends, the rulebook is what the database holds.
    pub(super) async fn begin_change(&self) -> Result<Tx, DbError> {
        let mut tx = changes::begin(&self.db).await?;
        self.catch_up(&mut tx, true).await?;
        Ok(tx)
    }

    /// Commits a change, which holds on this node from the next request.
    pub(super) async fn publish(&self, change: Tx) -> Result<(), DbError> {
        change.commit().await?;
        self.refresh().await
    }

    /// Returns once every node knows of the changes that this one has published.
    pub(super) async fn outwait_other_nodes(&self) {
        if self.db.is_shared() {
            tokio::time::sleep(2 * POLL).await;
        }
    }

    async fn refresh(&self) -> Result<(), DbError> {
        self.catch_up(&mut self.db.snapshot().await?, false).await
    }

    pub(super) async fn refresh_if_behind(&self) -> Result<(), DbError> {
        let version = changes::version(&self.db).await?;
        if self.rulebook.read().version == Some(version) { Ok(()) } else { self.refresh().await }
    }

    pub(super) async fn poll(&self) -> Result<(), DbError> {
        let asked = Instant::now();
        self.refresh_if_behind().await?;
        *self.refreshed.lock() = asked;
        self.name_older_shares().await
    }

    /// `is_changing` says that the newest version is `tx`'s own, which may yet be rolled back.
    async fn catch_up(&self, tx: &mut Tx, is_changing: bool) -> Result<(), DbError> {
        let _turn = self.reading.lock().await;
        let version = changes::version_in(tx).await? - i64::from(is_changing);
        let known = self.rulebook.read().version;
        let changes = match known {
            Some(known) if known == version => return Ok(()),
            Some(known) => changes::between(tx, known, version).await?.map(|changes| (known, changes)),
            None => None,
        };
        // The version moves on before people are forgotten, which `Access::person` relies on.
        let Some((known, changes)) = changes else {
            let mut book = Rulebook::at(version);
            rules::read_all(tx, |stored| book.add(Rule::read(stored).logged())).await?;
            std::mem::swap(&mut book, &mut self.rulebook.write());
            self.people.invalidate_all();
            self.changes.send(None).ok();
            return Ok(());
        };
        let stored =
            if changes.rules.is_empty() { Vec::new() } else { rules::changed_since(tx, known).await? };
        let current = stored.into_iter().map(|stored| Rule::read(stored).logged()).collect();
        self.rulebook.write().replace(&changes.rules, current, version);
        changes.people.iter().for_each(|id| self.people.invalidate(id.as_str()));
        self.changes.send(Some(Arc::new(changes))).ok();
        Ok(())
    }

    /// While that fails, the last reading stays in force.
    async fn keep_fresh(self: Arc<Self>) {
        let (mut alarmed, mut checked) = (None::<Instant>, None);
        loop {
            let config = self.config.load_full();
            if !checked.as_ref().is_some_and(|checked| Arc::ptr_eq(checked, &config))
                && let Ok(warnings) = self.doubtful_groups().await
            {
                warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                checked = Some(config);
            }
            tokio::time::sleep(POLL).await;
            match self.poll().await {
                Ok(()) if alarmed.take().is_some() => tracing::info!("rules are refreshed again"),
                Err(error) if alarmed.is_none_or(|at| at.elapsed() >= ALARM_REPEAT) => {
                    let seconds = self.age().as_secs();
                    tracing::error!(%error, seconds, "rules cannot be refreshed; revocations do not reach this node");
                    alarmed = Some(Instant::now());
                }
                _ => {}
            }
        }
    }

    async fn keep_tidy(self: Arc<Self>) {
        loop {
            let seen = self.rulebook.read().version.unwrap_or_default();
            tokio::time::sleep(SWEEP).await;
            // A database that is away is reported by `keep_fresh`.
            changes::forget_up_to(&self.db, seen).await.ok();
            rules::sweep(&self.db).await.ok();
        }
    }
}
