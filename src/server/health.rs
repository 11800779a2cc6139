//! Whether the database and the stores answer. Answers are kept briefly, so that probes and
//! scrapes cannot load either.

use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;

use crate::namespace::Namespace;
use crate::state::Db;

const DATABASE_PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Health {
    database: Cache<(), bool>,
    stores: Arc<parking_lot::Mutex<Vec<(String, bool)>>>,
    stores_asked: Cache<(), ()>,
}

impl Health {
    pub(super) fn new() -> Self {
        Self {
            database: Cache::builder().time_to_live(Duration::from_secs(1)).build(),
            stores: Arc::default(),
            stores_asked: Cache::builder().time_to_live(Duration::from_secs(30)).build(),
        }
    }

    pub(super) async fn database_up(&self, db: &Db) -> bool {
        let ask = async { matches!(tokio::time::timeout(DATABASE_PATIENCE, db.ping()).await, Ok(Ok(()))) };
        self.database.get_with((), ask).await
    }

    /// The last known state of each mount. A dead store must not hold up a scrape for long.
    pub(super) async fn stores_up(&self, namespace: &Arc<Namespace>) -> Vec<(String, bool)> {
        let (namespace, known) = (namespace.clone(), self.stores.clone());
        let ask = async move {
            let stores = namespace.health().await;
            *known.lock() = stores.into_iter().map(|store| (store.path, store.error.is_none())).collect();
        };
        self.stores_asked
            .get_with((), async {
                drop(tokio::time::timeout(Duration::from_secs(1), tokio::spawn(ask)).await)
            })
            .await;
        self.stores.lock().clone()
    }
}
