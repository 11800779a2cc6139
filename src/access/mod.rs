//! Who may do what, and how much.

mod account;
mod grants;
mod groups;
mod quotas;
mod rulebook;
mod tree;
mod view;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use account::{Account, Principal, Restriction};
use arc_swap::ArcSwap;
pub(crate) use grants::Grant;
pub(crate) use groups::{Actor, GroupChange};
pub(crate) use quotas::{Quotas, Usage};
pub(crate) use rulebook::Right;
use rulebook::Rulebook;
pub(crate) use tree::Target;
pub(crate) use view::View;

use crate::base::web::Refusal;
use crate::config::LiveConfig;
use crate::namespace::Namespace;
use crate::state::{self, Db, DbError, Tx};

/// How often a node looks for changes that others made to rules and groups.
const POLL: Duration = Duration::from_secs(1);

pub(crate) struct Access {
    config: LiveConfig,
    db: Db,
    namespace: Arc<Namespace>,
    quotas: Arc<Quotas>,
    rulebook: ArcSwap<Rulebook>,
    /// Keeps a slow reading from replacing a newer one.
    reading: tokio::sync::Mutex<()>,
}

impl Access {
    pub(crate) async fn open(
        config: &LiveConfig,
        db: &Db,
        namespace: &Arc<Namespace>,
        quotas: &Arc<Quotas>,
    ) -> Result<Arc<Self>, DbError> {
        Ok(Arc::new(Self {
            config: config.clone(),
            db: db.clone(),
            namespace: namespace.clone(),
            quotas: quotas.clone(),
            rulebook: ArcSwap::from_pointee(Rulebook::read(db).await?),
            reading: tokio::sync::Mutex::default(),
        }))
    }

    /// Starts the background work of a running node.
    pub(crate) fn start(self: &Arc<Self>) {
        let access = self.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(POLL).await;
                access.refresh().await;
            }
        });
    }

    /// The tree as one user sees it. Every request calls this, so it only reads memory.
    pub(crate) fn view(self: &Arc<Self>, principal: &Principal) -> Result<View, Refusal> {
        View::new(self, principal)
    }

    /// While the database is away, the last reading stays in force.
    async fn refresh(&self) {
        let _turn = self.reading.lock().await;
        let outcome = async {
            if state::access::version(&self.db).await? != self.rulebook.load().version {
                self.rulebook.store(Arc::new(Rulebook::read(&self.db).await?));
            }
            Ok::<_, DbError>(())
        };
        if let Err(error) = outcome.await {
            tracing::debug!(%error, "rules and groups could not be read again");
        }
    }

    /// Commits a change, which holds on this node from the next request.
    async fn publish(&self, change: Tx) -> Result<(), DbError> {
        change.commit().await?;
        self.refresh().await;
        Ok(())
    }
}
